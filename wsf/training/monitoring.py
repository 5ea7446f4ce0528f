"""What a user sees while a network trains: a progress bar, and curves in TensorBoard."""

from collections.abc import Callable
from contextlib import ExitStack

import pytorch_lightning as pl
import torch
from torch import Tensor

from wsf.distribution import LEVELS
from wsf.metrics import CRPS, RMSE
from wsf.progress import progress
from wsf.training.module import ForecastModule, ValidationOutput

SCORED_ORIGINS = 512


class EpochBar(pl.Callback):
    """One bar over the epochs, on standard error."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._bar = ExitStack()
        self._advance: Callable[..., None] | None = None

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            self._advance = self._bar.enter_context(progress(f"{self.label}, epoch", trainer.max_epochs or 0))
            self._advance(trainer.current_epoch)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        assert isinstance(module, ForecastModule)
        if self._advance:
            self._advance(1, f"validation loss {module.curve[-1]['validation_loss']:.4f}")

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: pl.Trainer, module: pl.LightningModule, exception: BaseException) -> None:
        self._bar.close()


class EpochScores(pl.Callback):
    """Logs each epoch's losses, and its validation CRPS and skill over persistence."""

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        assert isinstance(module, ForecastModule)
        if trainer.logger is None or module.validation_output is None or not trainer.is_global_zero:
            return
        row = module.curve[-1]
        figures = {"loss/train": row["train_loss"], "loss/validation": row["validation_loss"]}
        figures["learning_rate"] = trainer.optimizers[0].param_groups[0]["lr"]
        figures |= {f"validation/{name}": value for name, value in _scores(module.validation_output).items()}
        trainer.logger.log_metrics(figures, step=int(row["epoch"]))


def _scores(validation_output: ValidationOutput) -> dict[str, float]:
    """A point forecast has no uncertainty layer yet; it is given the spread of its own errors, as is persistence."""
    few = slice(None, None, -(-len(validation_output.mean) // SCORED_ORIGINS))
    mean, observed, latest = (
        values[few].float().cpu()
        for values in (validation_output.mean, validation_output.observed, validation_output.latest)
    )
    held = latest[:, None].expand_as(mean)
    quantiles = (
        _with_error_quantiles(mean, observed)
        if validation_output.quantiles is None
        else validation_output.quantiles[few].float().cpu()
    )
    crps, rmse = CRPS(mean.shape[1]), RMSE(mean.shape[1])
    own_crps, held_crps = crps(quantiles, observed), crps(_with_error_quantiles(held, observed), observed)
    return {
        "crps": own_crps.nanmean().item(),
        "crps_skill": (1 - own_crps / held_crps).nanmean().item(),
        "rmse_skill": (1 - rmse(mean, observed) / rmse(held, observed)).nanmean().item(),
    }


def _with_error_quantiles(mean: Tensor, observed: Tensor) -> Tensor:
    errors = (observed - mean).nanquantile(torch.tensor(LEVELS, dtype=mean.dtype), dim=0)
    return (mean[..., None] + errors.T).clamp_min(0)
