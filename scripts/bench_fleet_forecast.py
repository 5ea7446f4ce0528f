"""Time a fleet's live forecast by one shared `auto`, on one thread, beside an earlier wsf and neuralforecast's NHITS.

    python scripts/bench_fleet_forecast.py --earlier FOLDER --peer PEER_PYTHON

FOLDER is a checkout of the earlier wsf, and PEER_PYTHON the interpreter of an environment that has neuralforecast.
Each contender fits its own model. Then, in turns, a new process loads it and forecasts all sites several times, each
time with one more row. The first of those forecasts is what a scheduled `wsf forecast` pays. Times are CPU seconds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from bench_fleet import fleet

CALLS, TURNS = 6, 9
COMMON = f"""
import json, logging, sys, time, warnings
import pandas as pd

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)
task, path, table = sys.argv[1], sys.argv[2], pd.read_parquet(sys.argv[3])

def timed(load, rows=None):
    start = time.process_time()
    predict = load()
    seconds, times = [time.process_time() - start], table.time.unique()
    for stop in range(len(times) - {CALLS}, len(times)):
        history = table[table.time.between(times[0 if rows is None else stop + 1 - rows], times[stop])]
        start = time.process_time()
        predict(history)
        seconds.append(time.process_time() - start)
    print(json.dumps(seconds))
"""
WSF = """
import wsf

if task == "fit":
    settings = {"training.max_epochs": 1, "sites.shared": True}
    wsf.Forecaster("auto", 24, device="cpu", settings=settings).fit(table).save(path)
else:
    load = wsf.load  # which imports torch
    timed(lambda: lambda history, model=load(path): model.predict(history).to_frame())
"""
NHITS = """
from neuralforecast import NeuralForecast
from neuralforecast.losses.pytorch import MQLoss
from neuralforecast.models import NHITS

table = table.ffill()
names = {"id_col": "site", "time_col": "time", "target_col": "wind_speed"}
model = NHITS(
    h=24, input_size=48, loss=MQLoss(quantiles=[k / 20 for k in range(1, 20)]), mlp_units=3 * [[32, 32]], max_steps=5,
    hist_exog_list=["wind_direction", "temperature"], valid_batch_size=1024, accelerator="cpu", logger=False,
    enable_progress_bar=False, enable_model_summary=False,
)
if task == "fit":
    peer = NeuralForecast([model], freq="10min")
    peer.fit(table, **names)
    peer.save(path, save_dataset=False)
else:
    timed(lambda: NeuralForecast.load(path).predict, rows=48)
"""


def run(contender, *arguments):
    """Run a contender's program in a new process, and return the last line that it prints."""
    python, program, source = contender
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(source)}
    command = [python, "-P", "-c", COMMON + program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout.strip().rpartition("\n")[2]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--earlier", metavar="FOLDER", type=Path)
    parser.add_argument("--peer", metavar="PEER_PYTHON")
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--days", type=int, nargs="+", default=[46, 118], help="of 10-minute history at each site")
    args = parser.parse_args()
    here = Path(__file__).parents[1].resolve()
    contenders = {"wsf": (sys.executable, WSF, here)}
    if args.earlier:
        contenders["The earlier wsf"] = (sys.executable, WSF, args.earlier.resolve())
    if args.peer:
        contenders["NHITS, from 48 rows"] = (args.peer, NHITS, here)

    with tempfile.TemporaryDirectory() as folder:
        data, models = Path(folder, "fleet.parquet"), {name: Path(folder, f"{name}.wsf") for name in contenders}
        fleet(3, 365).groupby("site").head(200 * 144).to_parquet(data)
        for name, contender in contenders.items():
            run(contender, "fit", models[name], data)
        print("| Days of history | Forecaster | Loading, s | First forecast, s | Ratio | Later ones, s | Ratio |")
        print("|--:|---|--:|--:|--:|--:|--:|")
        for days in args.days:
            fleet(args.sites, days).to_parquet(data)
            seconds = {name: [] for name in contenders}
            for _ in range(TURNS):
                for name, contender in contenders.items():
                    seconds[name].append(json.loads(run(contender, "forecast", models[name], data)))
            runs = {name: np.array(turns) for name, turns in seconds.items()}
            medians = {name: (np.median(own[:, 1]), np.median(own[:, 2:])) for name, own in runs.items()}
            for name, own in medians.items():
                cells = (f"{value:.2f} | {value / ours:.1f}x" for value, ours in zip(own, medians["wsf"], strict=True))
                print(f"| {days} | {name} | {np.median(runs[name][:, 0]):.2f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
