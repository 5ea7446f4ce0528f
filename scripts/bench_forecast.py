"""Live forecasts of `auto` beside neuralforecast's NHITS, on one thread.

    python scripts/bench_forecast.py PEER_PYTHON

PEER_PYTHON is the interpreter of an environment that has neuralforecast.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import wsf

CALLS, TURNS, MONTH = 384, 16, 31 * 144

PEER = f"""
import logging, sys, time, warnings
import pandas as pd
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
print("ready", flush=True)
for left in sys.stdin:
    history = table[: -int(left)][-48:]
    start = time.perf_counter()
    peer.predict(history)
    print("seconds", time.perf_counter() - start, flush=True)
"""


def warm_predicts(path, table, peer):
    """Return the seconds of calls that each have one more value than the last, by length of history and for the peer.

    They take turns, a few calls at a time, so that a change in the machine's speed falls on all alike. The
    order rotates, so that no length always follows the peer.
    """
    lengths = {"enough": wsf.load(path).lookback + CALLS, "month": MONTH, "decade": len(table)}
    models, seconds = {name: wsf.load(path) for name in lengths}, {name: [] for name in (*lengths, "peer")}
    order = deque(lengths.items())
    for turn in np.arange(CALLS, 0, -1).reshape(TURNS, -1):
        order.rotate()
        for name, rows in order:
            for left in turn:
                history = table.iloc[-rows:-left]
                start = time.perf_counter()
                models[name].predict(history)
                seconds[name].append(time.perf_counter() - start)
        for left in turn:
            print(left, file=peer.stdin, flush=True)
            seconds["peer"].append(float(next(line for line in peer.stdout if line.startswith("seconds")).split()[1]))
    return {name: np.array(values[1:]) for name, values in seconds.items()}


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
    logging.disable(logging.WARNING)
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
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.argv[1], "-c", PEER, folder / "month.parquet"], **pipes) as peer:
            if "ready\n" not in peer.stdout:
                sys.exit("The peer did not start.")
            calls = warm_predicts(folder / "auto.wsf", decade, peer)
        median = {name: np.median(seconds) for name, seconds in calls.items()}
        command = (sys.executable, "-m", "wsf", "forecast", folder / "auto.wsf")
        short, long = (process(*command, folder / f"{span}.csv") for span in ("month", "decade"))
        importing = process(sys.argv[1], "-c", "import neuralforecast")
    print("| Work | Seconds | Beside | Seconds | Ratio |\n|---|--:|---|--:|--:|")
    for work, ours, beside, theirs in (
        ("A warm `predict`, median", median["enough"], "NHITS's `predict`", median["peer"]),
        ("A warm `predict`, mean", calls["enough"].mean(), "NHITS's `predict`", calls["peer"].mean()),
        ("The same from a month, median", median["month"], "NHITS's `predict`", median["peer"]),
        ("`wsf forecast`, whole process", short, "Importing neuralforecast", importing),
        ("`predict` from a month", median["month"], "From ten years", median["decade"]),
        ("`wsf forecast` from a month", short, "From ten years of CSV", long),
    ):
        print(f"| {work} | {ours:.3g} | {beside} | {theirs:.3g} | {theirs / ours:.1f}x |")
