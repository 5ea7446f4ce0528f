corpus:
  stations: wsf/learners/pretrained/builtin/stations.csv
  shares: {isd: 38, knmi: 15, fmi-10min: 26, fmi-1h: 3, ndbc: 8, smhi: 1.5, metno: 1, mpijena: 0.6}
