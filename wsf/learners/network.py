"""What all network learners share: building, training through Lightning, and forecasting without it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from wsf.data.series import Rows, spaced
from wsf.distribution import Floats
from wsf.learners.base import Prediction
from wsf.learners.lagged import LaggedLearner, LagSettings
from wsf.nn.forecast_network import Body, ForecastNetwork, Output
from wsf.nn.scaling import Scaling
from wsf.parts import State, prefixed, under
from wsf.training.run import Run, TrainingSettings
from wsf.training.task import Task
from wsf.training.windows import Windows

if TYPE_CHECKING:
    from pytorch_lightning import Callback

    from wsf.training.datamodule import WindDataModule
    from wsf.training.point_trainee import PointTrainee

SAMPLE_WINDOWS = 8192

Units = Annotated[int, Field(ge=1, le=4096)]


class NetworkSettings(LagSettings):
    output: Output = Field("change", description="the change from the latest value, the level, or a sigmoid of it")
    scaling: Scaling = Field("standard", description="of each component; minmax is to [0, 1]")
    targets: Literal["joint", "component"] = Field(
        "joint", description="behind a splitting front: fit the sum to the speed, or each network to its component"
    )


N = TypeVar("N", bound=NetworkSettings)


class NetworkLearner(LaggedLearner[N]):
    """The networks of all components or classes are the groups of one body, and train in one fit."""

    training_type = TrainingSettings

    @property
    def groups(self) -> int:
        return len(self.front.components) * self.front.classes

    def body(self) -> Body:
        """Return a body with fresh weights."""
        raise NotImplementedError

    def callbacks(self, run: Run) -> list["Callback"]:
        """Return what this learner adds to training."""
        return []

    def sampling(self) -> dict[str, int]:
        """Return the DataModule's `steps` and `stride`, if not 1."""
        return {}

    def finish(self, network: ForecastNetwork, task: Task, run: Run) -> None:
        """Complete the network after back-propagation."""

    @cached_property
    def network(self) -> ForecastNetwork:
        """The fitted network."""
        with seeded(0):
            network = self._fresh_network()
        return restored(network, under("network", self.state), self.device)

    def fit_lagged(self, task: Task, run: Run) -> None:
        from wsf.training.loop import train

        with seeded(run.seed):
            module, data = self.prepare(task, run)
            train(module, data, run, self.callbacks(run))
            self.finish(module.network, task, run)
        self.state |= prefixed("network", weights_of(module.network))
        run.record["parameters"] = sum(weight.numel() for weight in module.network.parameters())

    def prepare(self, task: Task, run: Run) -> tuple["PointTrainee", "WindDataModule"]:
        """Return the untrained module and its data."""
        from wsf.training.datamodule import WindDataModule
        from wsf.training.point_trainee import PointTrainee

        assert isinstance(run.settings, TrainingSettings)
        per_component = self.settings.targets == "component"
        options: dict[str, Any] = {"scaling": self.settings.scaling, "per_component": per_component, **self.sampling()}
        data = WindDataModule._for_task(
            task, run.settings.batch_size, run.seed, epoch_size=run.settings.epoch_size, **options
        )
        network = self._fresh_network()
        network.scaler.load_state_dict(data.scaler.state_dict())
        overall = self._persistence_rmse(task.train.speed[:, None])
        yardstick = self._persistence_rmse(task.train.goals) if per_component else overall
        network.spread.copy_(yardstick if per_component else overall / len(self.front.components) ** 0.5)
        sample = self._sample(network, task)
        network.body.initialise(sample)
        return PointTrainee(network, run.settings, run.seed, (yardstick, overall[0, 0]), sample), data

    def predict(self, windows: Windows, origins: Rows) -> Prediction:
        inputs = torch.as_tensor(windows.at(origins), dtype=torch.float32, device=self.device)
        latest = torch.as_tensor(windows.series.speed[origins, None, None], dtype=torch.float32, device=self.device)
        with torch.no_grad():
            mean = self.network(inputs, torch.from_numpy(windows.routes(origins)).to(self.device), latest)
        return Prediction(mean[:, 0, 0].double().cpu().numpy())

    def _fresh_network(self) -> ForecastNetwork:
        front = self.front
        return ForecastNetwork(self.body(), len(front.components), front.classes, self.horizon, self.settings.output)

    def _persistence_rmse(self, goals: Floats) -> Tensor:
        """Return `(goal, 1, lead)` from `(row, goal)`."""
        squares = [np.nanmean((goals[lead:] - goals[:-lead]) ** 2, axis=0) for lead in range(1, self.horizon + 1)]
        return torch.tensor(np.stack(squares, axis=-1)[:, None], dtype=torch.float32).sqrt().clamp_min(1e-3)

    def _sample(self, network: ForecastNetwork, task: Task) -> Tensor:
        """Return scaled training windows `(group, window, length)`; a class gets its own, repeated if it is small."""
        origins = task.train.origins
        routes = task.windows.routes(origins)
        chosen = [spaced(origins[routes == route], SAMPLE_WINDOWS) for route in range(self.front.classes)]
        size = max(map(len, chosen))
        windows = [torch.tensor(task.windows.at(np.resize(rows, size)), dtype=torch.float32) for rows in chosen]
        return torch.cat([network.scaler(own).transpose(0, 1) for own in windows])


M = TypeVar("M", bound=nn.Module)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch within the block, and leave the caller's random state as it was."""
    with torch.random.fork_rng(devices=range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []):
        torch.manual_seed(seed)
        yield


def weights_of(network: nn.Module) -> State:
    """Return a network's weights as plain arrays."""
    return {name: value.cpu().numpy().copy() for name, value in network.state_dict().items()}


def restored(network: M, weights: State, device: str) -> M:
    """Load `weights_of` into a network of the same shape, and make it ready to forecast."""
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    return network.to(device).eval().requires_grad_(False)
