model: auto
horizon: 3
seed: 0
device: cpu
learner:
  members: 2
  hidden: 4
  dropout: 0.35
  outages: 0.05
  half_life: null
  without: []
calibration:
  window: 48
  every: 6
training:
  max_epochs: 5
  epoch_size: 8192
  patience: 4
  batch_size: 256
  optimizer: adam
  learning_rate: 0.002
  weight_decay: 0.3
  devices: 1
  precision: 32-true
sites:
  shared: false
  neighbours: false
  weather_delay: 6h
