"""Forecasts from pre-trained weights, at one step and horizon."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from wsf.data.series import DIRECTION, TEMPERATURE, Rows, Series, by_site
from wsf.distribution import Floats
from wsf.learners.pretrained.features import Inputs
from wsf.learners.pretrained.leads import lead_interpolation
from wsf.learners.pretrained.network import TO_ALL_LEVELS
from wsf.learners.pretrained.weights import Weights
from wsf.parts import State

SENSORS = (DIRECTION, TEMPERATURE)
CHUNK = 32_768


class PretrainedForecasts:
    """The forecasts of some weights at `step`, for the leads up to `horizon` that they reach.

    Attributes:
        sensors: Those of `SENSORS` that it may read.
        interpolation: `(knot, lead)`.
    """

    def __init__(
        self, weights: Weights, step: pd.Timedelta, horizon: int, device: str, sensors: tuple[str, ...] = SENSORS
    ) -> None:
        self.weights, self.step, self.device, self.sensors = weights, step, device, sensors
        self.horizon = min(horizon, weights.most_leads(step))
        self.features = weights.shape.features(step.total_seconds())
        self.interpolation = lead_interpolation(step.total_seconds(), self.horizon)

    @property
    def state(self) -> State:
        """What `restore` makes the same forecasts from, whatever weights a later release has."""
        sensors = np.array([name in self.sensors for name in SENSORS])
        return {"weights": self.weights.content, "step": np.array([self.step.value]), "sensors": sensors}

    @classmethod
    def restore(cls, state: State, horizon: int, device: str) -> "PretrainedForecasts":
        sensors = tuple(name for name, read in zip(SENSORS, state["sensors"], strict=True) if read)
        return cls(Weights.of(state["weights"]), pd.Timedelta(int(state["step"][0])), horizon, device, sensors)

    def quantiles(self, whole: Series, origins: Rows) -> Floats:
        """Return `(origin, lead, level)` from measured rows in rising order, not yet cut off at zero."""
        found = []
        for _, series, rows in by_site(whole, origins):
            for chunk in np.split(rows, np.flatnonzero(np.diff((rows - rows[0]) // CHUNK)) + 1):
                features, scale = self._inputs(series, chunk)
                with torch.inference_mode():
                    own = self.weights.network(self.device)(torch.from_numpy(features).float().to(self.device))
                changes = spread_out(own.cpu().double(), *map(torch.from_numpy, (self.interpolation, TO_ALL_LEVELS)))
                found.append(series.target[chunk, None, None] + scale[:, None, None] * changes.numpy())
        return np.concatenate(found)

    def _inputs(self, series: Series, origins: Rows) -> Inputs:
        start = max(int(origins[0]) + 1 - self.features.lookback, 0)
        rows = slice(start, origins[-1] + 1)
        speed, known = series.target[rows], series.covariates.keys() & self.sensors
        direction, temperature = (
            series.covariates[name][rows] if name in known else speed * np.nan for name in SENSORS
        )
        return self.features(speed, direction, temperature, origins - start)


def spread_out(own: Tensor, to_leads: Tensor, to_levels: Tensor) -> Tensor:
    """Turn the network's `(own level, origin, knot)` into `(origin, lead, level)`."""
    return (own @ to_leads).permute(1, 2, 0) @ to_levels.T
