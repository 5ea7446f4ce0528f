# Does pre-training help? Three papers' networks with and without it, in the papers' settings and in the defaults.
#
#   wsf backtest DATA --config configs/pretraining.yaml --out runs/pretraining
#   ... --use-last 4000 --repeats 3                  a shorter run
#
# The papers' settings are those of wang2016.yaml, santhosh2019.yaml and chen2019.yaml, with fewer epochs and no folds.

horizon: 1

backtest:
  repeats: 10
  scores: [rmse, rmse_skill]

models:
  - &wang
    label: wang
    model: wt-dbn-qr
    front: {boundary: symmetric}
    learner:
      {output: sigmoid, scaling: minmax, targets: component, units: binary, pretrain_optimizer: sgd, pretrain_rate: 0.9}
    training: {max_epochs: 200, epoch_size: null, patience: 100}
  - {<<: *wang, label: wang-none, learner.pretrain_epochs: 0}
  - wt-dbn-qr
  - {label: wt-dbn-qr-none, model: wt-dbn-qr, learner.pretrain_epochs: 0}

  - &santhosh
    label: santhosh
    model: dbm
    learner: {output: level, scaling: minmax, units: binary, pretrain_optimizer: sgd, pretrain_rate: 0.001}
    training: {validation: 0.05, max_epochs: 200, epoch_size: null, patience: null, learning_rate: 0.001}
  - {<<: *santhosh, label: santhosh-none, learner.pretrain_epochs: 0}
  - dbm
  - {label: dbm-none, model: dbm, learner.pretrain_epochs: 0}

  - &chen
    label: chen
    model: vc-sdae-elm
    learner:
      output: level
      scaling: minmax
      units: binary
      tied: false
      noise: 0.01
      pretrain_epochs: 100
      pretrain_rate: 0.03
      penalty: 1.0e-6
    training: {max_epochs: 0}
  - {<<: *chen, label: chen-none, learner.pretrain_epochs: 0}
  - vc-sdae-elm
  - {label: vc-sdae-elm-none, model: vc-sdae-elm, learner.pretrain_epochs: 0}
