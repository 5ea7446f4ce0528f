"""Fitting a pipeline: front, learner, uncertainty layer and calibration, in that order."""

import logging
from time import perf_counter

import numpy as np

from wsf.data.series import Mask, Series, nanoseconds, spaced
from wsf.forecaster.config import Config
from wsf.forecaster.pipeline import Block, Pipeline
from wsf.forecaster.validation import log_summary, validation_scores
from wsf.training.calibration import misses
from wsf.training.run import Run, SplitSettings
from wsf.training.task import Task, time_block

log = logging.getLogger(__name__)

# Held-out origins to forecast, as a count of leads in all: many for an uncertainty layer to learn from.
HELD_OUT_LEADS = 200_000
MIN_HELD_OUT = 2000


def fit_pipeline(config: Config, horizon: int, series: Series, usable: Mask, run: Run) -> Pipeline:
    """Fit on the `usable` rows of `series`. With several folds, keep the fit that beats persistence by most."""
    started = perf_counter()
    settings = run.settings if isinstance(run.settings, SplitSettings) else SplitSettings()
    if settings.folds == 1:
        best = _fit(config, horizon, series, usable, time_block(series, usable, 1 - settings.validation, 1), run)
    else:
        fits = []
        for fold in range(1, settings.folds + 1):
            held_out = time_block(series, usable, (fold - 1) / settings.folds, fold / settings.folds)
            fits.append(_fit(config, horizon, series, usable, held_out, run.branch(f"fold-{fold}", f"fold {fold}")))
        skills = [fit.record["validation"]["rmse_skill"] or 0.0 for fit in fits]
        best = fits[int(np.argmax(skills))]
        best.record |= {"fold": fits.index(best) + 1, "fold_skills": skills}
        log.info("%s: kept fold %d of %d", run.label, best.record["fold"], settings.folds)
    best.record["seconds"] = round(perf_counter() - started, 3)
    return best


def _fit(config: Config, horizon: int, series: Series, usable: Mask, held_out: Mask, run: Run) -> Pipeline:
    times = series.times[usable]
    trained_on = series.speed[usable & ~held_out & np.isfinite(series.speed)]
    pipeline = Pipeline(config, horizon, float(trained_on.mean()) if len(trained_on) else 0.0, nanoseconds(times).max())
    learner, layer = pipeline.learner, pipeline.layer
    task = Task.split(pipeline.windows(series), horizon, usable, held_out)
    task.windows.fit_front(task.train.origins)
    learner.device = run.device
    started = perf_counter()
    learner.fit(task, run)
    run.record["learner_seconds"] = round(perf_counter() - started, 3)

    limit = max(HELD_OUT_LEADS // horizon, MIN_HELD_OUT) if layer else MIN_HELD_OUT
    origins, prediction, observed = learner.held_out(task, limit)
    if layer and layer.in_sample:
        seen = spaced(task.train.origins, limit)
        layer.fit(learner.predict(task.windows, seen).mean, task.train.targets(seen))
    elif layer:
        layer.fit(prediction.mean, observed)
    mean, quantiles = pipeline.dress(prediction)
    pipeline.calibration.fit(misses(quantiles, observed))

    block = Block(origins, np.maximum(mean, 0), np.maximum(quantiles, 0))
    pipeline.record = {
        "first": times.min().isoformat(),
        "last": times.max().isoformat(),
        "measured": int(np.isfinite(series.speed[usable]).sum()),
        "validation": validation_scores(task, block, observed, run),
        **run.record,
    }
    if run.logs:
        log_summary(run, config, series, block, observed, pipeline.record["validation"])
    return pipeline
