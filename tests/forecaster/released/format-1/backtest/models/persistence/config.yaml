model: persistence
horizon: 1
seed: 0
device: cpu
training:
  validation: 0.2
  folds: 1
