"""A forecast from the latest history: choosing each site's origin, and saying what is amiss with it."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wsf.data.series import NEIGHBOUR, SPEED, WEATHER, Series
from wsf.errors import WsfError
from wsf.forecaster.forecast import Forecast, with_recent_past
from wsf.forecaster.model import Model
from wsf.forecaster.pipeline import Block

log = logging.getLogger(__name__)


def forecast_latest(model: Model, sites: Sequence[Series], at: pd.Timestamp | None) -> Forecast:
    """Forecast every site that can be; one that cannot is reported, unless none can."""
    model.check_step(sites[0].step)
    forecasts, failures = [], {}
    for series in sites:
        try:
            forecasts.append(forecast_site(model, series, sites, at))
        except WsfError as error:
            if len(sites) == 1:
                raise
            failures[series.site] = error
    for site, failure in failures.items():
        if not forecasts:
            raise WsfError(f"No site can be forecast. At {site!r}: {failure}")
        log.warning("There is no forecast for the site %r: %s", site, failure)
    return Forecast(model.config.label, forecasts)


def forecast_site(
    model: Model, series: Series, sites: Sequence[Series], at: pd.Timestamp | None
) -> tuple[Series, Block]:
    only_site, has_weather = len(sites) == 1, series.weather is not None
    pipeline = model.pipeline(series.site, only_site)
    where = "" if only_site else f"At {series.site!r}: "
    series = series.rows(0, _origin(series, at, where) + 1)
    origin = series.times[-1]
    if len(series) < pipeline.min_lookback:
        raise WsfError(
            f"The history is too short: {model.config.model} needs {pipeline.min_lookback} rows up to the origin, "
            f"and there are {len(series)}. Give more history; it reads up to {pipeline.lookback} rows."
        )
    if (origin.tz is None) != (pd.Timestamp(pipeline.record["last"]).tz is None):
        log.warning(
            "%sOnly one of the training data and this history has a time zone, so their hours of the day may not "
            "agree. Read both with the same --timezone.",
            where,
        )
    if origin.value < pipeline.trained_until:
        log.warning("%sThe model was trained on data after %s, so this is no test of it.", where, origin)
    elif pipeline.calibration.settings.window and len(series) < pipeline.lookback:
        if series.times[0].value > pipeline.trained_until - pipeline.min_lookback * series.step.value:
            log.warning(
                "%sThe history has %d of the %d rows that calibrate the intervals, so they lean on the calibration "
                "saved at training.",
                *(where, len(series), pipeline.lookback),
            )
    elif len(series) < pipeline.min_lookback + pipeline.learner.extra_lookback:
        log.warning("%sThe history has %d of the %d rows that the model reads.", where, len(series), pipeline.lookback)
    if not model.config.lookahead:
        series = model.with_covariates(series.rows(max(len(series) - pipeline.lookback, 0), None), sites)
    if has_weather and not any(n.startswith(WEATHER) for n in pipeline.record.get("inputs", [])):
        log.warning("%sThe model was trained without weather forecasts, and does not use these.", where)
    if silent := _silent_inputs(series, pipeline.record.get("inputs", [SPEED]), model.neighbours.get(series.site, [])):
        log.warning("%sThe forecast does without %s, which it has no value of at the origin.", where, ", ".join(silent))
    return with_recent_past(series, pipeline.latest(series))


def _silent_inputs(series: Series, inputs: Sequence[str], neighbours: Sequence[str]) -> list[str]:
    """Name the sources that the model was trained with, and that have no value in the last row."""
    silent = []
    for name in inputs[1:]:
        if name not in series.covariates or np.isnan(series.covariates[name][-1]):
            if name.startswith(WEATHER):
                known = (v[-1] for other, v in series.covariates.items() if other.startswith(WEATHER))
                part = "part of " if any(map(np.isfinite, known)) else ""
                silent.append(f"{part}the weather forecast (--weather)")
            elif not name.startswith(NEIGHBOUR):
                silent.append(repr(name))
            elif name.endswith(SPEED) and (place := int(name.split("/")[1])) < len(neighbours):
                silent.append(f"the site {neighbours[place]!r}")
    return list(dict.fromkeys(silent))


def _origin(series: Series, at: pd.Timestamp | None, where: str) -> int:
    """Return the row at or just before `at`, which must be measured; without `at`, the last measured row."""
    row = len(series) - 1 if at is None else int(series.times.searchsorted(at, side="right")) - 1
    if at is not None and (row < 0 or at >= series.times[-1] + series.step):
        raise WsfError(f"{at} is outside the data, which runs from {series.times[0]} to {series.times[-1]}.")
    if np.isfinite(series.target[row]):
        return row
    measured = series.rows(0, row).measured
    if not len(measured):
        raise WsfError("Every wind speed up to the origin is missing. Check the speed column and the period.")
    last = series.times[measured[-1]]
    if at is not None:
        raise WsfError(f"No speed was measured at {series.times[row]}. The last origin before it is {last}.")
    log.warning("%sThe latest speeds are missing, so the forecast starts from %s.", where, last)
    return int(measured[-1])
