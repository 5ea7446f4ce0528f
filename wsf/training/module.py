"""The LightningModule that every network trains in."""

import math
from typing import Any, NamedTuple

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from wsf.errors import WsfError
from wsf.fit_context import FitSettings
from wsf.training.batches import stream_seed


class ValidationOutput(NamedTuple):
    """Forecasts of the validation origins, in m/s."""

    latest: Tensor
    """`(origin,)`"""
    mean: Tensor
    """`(origin, lead)`"""
    observed: Tensor
    """`(origin, lead)`, NaN where unknown"""
    quantiles: Tensor | None = None
    """`(origin, lead, level)`, if the network gives them"""


class ForecastModule(pl.LightningModule):
    """A network, its loss and its optimiser. Validation is one batch, which every process evaluates in full.

    `curve` has a row per finished epoch. It is part of the state, so it survives a resume and a DDP process's end.
    """

    def __init__(self, network: nn.Module, settings: FitSettings, seed: int) -> None:
        super().__init__()
        self.network, self.settings, self.seed = network, settings, seed
        self.curve: list[dict[str, float]] = []
        self.validation_output: ValidationOutput | None = None
        self._losses: list[Tensor] = []

    def loss(self, batch: Any) -> Tensor:
        """Return a batch's loss, without waiting for the device."""
        raise NotImplementedError

    def validation_loss(self, batch: Any) -> tuple[Tensor, ValidationOutput]:
        """Return the validation loss and the forecasts behind it."""
        raise NotImplementedError

    def on_train_epoch_start(self) -> None:
        torch.manual_seed(stream_seed(self.seed, self.current_epoch, self.global_rank))

    def training_step(self, batch: Any) -> Tensor:
        loss = self.loss(batch)
        self._losses.append(loss.detach())
        return loss

    def validation_step(self, batch: Any) -> None:
        loss, self.validation_output = self.validation_loss(batch)
        # Reducing both gives every process the same figures, and so the same decision to stop.
        losses = self.trainer.strategy.reduce(torch.stack([torch.stack(self._losses).mean().float(), loss.float()]))
        training, validation = losses.tolist()
        self._losses.clear()
        if not math.isfinite(training + validation):
            raise WsfError(
                f"The loss stopped being a finite number in epoch {len(self.curve) + 1}. "
                "Lower training.learning_rate, or set training.precision to 32-true."
            )
        self.curve.append({"epoch": len(self.curve) + 1, "train_loss": training, "validation_loss": validation})

    def get_extra_state(self) -> list[dict[str, float]]:
        return self.curve

    def set_extra_state(self, state: list[dict[str, float]]) -> None:
        self.curve = list(state)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        settings = self.settings
        weights = [weight for weight in self.network.parameters() if weight.requires_grad]
        common: dict[str, Any] = {"lr": settings.learning_rate, "weight_decay": settings.weight_decay}
        match settings.optimizer:
            case "adam":
                return torch.optim.AdamW(weights, fused=True, **common)
            case "adagrad":
                return torch.optim.Adagrad(weights, eps=1e-8, **common)
            case "adadelta":
                return torch.optim.Adadelta(weights, rho=0.9, eps=1e-8, **common)
            case "rmsprop":
                return torch.optim.RMSprop(weights, alpha=0.9, eps=1e-8, **common)
            case "nesterov":
                return torch.optim.SGD(weights, momentum=0.9, nesterov=True, fused=True, **common)
            case "sgd":
                return torch.optim.SGD(weights, fused=True, **common)
