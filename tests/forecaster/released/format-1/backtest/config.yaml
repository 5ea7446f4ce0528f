horizon: 1
device: cpu
backtest:
  test_from: null
  test_last: 20
  train_last: null
  use_last: null
  refit_every: null
  split: chronological
  thin: []
  repeats: 1
  scores: []
models:
- label: ar
  model: ar
  repeats: 1
  refit_every: null
  train_last: null
  seed: 0
  learner:
    lags: 10
    selection: none
    penalty: 1.0
  calibration:
    window: 1000
    every: 24
  training:
    validation: 0.2
    folds: 1
  sites:
    shared: false
- label: persistence
  model: persistence
  repeats: 1
  refit_every: null
  train_last: null
  seed: 0
  training:
    validation: 0.2
    folds: 1
