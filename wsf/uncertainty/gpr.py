"""The Gaussian-process post-layer of Zhang et al. (2019): a forecast in, the observation's distribution out."""

import numpy as np
from pydantic import Field

from wsf.data.series import spaced
from wsf.distribution import NORMAL_QUANTILES, Floats
from wsf.settings import Settings
from wsf.uncertainty.base import UncertaintyLayer

TABLE_POINTS = 256
SEARCH_ROWS = 1500
MIN_NOISE = 1e-6


class GPRLayerSettings(Settings):
    inducing: int = Field(24, ge=4, le=512, description="inducing points, evenly spread over the forecasts")
    signal: float | None = Field(None, gt=0, description="the kernel's variance p1 in (m/s)^2; null: fit the kernel")
    lengthscale: float = Field(3.0, gt=0, description="sqrt(p2) in m/s: fixed with `signal`, else the prior's centre")
    in_sample: bool = Field(False, description="fit on the learner's own training rows, as the paper does")


class GPRLayer(UncertaintyLayer[GPRLayerSettings]):
    """One process per lead, whose prior mean is the forecast itself.

    The input is one number, so the posterior is saved as a table over it and forecasting needs no GPyTorch.
    """

    settings_type = GPRLayerSettings

    @property
    def in_sample(self) -> bool:
        return self.settings.in_sample

    def fit(self, forecasts: Floats, observed: Floats) -> None:
        margin = 3 * self.settings.lengthscale
        grid = np.linspace(forecasts.min() - margin, forecasts.max() + margin, TABLE_POINTS)
        tables = []
        for lead, (forecast, seen) in enumerate(zip(forecasts.T, observed.T, strict=True), 1):
            known = np.isfinite(seen)
            tables.append(self._fit_lead(forecast[known], (seen - forecast)[known], lead, grid))
        shift, deviation = np.stack(tables, axis=1)
        self.state = {"grid": grid, "shift": shift, "deviation": deviation}

    def predict(self, forecasts: Floats) -> tuple[Floats, Floats]:
        shift, deviation = (
            np.stack([np.interp(f, self.state["grid"], row) for f, row in zip(forecasts.T, table, strict=True)], axis=1)
            for table in (self.state["shift"], self.state["deviation"])
        )
        mean = forecasts + shift
        return mean, mean[..., None] + deviation[..., None] * NORMAL_QUANTILES

    def _fit_lead(self, forecast: Floats, error: Floats, lead: int, grid: Floats) -> Floats:
        """Return the posterior mean of the error, and the deviation of an observation, along `grid`."""
        from wsf.solvers.gaussian_process import Hyperparameters, fit_hyperparameters, posterior

        settings, inputs = self.settings, forecast[:, None]
        inducing = np.unique(np.linspace(inputs.min(), inputs.max(), settings.inducing).round(6))[:, None]
        variance = max(float(np.mean(error**2)), MIN_NOISE)
        signal, lengthscales = settings.signal, np.array([settings.lengthscale])
        # Errors `lead` steps ahead overlap with `lead` others, so each row carries only that share of the evidence.
        # Counted in full, they would teach the process the weather of the held-out weeks.
        if signal is None:
            rows = spaced(np.arange(len(error)), SEARCH_ROWS)
            start = Hyperparameters(variance / 100, lengthscales, variance * max(lead * len(rows) / len(error), 1))
            found = fit_hyperparameters(inputs[rows], error[rows], start, inducing=inducing, fit_noise=False)
            signal, lengthscales = found.signal, found.lengthscales
        fitted = Hyperparameters(signal, lengthscales, variance * lead)
        shift, uncertainty = posterior(inputs, error, fitted, grid[:, None], inducing)
        noise = max(float(np.mean((error - np.interp(forecast, grid, shift)) ** 2)), MIN_NOISE)
        return np.stack([shift, np.sqrt(uncertainty + noise)])
