"""A user's plain `nn.Module` as a learner."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from wsf.fronts.base import AnyFront
from wsf.learners.network import NetworkLearner, NetworkSettings
from wsf.nn.forecast_network import Body
from wsf.parts import check_shape


class CustomBody(Body):
    """One copy of a user's network per group. Each gets its lags `(batch, lags)`, oldest first."""

    columns: Tensor

    def __init__(self, networks: Sequence[nn.Module], lags: Sequence[int], horizon: int) -> None:
        super().__init__()
        self.networks, self.horizon = nn.ModuleList(networks), horizon
        self.register_buffer("columns", -torch.tensor(sorted(lags, reverse=True)), persistent=False)

    def forward(self, windows: Tensor, steps: int = 1) -> Tensor:
        outputs = []
        for network, own in zip(self.networks, windows[:, :, self.columns].unbind(), strict=True):
            outputs.append(network(own))
            shape = (own.shape[0], self.horizon)
            check_shape(f"{type(network).__name__}.forward", outputs[-1], shape, "batch, horizon")
        return torch.stack(outputs)[:, :, None]


class CustomNetwork(NetworkLearner[NetworkSettings]):
    """The learner around a registered network. `wsf.register` makes a subclass for each.

    Args:
        arguments: The values of the network's further constructor arguments.
    """

    network_type: ClassVar[type[nn.Module]]

    def __init__(self, settings: NetworkSettings, front: AnyFront, horizon: int, **arguments: Any) -> None:
        super().__init__(settings, front, horizon)
        self.arguments: Mapping[str, Any] = arguments

    def body(self) -> CustomBody:
        sizes = {"lags": len(self.lags), "horizon": self.horizon}
        networks = [self.network_type(**sizes, **self.arguments) for _ in range(self.groups)]
        return CustomBody(networks, self.lags, self.horizon)
