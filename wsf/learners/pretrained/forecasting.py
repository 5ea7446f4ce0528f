"""Forecasts from pre-trained weights, at one step and horizon."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch

from wsf.data.series import DIRECTION, TEMPERATURE, Rows, Series, by_site
from wsf.distribution import Floats
from wsf.learners.averages import Array
from wsf.learners.pretrained.features import Inputs
from wsf.learners.pretrained.leads import lead_interpolation
from wsf.learners.pretrained.network import TO_ALL_LEVELS
from wsf.learners.pretrained.weights import Weights
from wsf.parts import State

SENSORS = (DIRECTION, TEMPERATURE)
BATCH = 1024


class PretrainedForecasts:
    """The forecasts of some weights at `step`, for the leads up to `horizon` that they reach.

    Attributes:
        sensors: Those of `SENSORS` that it may read.
        interpolation: `(knot, lead)`, up to the last knot that the horizon needs.
    """

    def __init__(
        self, weights: Weights, step: pd.Timedelta, horizon: int, device: str, sensors: tuple[str, ...] = SENSORS
    ) -> None:
        self.weights, self.step, self.device, self.sensors = weights, step, device, sensors
        self.horizon = min(horizon, weights.most_leads(step))
        self.features = weights.shape.features(step.total_seconds())
        tents = lead_interpolation(step.total_seconds(), self.horizon)
        self.interpolation = tents[: np.flatnonzero(tents.any(axis=1))[-1] + 1]

    @property
    def state(self) -> State:
        """What `restore` makes the same forecasts from, whatever weights a later release has."""
        sensors = np.array([name in self.sensors for name in SENSORS])
        return {"weights": self.weights.content, "step": np.array([self.step.value]), "sensors": sensors}

    @classmethod
    def restore(cls, state: State, horizon: int, device: str) -> "PretrainedForecasts":
        sensors = tuple(name for name, read in zip(SENSORS, state["sensors"], strict=True) if read)
        return cls(Weights.of(state["weights"]), pd.Timedelta(int(state["step"][0])), horizon, device, sensors)

    def quantiles(self, sites: Sequence[tuple[Series, Rows]]) -> Floats:
        """Return `(origin, lead, level)` from each site's measured rows in rising order, not yet cut off at zero."""
        apart = [(series, rows) for whole, origins in sites for _, series, rows in by_site(whole, origins)]
        features, scale = map(np.concatenate, zip(*(self._inputs(*site) for site in apart), strict=True))
        latest = np.concatenate([series.target[rows] for series, rows in apart])
        network = self.weights.stacked(self.device, len(self.interpolation))
        with torch.inference_mode():
            own = torch.cat([network(part.to(self.device)) for part in torch.from_numpy(features).split(BATCH)], dim=1)
        speeds = own.cpu().double().numpy() * scale[:, None] + latest[:, None]
        return np.asarray(spread_out(speeds, self.interpolation, TO_ALL_LEVELS))

    def _inputs(self, series: Series, origins: Rows) -> Inputs:
        others = [series.covariates.get(name) if name in self.sensors else None for name in SENSORS]
        return self.features.compiled([series.target, *others], origins)


def spread_out(own: Array, to_leads: Array, to_levels: Array) -> Array:
    """Turn the network's `(own level, origin, knot)` into `(origin, lead, level)`."""
    at_leads = own @ to_leads
    return (at_leads.reshape(len(own), -1).T @ to_levels.T).reshape(-1, to_leads.shape[1], to_levels.shape[0])
