# The settings that made weights.safetensors. From the root of a clone, with the files of stations.csv in CORPUS:
#   wsf pretrain CORPUS --config wsf/learners/pretrained/builtin/config.yaml --out runs/builtin
seed: 0
network: {members: 4, hidden: 192, blocks: 1, swlstm_layers: 0}
corpus:
  stations: wsf/learners/pretrained/builtin/stations.csv
  # By how much different weather a source holds: the Dutch stations share three years of it, and the Finnish one.
  shares: {isd: 38, fmi-10min: 28, knmi: 15, ndbc: 8, fmi-1h: 3, smhi: 1.5, metno: 1, mpijena: 0.8}
  held_out: 0.1
  held_out_days: 4
training:
  max_epochs: 16
  epoch_size: 1048576
  batch_size: 2048
  patience: null
  learning_rate: 0.002
  weight_decay: 0.1
  noise: 0.4
  slow_noise: 1.0
