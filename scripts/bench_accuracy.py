"""Score models on sites by one fixed protocol, on one thread; docs/accuracy.md describes it.

    python scripts/bench_accuracy.py FILE=TEST_FROM... --models auto,swlstm-gpr
    python scripts/bench_accuracy.py FILE=TEST_FROM... --ingredients

The second form leaves the test periods out, and scores the last quarter of the rest with `auto`'s own networks, less
one ingredient at a time. Both work the scores out here, from the forecast table, so that any library's forecasts can be
scored alike.
"""

import argparse
import os
import time
from pathlib import Path
from typing import get_args

os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import wsf
from wsf.learners.auto.settings import Ingredient

HORIZON, HISTORY = 24, 48
LEVELS = np.arange(1, 20) / 20
INGREDIENTS = {
    "defaults": {},
    **{f"without {name}": {"learner.without": [name]} for name in get_args(Ingredient)},
    "untrained networks": {"training.max_epochs": 0},
    "two members": {"learner.members": 2},
    "no calibration": {"calibration.window": 0},
    "a half-life of a year": {"learner.half_life": 365},
}


def crps(quantiles, observed):
    """Return `(lead,)` from quantiles `(origin, lead, level)`."""
    errors = observed[..., None] - quantiles
    return 2 * np.nanmean((errors * (LEVELS - (errors < 0))).mean(axis=2), axis=0)


def rmse(mean, observed):
    return np.sqrt(np.nanmean((mean - observed) ** 2, axis=0))


def measure(data, test_from, model, settings):
    """Return one backtest's figures. Its CPU time includes wsf's own scoring, and persistence's."""
    start = time.process_time()
    table = wsf.backtest(data, [model], HORIZON, test_from=test_from, device="cpu", settings=settings).forecasts
    seconds = time.process_time() - start

    speed = data.set_index("time").wind_speed
    later = pd.concat([speed.shift(-lead) for lead in range(1, HORIZON + 1)], axis=1)
    training = speed.index[speed.index < test_from][:-HORIZON]
    complete = speed.rolling(HISTORY).count().eq(HISTORY).iloc[:-HORIZON]
    origins = complete.index[complete & (complete.index >= test_from)]
    observed, latest = later.loc[origins].to_numpy(), speed[origins].to_numpy()[:, None]
    changes = later.sub(speed, axis=0).loc[training].quantile(LEVELS).to_numpy().T
    table = table[(table.model == model) & table.origin.isin(origins)].sort_values(["origin", "lead"])
    quantiles = table[[f"q{level:g}" for level in LEVELS]].to_numpy(float).reshape(*observed.shape, -1)
    mean, own = table["mean"].to_numpy().reshape(observed.shape), crps(quantiles, observed)
    covered = (quantiles[..., 0] <= observed) & (observed <= quantiles[..., -1])
    return {
        "crps": own.mean(),
        "crps_skill": 1 - (own / crps(np.maximum(latest[..., None] + changes, 0), observed)).mean(),
        "rmse_skill_lead_1": 1 - (rmse(mean, observed) / rmse(latest, observed))[0],
        "coverage_90": covered.sum() / np.isfinite(observed).sum(),
        "cpu_seconds": seconds,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sites", nargs="+", metavar="FILE=TEST_FROM")
    parser.add_argument("--models", default="auto")
    parser.add_argument("--ingredients", action="store_true")
    options = parser.parse_args()
    rows = {}
    for site in options.sites:
        path, _, date = site.rpartition("=")
        data, test_from = wsf.read(path), pd.Timestamp(date)
        cases = {model: (model, {}) for model in options.models.split(",")}
        if options.ingredients:
            data = data[data.time < test_from]
            test_from = data.time.iloc[len(data) * 3 // 4]
            cases = {name: ("auto", {"learner.weights": None} | settings) for name, settings in INGREDIENTS.items()}
        for label, (model, settings) in cases.items():
            rows[label, Path(path).name] = measure(data, test_from, model, settings)
    figures = pd.DataFrame(rows).T
    print(figures.round(4).to_string())
    if options.ingredients:
        rise = figures.crps.unstack(sort=False)
        rise = 100 * (rise / rise.iloc[0] - 1)
        print("\nRise in CRPS, %", rise.assign(mean=rise.mean(axis=1)).round(2).to_string(), sep="\n")
