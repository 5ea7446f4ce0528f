"""Score models on sites by one fixed protocol, on one thread; docs/accuracy.md describes it.

    python scripts/bench_accuracy.py FILE=TEST_FROM... --models auto,swlstm-gpr
    python scripts/bench_accuracy.py FILE=TEST_FROM... --ingredients

The second form leaves the test periods out, and scores the last quarter of the rest with `auto`'s own networks, less
one ingredient at a time. bench_peers.py scores other libraries by the same protocol.
"""

import time
from typing import get_args

from accuracy_protocol import HORIZON, LEVELS, read_sites, score, scored_origins, site_parser  # first: it sets threads

# isort: split
import pandas as pd

import wsf
from wsf.learners.auto.settings import Ingredient

INGREDIENTS = {
    "defaults": {},
    **{f"without {name}": {"learner.without": [name]} for name in get_args(Ingredient)},
    "untrained networks": {"training.max_epochs": 0},
    "two members": {"learner.members": 2},
    "no calibration": {"calibration.window": 0},
    "a half-life of a year": {"learner.half_life": 365},
}


def measure(data, test_start, model, settings):
    """Return one backtest's figures. Its CPU time covers fitting, forecasting and wsf's scoring, persistence's too."""
    test_from, start = data.time.iloc[test_start], time.process_time()
    result = wsf.backtest(data, [model], HORIZON, test_from=test_from, device="cpu", settings=settings)
    seconds = time.process_time() - start
    table = result.forecasts  # made a second time, to be scored as the peers' are

    speed = data.wind_speed.to_numpy()
    origins = data.time.iloc[scored_origins(speed, test_start)]
    table = table[(table.model == model) & table.origin.isin(origins)].sort_values(["origin", "lead"])
    mean = table["mean"].to_numpy().reshape(len(origins), HORIZON)
    quantiles = table[[f"q{level:g}" for level in LEVELS]].to_numpy(float).reshape(*mean.shape, -1)
    return score(speed, test_start, mean, quantiles) | {"cpu_seconds": seconds}


if __name__ == "__main__":
    parser = site_parser(__doc__)
    parser.add_argument("--models", default="auto")
    parser.add_argument("--ingredients", action="store_true")
    options = parser.parse_args()
    rows = {}
    # As with the peers, imports are not timed.
    wsf.Forecaster(device="cpu", settings={"training.max_epochs": 1}).fit(wsf.read("sample:mast")[:600])
    for site, data, test_start in read_sites(options.sites):
        cases = {model: (model, {}) for model in options.models.split(",")}
        if options.ingredients:
            data, test_start = data.iloc[:test_start], test_start * 3 // 4
            cases = {name: ("auto", {"learner.weights": None} | settings) for name, settings in INGREDIENTS.items()}
        for label, (model, settings) in cases.items():
            rows[label, site] = measure(data, test_start, model, settings)
    figures = pd.DataFrame(rows).T
    print(figures.round(4).to_string())
    if options.ingredients:
        rise = figures.crps.unstack(sort=False)
        rise = 100 * (rise / rise.iloc[0] - 1)
        print("\nRise in CRPS, %", rise.assign(mean=rise.mean(axis=1)).round(2).to_string(), sep="\n")
