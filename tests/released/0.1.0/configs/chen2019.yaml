# Chen, Li and Zhang, 2019: variance-class SDAE-ELM against one SDAE-ELM, an Elman network and ANFIS.
#
#   wsf backtest DATA --config configs/chen2019.yaml --out runs/chen2019
#   ... --thin 1h,4h --training.folds 1              a shorter run
#
# The paper thins the series to 15 min, 1 h, 4 h, 8 h and 24 h, and forecasts the next value. Here the data's own step
# stands for the first. It tests on 600 samples after 20,000 at every step, which its six months cannot hold at the
# coarser ones; this tests on the last fifth. It does not state k, the class edges or the ensemble's size and threshold,
# nor the baselines' epochs, so they stop early on held-out rows. The Elman network has tanh units, not sigmoids.

horizon: 1

backtest:
  thin: [1, 1h, 4h, 8h, 24h]
  test_last: 20%
  scores: [rmse, mae, bias, sde, ape]

learner:
  lags: 10
  output: level
  scaling: minmax
  pretrain_epochs: 30  # not stated; the default is too few where nothing else trains the encoder

training:
  epoch_size: null
  weight_decay: 0

calibration:
  window: 0

models:
  - model: vc-sdae-elm
    front: {window: 10}
    learner: {hidden: [8, 6, 4], elm_hidden: 8}
    training: {max_epochs: 0, folds: 5}  # no back-propagation: the ELM ensemble is the whole fine-tuning
  - model: sdae-elm
    learner: {hidden: [8, 6, 4], elm_hidden: 8, members: 1}
    training: {max_epochs: 0, folds: 5}
  - {model: elman, learner: {hidden: 14}}
  - anfis
