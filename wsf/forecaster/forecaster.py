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
from wsf.forecaster.jobs import fit_sites
from wsf.forecaster.live import forecast_latest
from wsf.forecaster.model import Model
from wsf.hooks import Callbacks, Hooks, Loggers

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
    def lookback(self) -> int:
        """The number of rows, up to and including the origin, that a forecast can depend on."""
        return max(pipeline.lookback for pipeline in self._fitted().pipelines.values())

    history = lookback  # its released name

    @property
    def label(self) -> str:
        """The model's name as tables show it."""
        return self._model.config.label

    @property
    def failures(self) -> dict[str, str]:
        """Why each site that the last `fit` left out could not be fitted."""
        return dict(self._model.failures)

    @property
    def reading(self) -> dict[str, Any]:
        """How the training file was read: its `speed_column` and `unit`, where they are known."""
        return dict(self._model.reading)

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
        callbacks: Callbacks = None,
        logger: Loggers = None,
    ) -> Self:
        """Fit the model to every site of a table, and return it.

        Args:
            data: A table as `wsf.read` returns it: a row per site and time.
            weather: A file or table of a weather model's forecasts, for the models that read them.
            out: A run folder to write. Without one, nothing is written.
            resume: Continue the run in `out`. Otherwise an existing run is refused.
            overwrite: Replace the run in `out`.
            workers: Spread the sites over this many processes. Needs the `ray` extra.
            ray_address: Spread them over the Ray cluster at this address.
            callbacks: Lightning callbacks for the training of each network. They can monitor "val_loss".
            logger: A Lightning logger, or several, besides the run folder's TensorBoard. False turns that off too.
        """
        hooks = Hooks.given(callbacks, logger, on_workers=workers is not None or ray_address is not None)
        model = Model(self._model.config)
        noted = getattr(data, "attrs", {}).get("reading", {})
        model.reading = {key: noted[key] for key in ("speed_column", "unit") if key in noted}
        folder = None if out is None else Path(out)
        with open_pool(workers, ray_address) as pool:
            self._model = fit_sites(model, self._sites(data, weather), folder, resume, overwrite, pool, hooks)
        return self

    def predict(
        self, history: pd.DataFrame, *, at: str | datetime | None = None, weather: Source | None = None
    ) -> Forecast:
        """Forecast every lead from one origin per site.

        Args:
            history: A table as `wsf.read` returns it, at the step of training. Its last `lookback` rows are enough.
            at: The origin; later rows are ignored. The default is each site's last measured value.
            weather: A file or table of a weather model's forecasts, if the model was trained with them.
        """
        model = self._fitted()
        tail = plain_tail(history, self.lookback, model.step) if at is None and weather is None else None
        sites = [tail] if tail and not model.config.lookahead else self._sites(history, weather)
        return forecast_latest(model, sites, None if at is None else parse_time(at, sites[0].times.tz))

    def save(self, path: Place) -> None:
        """Write the fitted model to one file.

        Args:
            path: The file to write, by custom ending in `.wsf`.
        """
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

        Args:
            path: The file to write.
            site: The site to export, if the model has several.
            calibrate_on: A recent history. The calibration is frozen as `predict` would have it at its end, or
                without one as it was saved at training.
            weather: The weather forecasts that go with `calibrate_on`.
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
    """Load a fitted model, wherever it was trained. Parts of your own must be registered first.

    Args:
        path: A `.wsf` file or a run folder.
        device: Where to forecast: "cpu", "cuda" or "auto".
    """
    forecaster = Forecaster.__new__(Forecaster)
    forecaster._model = storage.load(path, choose_device(device))
    return forecaster
