"""Time `wsf train` on a fleet with one single-threaded worker and with two, and measure what one site costs.

Run it on an idle Linux or macOS machine with two cores or more: python scripts/bench_fleet.py [--serial]
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import wsf
from wsf.fleet.cluster import ONE_THREAD

TARGET = 1.6
MB = 1e6


def fleet(sites, days):
    """The sample's last `days`, with a scale and turbulence of its own for each site."""
    sample = wsf.read("sample:mast").tail(days * 144)
    random = np.random.default_rng(0)
    tables = []
    for site in range(sites):
        factor = random.uniform(0.85, 1.15) * random.lognormal(0, 0.03, len(sample))
        tables.append(sample.assign(site=f"t{site:02}", wind_speed=(sample["wind_speed"] * factor).round(2)))
    return pd.concat(tables, ignore_index=True)


def train(data, model, out, *options):
    """Return the seconds of the whole command, from starting Python to the saved model."""
    command = [sys.executable, "-m", "wsf", "train", data, "--model", model, "--device", "cpu", "--out", out, *options]
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started


def site_costs(model, days, folder):
    """Return one site's costs in a process that has already fitted one, as a worker has."""
    site = fleet(1, days)
    wsf.Forecaster(model, device="cpu").fit(site.tail(1000), out=folder / "warm")
    started = time.process_time()
    wsf.Forecaster(model, device="cpu").fit(site, out=folder / "site")
    fitted, loaded = time.process_time(), wsf.load(folder / "site")
    asked = time.process_time()
    loaded.predict(site)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    state = next(iter(loaded._model.pipelines.values())).fitted.state
    return {
        "training, CPU s": fitted - started,
        "loading, CPU s": asked - fitted,
        "a first forecast, CPU s": time.process_time() - asked,
        "a worker's peak memory, MB": peak / MB,
        "its table in memory, MB": site.memory_usage(deep=True).sum() / MB,
        "its model in memory, MB": sum(array.nbytes for array in state.values()) / MB,
        "model.wsf, MB": (folder / "site/model.wsf").stat().st_size / MB,
        "the run folder, MB": sum(path.stat().st_size for path in (folder / "site").rglob("*") if path.is_file()) / MB,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=50)
    parser.add_argument("--days", type=int, default=60, help="of 10-minute data at each site of the fleet")
    parser.add_argument("--cost-days", type=int, default=365, help="at the site whose costs are measured")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--serial", action="store_true", help="time a single-threaded run without Ray too")
    args = parser.parse_args()
    os.environ.update(ONE_THREAD)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # First, so that both timed runs find the compiled kernels and the libraries' files in their caches.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            costs = process.submit(site_costs, args.model, args.cost_days, folder).result()
        print(f"One site: {args.model}, {args.cost_days} days of 10-minute data, 24 leads, one thread")
        for what, value in costs.items():
            print(f"  {what:<28}{value:9.2f}", flush=True)
        if args.sites < 2:
            return

        fleet(args.sites, args.days).to_parquet(data := folder / "fleet.parquet")
        runs = {"1 worker": ["--workers", "1"], "2 workers": ["--workers", "2"]} | (
            {"no Ray": []} if args.serial else {}
        )
        print(f"{args.sites} sites of {args.days} days, start-up included")
        seconds = {}
        for label, options in runs.items():
            seconds[label] = train(data, args.model, folder / label, *options)
            print(f"  {label:<28}{seconds[label]:7.1f} s", flush=True)
        print(
            f"Two workers are {seconds['1 worker'] / seconds['2 workers']:.2f} times as fast as one (target {TARGET})"
        )
        first, *others = (wsf.load(folder / label).validation for label in runs)
        if not all(first.equals(other) for other in others):
            sys.exit("The runs' validation scores differ.")
        print("Their validation scores are the same.")


if __name__ == "__main__":
    main()
