# The wind track of GEFCom2014 (Hong et al., 2016), as an operator would run it: ten farms, a forecast for the next
# 24 hours at every midnight of 2013, from the weather run of that time and the power measured until then.
# The competition's files may not be passed on. scripts/bench_gefcom2014.py turns your copy into the two tables:
#
#   python scripts/bench_gefcom2014.py GEFCom2014-W_V2.zip --tables gefcom
#   wsf backtest gefcom/power.csv --weather gefcom/weather.csv --config configs/gefcom2014.yaml
#
# The competition itself gave no power in the month to forecast. The script scores that form too.
model: auto
horizon: 24
target: power
capacity: 1 # the power is given as a share of capacity
sites:
  neighbours: true
  weather_delay: 0h # the files have no issue times, so a run at each midnight is taken as known at once
backtest:
  test_from: "2013-01-01"
  refit_every: 122d
  origins: ["00:00"]
