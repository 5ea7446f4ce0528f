"""Training of the networks that give one value per lead."""

import torch
from torch import Tensor

from wsf.nn.forecast_network import ForecastNetwork
from wsf.nn.stack import Stack, StackedBody
from wsf.training.datamodule import Batch
from wsf.training.run import FitSettings
from wsf.training.trainee import Outlook, Trainee


class PointTrainee(Trainee):
    """Squared error, with each lead's divided by persistence's, so that the near leads count as much as the far.

    `yardstick` is persistence's RMSE for the training goals `(goal, 1, lead)`, and `validation_yardstick` for the
    speed `(lead,)`. `sample` is `(group, window, length)`: scaled training windows to pre-train on.
    """

    network: ForecastNetwork
    yardstick: Tensor
    validation_yardstick: Tensor
    sample: Tensor

    def __init__(
        self,
        network: ForecastNetwork,
        settings: FitSettings,
        seed: int,
        yardsticks: tuple[Tensor, Tensor],
        sample: Tensor,
    ) -> None:
        super().__init__(network, settings, seed)
        self.register_buffer("yardstick", yardsticks[0], persistent=False)
        self.register_buffer("validation_yardstick", yardsticks[1], persistent=False)
        self.register_buffer("sample", sample, persistent=False)

    def loss(self, batch: Batch) -> Tensor:
        forecast = self.network(batch.windows, batch.routes, batch.latest)
        return _mean_square(forecast, batch.targets, self.yardstick)

    def assess(self, batch: Batch) -> tuple[Tensor, Outlook]:
        forecast = self.network(batch.windows, batch.routes, batch.latest)
        outlook = Outlook(batch.latest[:, 0, 0], forecast[:, 0, 0], batch.targets[:, 0, 0])
        return _mean_square(forecast, batch.targets, self.validation_yardstick), outlook

    def pretraining_inputs(self) -> dict[str, tuple[Stack, Tensor]]:
        """What `GreedyPretraining` works on."""
        assert isinstance(self.network.body, StackedBody)
        return self.network.body.stacks(self.sample)


def _mean_square(forecast: Tensor, targets: Tensor, yardstick: Tensor) -> Tensor:
    known = ~targets.isnan()
    errors = torch.where(known, forecast - targets, 0.0) / yardstick
    return errors.square().sum() / known.sum().clamp_min(1)
