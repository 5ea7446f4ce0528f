"""Score pretrained, auto and ar by the length of the site's record, and plot it; docs/accuracy.md describes the method.

    python scripts/bench_record_length.py FILE=TEST_FROM... --out docs/record-length.png

The files are hourly, with at least a year before their test periods.
"""

import argparse
import logging
from contextlib import suppress

from accuracy_protocol import HISTORY, HORIZON, LEVELS, crps  # first, as it sets the number of threads

# isort: split
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import wsf

LENGTHS = {"2 days": 2, "4 days": 4, "1 week": 7, "1 month": 30, "3 months": 91, "1 year": 365, "all": None}
MODELS = {"auto": "#0072B2", "pretrained": "#D55E00", "ar": "#777777"}
FITS, ORIGINS = 3, 240
COLUMNS = [f"q{level:g}" for level in LEVELS]


def record(data, last_row, days):
    """Return the rows that a site with that many `days` of measurements has at `last_row`."""
    return data.iloc[0 if days is None else max(last_row + 1 - 24 * days, 0) : last_row + 1]


def forecasts(data, origins, model, days):
    """Return `(origin, lead, level)`. The model is fitted anew before each part of the origins."""
    found = []
    for part in np.array_split(origins, FITS):
        forecaster = wsf.Forecaster(model, HORIZON, device="cpu")
        if model != "pretrained":
            forecaster.fit(record(data, part[0] - 1, days))
        found += [forecaster.predict(record(data, row, days)).to_frame()[COLUMNS].to_numpy() for row in part]
    return np.stack(found)


def skills(data, test_from):
    """Return the CRPS skill by model and length. A model that refuses so short a record has none."""
    speed, start = data.wind_speed, int(data.time.searchsorted(test_from))
    later = pd.concat([speed.shift(-lead) for lead in range(1, HORIZON + 1)], axis=1)
    rows = np.flatnonzero(speed.rolling(HISTORY).count().eq(HISTORY))
    rows = np.sort(
        np.random.default_rng(0).choice(rows[(rows >= start) & (rows < len(data) - HORIZON)], ORIGINS, False)
    )
    changes = later.sub(speed, axis=0).iloc[: start - HORIZON].quantile(LEVELS).to_numpy().T
    observed = later.iloc[rows].to_numpy()
    reference = crps(np.maximum(speed.to_numpy()[rows, None, None] + changes, 0), observed)
    found = pd.DataFrame(np.nan, list(LENGTHS), list(MODELS))
    for label, days in LENGTHS.items():
        for model in MODELS:
            with suppress(wsf.WsfError):
                found.loc[label, model] = 1 - (crps(forecasts(data, rows, model, days), observed) / reference).mean()
    return found


def plot(skill, whole_days):
    figure = Figure(figsize=(7, 3.8), dpi=110, layout="constrained")
    axes, days = figure.subplots(), [length or whole_days for length in LENGTHS.values()]
    for model, colour in MODELS.items():
        axes.plot(days, 100 * skill[model], "o-", color=colour, label=model)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.text(days[0], 0.4, "persistence")
    axes.set(xscale="log", xlabel="Length of the site's record", ylabel="CRPS skill over persistence (%)")
    axes.set_xticks(days, list(LENGTHS))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sites", nargs="+", metavar="FILE=TEST_FROM")
    parser.add_argument("--out", required=True)
    options = parser.parse_args()
    logging.getLogger("wsf").setLevel(logging.ERROR)  # every short history would draw a warning
    tables, lengths = [], []
    for site in options.sites:
        path, _, date = site.rpartition("=")
        data = wsf.read(path)
        tables.append(skills(data, pd.Timestamp(date)))
        lengths.append((pd.Timestamp(date) - data.time.iloc[0]).days)
        print(path, tables[-1].round(4).to_string(), sep="\n", flush=True)
    mean = sum(tables) / len(tables)
    print("Mean", mean.round(4).to_string(), sep="\n")
    plot(mean, np.mean(lengths)).savefig(options.out)
