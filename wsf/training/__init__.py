"""Training under Lightning: the DataModule, the LightningModules and the callbacks. A forecast imports none of it."""

from wsf.training.datamodule import WindDataModule
from wsf.training.pretraining import GreedyPretraining

__all__ = ["GreedyPretraining", "WindDataModule"]
