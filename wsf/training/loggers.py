"""The loggers of one fit: the user's own, and TensorBoard in the run folder."""

import re
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from pytorch_lightning.loggers import Logger, TensorBoardLogger

from wsf.fit_context import FitContext


class PrefixedLogger(Logger):
    """A user's logger, shared by several fits. It puts one fit's prefix before each name."""

    def __init__(self, logger: Logger, prefix: str) -> None:
        # MLflow takes no other characters in a name.
        self.logger, self.prefix = logger, re.sub(r"[^\w\-./ ]", "_", prefix)

    @property
    def name(self) -> str | None:
        return self.logger.name

    @property
    def version(self) -> int | str | None:
        return self.logger.version

    @property
    def save_dir(self) -> str | None:
        return self.logger.save_dir

    @property
    def experiment(self) -> Any:
        return getattr(self.logger, "experiment", None)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.logger.log_metrics(self._named(metrics), step)

    def log_hyperparams(self, params: dict[str, Any] | Namespace, *args: Any, **kwargs: Any) -> None:
        self.logger.log_hyperparams(self._named(params if isinstance(params, dict) else vars(params)))

    def save(self) -> None:
        self.logger.save()

    def finalize(self, status: str) -> None:
        self.logger.finalize(status)

    def _named(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self.prefix + name: value for name, value in values.items()}


def user_loggers(context: FitContext) -> list[Logger]:
    """Return the loggers that the user gave."""
    if (hooks := context.hooks) is None:
        return []
    return [PrefixedLogger(logger, hooks.prefix) if hooks.prefix else logger for logger in hooks.loggers]


def all_loggers(context: FitContext) -> list[Logger]:
    """Return the user's loggers, so that the first is `trainer.logger`, and then the run folder's."""
    own = [TensorBoardLogger(context.logs, name="", version="", default_hp_metric=False)] if context.logs else []
    return [*user_loggers(context), *own]
