"""Windows, splits and Lightning training. Forecasting uses this package too, so Lightning is imported on demand."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wsf.training.datamodule import WindDataModule
    from wsf.training.pretraining import GreedyPretraining

__all__ = ["GreedyPretraining", "WindDataModule"]

_HOMES = {"GreedyPretraining": "wsf.training.pretraining", "WindDataModule": "wsf.training.datamodule"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'wsf.training' has no attribute {name!r}")
