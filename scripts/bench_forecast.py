"""Live forecasts of `auto` beside neuralforecast's NHITS, on one thread.

    python scripts/bench_forecast.py PEER_PYTHON

PEER_PYTHON is the interpreter of an environment that has neuralforecast.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import wsf

CALLS, MONTH = 96, 31 * 144

PEER = f"""
import logging, sys, time, warnings
import numpy as np, pandas as pd
from neuralforecast import NeuralForecast
from neuralforecast.losses.pytorch import MQLoss
from neuralforecast.models import NHITS

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)
table = pd.read_parquet(sys.argv[1]).ffill().rename(columns={{"time": "ds", "wind_speed": "y"}}).assign(unique_id=0)
model = NHITS(
    h=24, input_size=48, loss=MQLoss(quantiles=[k / 20 for k in range(1, 20)]), mlp_units=3 * [[32, 32]], max_steps=5,
    hist_exog_list=["wind_direction", "temperature"], accelerator="cpu", logger=False, enable_progress_bar=False,
    enable_model_summary=False,
)
peer = NeuralForecast([model], freq="10min")
peer.fit(table[:-{CALLS}])
seconds = []
for stop in range(len(table) - {CALLS}, len(table)):
    history = table[stop - 48 : stop]
    start = time.perf_counter()
    peer.predict(history)
    seconds.append(time.perf_counter() - start)
print(np.median(seconds), np.mean(seconds[1:]))
"""


def warm_predicts(model, table, rows):
    """Return the median and the mean seconds of calls that each have one more value than the last, up to `rows`."""
    seconds = []
    for stop in range(len(table) - CALLS, len(table)):
        history = table.iloc[len(table) - rows : stop]
        start = time.perf_counter()
        model.predict(history)
        seconds.append(time.perf_counter() - start)
    return np.median(seconds), np.mean(seconds[1:])


def process(*command):
    """Return the least of three runs' seconds."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    year = wsf.read("sample:mast")
    decade = pd.concat([year] * 10, ignore_index=True)
    decade["time"] = pd.date_range(end=year.time.iloc[-1], periods=len(decade), freq="10min")
    model = wsf.Forecaster("auto", 24, device="cpu", settings={"training.max_epochs": 1}).fit(year.iloc[:40_000])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model.save(folder / "auto.wsf")
        year.tail(MONTH).to_parquet(folder / "month.parquet")
        year.tail(MONTH).to_csv(folder / "month.csv", index=False)
        decade.to_csv(folder / "decade.csv", index=False)
        peer = subprocess.run([sys.argv[1], "-c", PEER, folder / "month.parquet"], check=True, capture_output=True)
        peer_median, peer_mean = map(float, peer.stdout.splitlines()[-1].split())
        median, mean = warm_predicts(model, decade, model.history + CALLS)
        month, ten_years = (warm_predicts(model, decade, rows)[0] for rows in (MONTH, len(decade)))
        command = (sys.executable, "-m", "wsf", "forecast", folder / "auto.wsf")
        short, long = (process(*command, folder / f"{span}.csv") for span in ("month", "decade"))
        importing = process(sys.argv[1], "-c", "import neuralforecast")
    print("| Work | Seconds | Beside | Seconds | Ratio |\n|---|--:|---|--:|--:|")
    for work, ours, beside, theirs in (
        ("A warm `predict`, median", median, "NHITS's `predict`", peer_median),
        ("A warm `predict`, mean", mean, "NHITS's `predict`", peer_mean),
        ("`wsf forecast`, whole process", short, "Importing neuralforecast", importing),
        ("`predict` from a month", month, "From ten years", ten_years),
        ("`wsf forecast` from a month", short, "From ten years of CSV", long),
    ):
        print(f"| {work} | {ours:.3g} | {beside} | {theirs:.3g} | {theirs / ours:.1f}x |")
