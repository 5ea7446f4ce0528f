model: dbm
horizon: 3
seed: 0
device: cpu
learner:
  lags: 10
  selection: none
  output: change
  scaling: standard
  targets: joint
  hidden:
  - 4
  - 3
  units: gaussian
  pretrain_epochs: 1
  pretrain_rate: 0.003
  pretrain_optimizer: adam
  gibbs_steps: 1
calibration:
  window: 48
  every: 6
training:
  validation: 0.2
  folds: 1
  max_epochs: 5
  epoch_size: 16384
  patience: 10
  batch_size: 256
  optimizer: adam
  learning_rate: 0.003
  weight_decay: 0.0
  devices: 1
  precision: 32-true
sites:
  shared: false
