"""The public face of a model."""

import os
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

import pandas as pd

from wsf.data import read
from wsf.data.formats.sources import Source
from wsf.data.recent import plain_tail
from wsf.data.series import Series, split_sites
from wsf.data.times.parsing import parse_time
from wsf.data.weather.attaching import attach_weather
from wsf.errors import WsfError
from wsf.fit_context import choose_device
from wsf.fleet.pool import open_pool
from wsf.forecaster import storage
from wsf.forecaster.config import merge, resolve
from wsf.forecaster.forecast import Forecast
from wsf.forecaster.live import forecast_latest
from wsf.forecaster.model import Model

Place = str | os.PathLike[str]


class Forecaster:
    """A model that is fitted once and then forecasts from any history.

    Args:
        model: A name of the form `[front-]learner[-uncertainty]`; `wsf models` lists the parts and the default.
        horizon: Steps, such as 24 (the default), or a duration, such as "6h".
        seed: One seed gives one result on one machine. The default is 0.
        device: Where to train: "auto" (the default), "cpu" or "cuda".
        settings: Any other settings, nested or dotted, such as `{"learner.hidden": 16}`.
    """

    def __init__(
        self,
        model: str | None = None,
        horizon: int | str | timedelta | None = None,
        *,
        seed: int | None = None,
        device: str | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        named = {"model": model, "horizon": horizon, "seed": seed, "device": device}
        self._model = Model(resolve(merge(settings or {}, {k: v for k, v in named.items() if v is not None})))

    def __repr__(self) -> str:
        return f"Forecaster({self._model.config.label!r}, horizon={self._model.config.horizon!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting, defaults included. `Forecaster(settings=...)` of it is the same model, unfitted."""
        return self._model.config.to_dict()

    @property
    def step(self) -> pd.Timedelta:
        """The step of the data that the model was fitted on, and forecasts from."""
        return self._fitted().step

    @property
    def horizon(self) -> int:
        """The number of leads."""
        return self._fitted().horizon

    @property
    def history(self) -> int:
        """How many rows, up to and including the origin, a forecast can depend on. Older ones change nothing."""
        return max(pipeline.lookback for pipeline in self._fitted().pipelines.values())

    @property
    def validation(self) -> pd.DataFrame:
        """Each site's scores on the held-out rows, averaged over the leads, beside persistence's."""
        scores = {site: pipeline.record["validation"] for site, pipeline in self._fitted().pipelines.items()}
        return pd.DataFrame.from_dict(scores, orient="index", dtype=float).rename_axis("site")

    def fit(
        self,
        data: pd.DataFrame,
        *,
        weather: Source | None = None,
        out: Place | None = None,
        resume: bool = False,
        overwrite: bool = False,
        workers: int | None = None,
        ray_address: str | None = None,
    ) -> Self:
        """Fit on a table as `wsf.read` returns it, and with `auto`, on a file or table of `weather` forecasts too.

        With `out`, write a run folder there; without, write nothing. An existing run is refused unless `resume`
        continues it or `overwrite` replaces it. With the `ray` extra, the sites are spread over `workers` processes,
        or over the cluster at `ray_address`.
        """
        model = Model(self._model.config)
        noted = getattr(data, "attrs", {}).get("reading", {})
        model.reading = {key: noted[key] for key in ("speed_column", "unit") if key in noted}
        folder = None if out is None else Path(out)
        with open_pool(workers, ray_address) as pool:
            self._model = model.fit(self._sites(data, weather), folder, resume, overwrite, pool)
        return self

    def predict(
        self, history: pd.DataFrame, *, at: str | datetime | None = None, weather: Source | None = None
    ) -> Forecast:
        """Forecast from each site's last measured value, or from the time `at`, ignoring all later rows."""
        model = self._fitted()
        tail = plain_tail(history, self.history, model.step) if at is None and weather is None else None
        sites = [tail] if tail and not model.config.lookahead else self._sites(history, weather)
        return forecast_latest(model, sites, None if at is None else parse_time(at, sites[0].times.tz))

    def save(self, path: Place) -> None:
        """Write the fitted model to one `.wsf` file."""
        storage.save(self._exportable(), path)

    def export_onnx(
        self,
        path: Place,
        *,
        site: str | None = None,
        calibrate_on: pd.DataFrame | None = None,
        weather: Source | None = None,
    ) -> None:
        """Write one site's model as an ONNX file, after checking it in onnxruntime. Needs the `onnx` extra.

        Its calibration is frozen: as saved at training, or as `predict(calibrate_on, weather=weather)` would have it.
        """
        from wsf.forecaster.onnx_export.writing import export

        if calibrate_on is None and weather is not None:
            raise WsfError("An export reads weather forecasts only to calibrate. Give --calibrate-on as well.")
        export(self._exportable(), path, site, [] if calibrate_on is None else self._sites(calibrate_on, weather))

    def _sites(self, data: pd.DataFrame, weather: Source | None) -> list[Series]:
        if weather is None:
            return split_sites(read(data))
        if self._model.config.covariates is None:
            raise WsfError(f"{self._model.config.model} reads the speed alone, not weather forecasts. Choose auto.")
        return attach_weather(split_sites(read(data)), weather)

    def _fitted(self) -> Model:
        if not self._model.pipelines:
            raise WsfError("This Forecaster has not been fitted. Call fit(data) first, or use wsf.load.")
        return self._model

    def _exportable(self) -> Model:
        if self._model.config.lookahead:
            raise WsfError(
                f"{self._model.config.label} cannot be exported: it was trained on inputs that hold the future, "
                "which no live forecast has. Train it without front.lookahead."
            )
        return self._fitted()


def load(path: Place, *, device: str = "cpu") -> Forecaster:
    """Load a fitted model from a `.wsf` file or a run folder, wherever it was trained."""
    forecaster = Forecaster.__new__(Forecaster)
    forecaster._model = storage.load(path, choose_device(device))
    return forecaster
