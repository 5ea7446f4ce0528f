"""Time and memory of training `auto` with weather on a made-up farm, at two lengths of record.

python scripts/bench_weather_scaling.py [--sites 10] [--days 730]
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.signal import lfilter

HORIZON, RUN_LEADS, HOURS_BETWEEN_RUNS = 48, 66, 12


def made_up(sites: int, days: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return hourly speeds, and two runs a day of the wind at two heights."""
    random, hours = np.random.default_rng(0), days * 24
    times = pd.date_range("2022-01-01", periods=hours + RUN_LEADS, freq="h")
    regional = lfilter([1.2], [1, -0.98], random.normal(size=(2, len(times))))
    issued = np.arange(0, hours, HOURS_BETWEEN_RUNS).repeat(RUN_LEADS)
    leads = np.tile(np.arange(1, RUN_LEADS + 1), len(issued) // RUN_LEADS)
    data, weather = [], []
    for site in range(sites):
        wind = regional + lfilter([0.5], [1, -0.8], random.normal(size=regional.shape))
        data.append(pd.DataFrame({"time": times, "site": f"s{site}", "wind_speed": np.hypot(*wind)})[:hours])
        u, v = wind[:, issued + leads] + random.normal(0, 1 + leads / 48, (2, len(leads)))
        keys = {"site": f"s{site}", "issue_time": times[issued], "valid_time": times[issued + leads]}
        weather.append(pd.DataFrame(keys | {"u100": u, "v100": v, "u10": 0.7 * u - 0.1 * v, "v10": 0.7 * v + 0.1 * u}))
    return pd.concat(data), pd.concat(weather)


def measure(sites: int, days: int) -> tuple[float, float]:
    """Return the fit's CPU seconds, and the process's peak memory in GB."""
    import wsf
    import wsf.training  # its import is no part of the fit

    data, weather = made_up(sites, days)
    began = time.process_time()
    wsf.Forecaster("auto", HORIZON, device="cpu", settings={"sites.neighbours": True}).fit(data, weather=weather)
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=10)
    parser.add_argument("--days", type=int, default=730)
    args = parser.parse_args()
    seconds = []
    for days in (args.days // 10, args.days):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            cpu, memory = fresh.submit(measure, args.sites, days).result()
        seconds.append(cpu)
        print(f"{args.sites} sites, {2 * days} runs each: {cpu:.0f} CPU s, {memory:.2f} GB at most", flush=True)
    print(f"Ten times the runs take {seconds[1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
