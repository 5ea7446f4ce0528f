"""Time `wsf.read` against `pandas.read_csv` given the right options, and show how it grows with the rows.

    python scripts/bench_read.py [--years 10] [--repeats 3]

The files hold 10-minute rows of 30 columns. Times are the best of the repeats, in CPU seconds over all threads.
Memory is the peak of a fresh process over what it holds after its imports (not measured on Windows).
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from wsf.data import read

# Separator, decimal mark and time format.
STYLES = {"ISO, commas": (",", ".", "%Y-%m-%d %H:%M:%S"), "day first, decimal commas": (";", ",", "%d.%m.%Y %H:%M")}


def write_file(path: Path, years: float, style: str) -> int:
    """Write a mast's record under a title, and return its number of rows."""
    separator, decimal, spelling = STYLES[style]
    rng = np.random.default_rng(0)
    times = pd.date_range("2010-01-01", periods=int(years * 365.25 * 144), freq="10min")
    names = [f"Spd{height}m{kind}" for height in range(20, 140, 20) for kind in ("", "Std", "Max", "Min")]
    names += ["Dir118m", "Dir78m", "T2m", "RH2m", "P2m"]
    values = pd.DataFrame((8 * rng.weibull(2, (997, len(names)))).round(2))
    cells = values.to_csv(sep=separator, decimal=decimal, header=False, index=False).splitlines()
    with path.open("w", encoding="utf-8") as file:
        file.write(f"Mast 7\n{separator.join(['Timestamp', *names])}\n")
        file.writelines(f"{stamp}{separator}{cells[i % 997]}\n" for i, stamp in enumerate(times.strftime(spelling)))
    return len(times)


def peak_megabytes() -> float:
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(reader: str, path: Path, style: str, repeats: int) -> tuple[float, float]:
    """Return the best seconds and the first run's megabytes."""
    separator, decimal, spelling = STYLES[style]
    before, seconds, megabytes = peak_megabytes(), [], []
    for _ in range(repeats):
        start = time.process_time()
        if reader == "wsf":
            read(path)
        else:
            pd.read_csv(path, skiprows=1, sep=separator, decimal=decimal, parse_dates=[0], date_format=spelling)
        seconds.append(time.process_time() - start)
        megabytes.append(peak_megabytes() - before)
    return min(seconds), megabytes[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--years", type=float, default=10)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    # Each job has a process of its own, the writing too, as a child starts with its parent's peak of memory.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mast.csv")
        for style in STYLES:
            print(f"{style}\n{'rows':>10}{'wsf s':>9}{'pandas s':>10}{'ratio':>7}{'wsf MB':>9}{'pandas MB':>11}")
            costs = []
            for years in (args.years / 10, args.years):
                rows = pool.submit(write_file, path, years, style).result()
                ours, theirs = (
                    pool.submit(measure, name, path, style, args.repeats).result() for name in ("wsf", "pandas")
                )
                times = f"{ours[0]:>9.2f}{theirs[0]:>10.2f}{ours[0] / theirs[0]:>7.2f}"
                print(f"{rows:>10,}{times}{ours[1]:>9.0f}{theirs[1]:>11.0f}")
                costs.append(ours)
            seconds, memory = np.divide(costs[1], costs[0])
            print(f"Ten times the rows cost wsf {seconds:.1f} times the time and {memory:.1f} times the memory.\n")


if __name__ == "__main__":
    main()
