"""The protocol of docs/accuracy.md, which the benchmark scripts share: their arguments, origins and scores.

The scores are worked out here from plain arrays, so that any library's forecasts are scored alike. Import this module
before NumPy, as it limits the process to one thread.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import wsf

HORIZON, HISTORY = 24, 48
LEADS = np.arange(1, HORIZON + 1)
LEVELS = np.arange(1, 20) / 20


def site_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser that takes the sites, to which a script adds its own options."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sites", nargs="+", metavar="FILE=TEST_FROM")
    return parser


def read_sites(sites: list[str]) -> Iterator[tuple[str, pd.DataFrame, int]]:
    """Yield each site's file name, its table, and the first row of its test period."""
    for site in sites:
        path, _, date = site.rpartition("=")
        data = wsf.read(path)
        yield Path(path).name, data, int(data.time.searchsorted(pd.Timestamp(date)))


def scored_origins(speed: np.ndarray, first: int) -> np.ndarray:
    """Return the rows from `first` on whose last 48 speeds were measured, and whose leads all lie in the record."""
    complete = np.flatnonzero(pd.Series(speed).rolling(HISTORY).count().eq(HISTORY))
    return complete[(complete >= first) & (complete < len(speed) - HORIZON)]


def outcomes(speed: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Return what was measured after the origins, as `(origin, lead)`."""
    return speed[np.add.outer(origins, LEADS)]


def with_error_quantiles(centre: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return `(origin, lead, level)`: the point forecasts plus the quantiles of past errors `(example, lead)`."""
    return (centre[..., None] + np.nanquantile(errors, LEVELS, axis=0).T).clip(0)


def crps(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return `(lead,)` from quantiles `(origin, lead, level)`."""
    errors = observed[..., None] - quantiles
    return 2 * np.nanmean((errors * (LEVELS - (errors < 0))).mean(axis=2), axis=0)


def rmse(mean: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return np.sqrt(np.nanmean((mean - observed) ** 2, axis=0))


def score(speed: np.ndarray, test_start: int, mean: np.ndarray, quantiles: np.ndarray) -> dict[str, float]:
    """Score a mean `(origin, lead)` and quantiles `(origin, lead, level)` from the test period's scored origins."""
    if not (np.isfinite(mean).all() and np.isfinite(quantiles).all()):
        raise ValueError("A forecast is missing. Leaving it out of the scores would flatter the model.")
    origins, training = scored_origins(speed, test_start), np.arange(test_start - HORIZON)
    observed, latest = outcomes(speed, origins), speed[origins, None]
    persistence = with_error_quantiles(latest, outcomes(speed, training) - speed[training, None])
    own = crps(quantiles, observed)
    covered = (quantiles[..., 0] <= observed) & (observed <= quantiles[..., -1])
    return {
        "crps": own.mean(),
        "crps_skill": 1 - (own / crps(persistence, observed)).mean(),
        "rmse_skill_lead_1": 1 - (rmse(mean, observed) / rmse(latest, observed))[0],
        "coverage_90": covered.sum() / np.isfinite(observed).sum(),
    }
