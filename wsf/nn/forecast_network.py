"""The frame around every network: scaling, a body with one group per component or class, and the sum."""

from typing import Literal

import torch
from torch import Tensor, nn

from wsf.nn.scaling import Scaler

Output = Literal["change", "level", "sigmoid"]


class Body(nn.Module):
    """Scaled windows `(group, batch, lookback)` to `(group, batch, step, lead)`.

    `step` counts the latest `steps` positions of the window, each an origin in its own right. A recurrent body can
    give several; every other body gives one.
    """

    def forward(self, windows: Tensor, steps: int = 1) -> Tensor:
        raise NotImplementedError

    def initialise(self, windows: Tensor) -> None:
        """Set whatever depends on the data, from a sample of each group's scaled training windows."""


class ForecastNetwork(nn.Module):
    """Windows in m/s to forecasts in m/s.

    With `output="change"` the body gives the change from the latest value, in units of `spread`. Otherwise it gives
    the scaled speed itself, as it is ("level") or through a sigmoid.
    """

    spread: Tensor

    def __init__(self, body: Body, components: int, classes: int, horizon: int, output: Output) -> None:
        super().__init__()
        self.body, self.classes, self.output = body, classes, output
        self.scaler = Scaler(components, 1)
        self.register_buffer("spread", torch.ones(components, 1, horizon))

    def forward(self, windows: Tensor, class_ids: Tensor, latest: Tensor) -> Tensor:
        """Forecast `(batch, goal, step, lead)` from windows `(batch, component, lookback)` and classes `(batch,)`.

        `latest` is `(batch, goal, step)`. With one goal it is the measured speed, and the components' forecasts are
        summed; with a goal per component they stay apart.
        """
        scaled = self.body(self.grouped(windows), latest.shape[2]).transpose(0, 1).to(windows.dtype)
        if self.classes > 1:
            scaled = scaled.gather(1, class_ids.view(-1, 1, 1, 1).expand(-1, 1, *scaled.shape[2:]))
        if self.output == "change":
            parts: Tensor = scaled * self.spread
        else:
            level = scaled.sigmoid() if self.output == "sigmoid" else scaled
            parts = self.scaler.restore(level.flatten(2)).view_as(level)
        if latest.shape[1] == 1:
            parts = parts.sum(1, keepdim=True)
        return parts + latest[..., None] if self.output == "change" else parts

    def grouped(self, windows: Tensor) -> Tensor:
        """Scale `(batch, component, lookback)` and lay it out for the body. Every class gets every window."""
        scaled: Tensor = self.scaler(windows).transpose(0, 1)
        return scaled.expand(self.classes, -1, -1) if self.classes > 1 else scaled
