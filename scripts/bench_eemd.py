"""Time causal EEMD: the compiled engine beside PyEMD on one core, and on two cores beside one.

Run as `python scripts/bench_eemd.py` on an idle machine. Both engines get the same windows of the built-in sample
and the same trials, IMFs and sifts. Each figure is the best of several interleaved rounds.
"""

import argparse
import os
import tempfile
from collections.abc import Callable
from time import perf_counter, process_time

import numpy as np
from numba.core import config

from wsf.data import read
from wsf.decomposition import EEMD

KEEP = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=2048, help="windows per round of the compiled engine")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine: CPU time, and one core only")
    args = parser.parse_args()
    clock = process_time if args.cpu_time else perf_counter

    compiled, peer = EEMD(), EEMD(engine="pyemd")
    speed = read("sample:mast")["wind_speed"].dropna().to_numpy()
    origins = np.linspace(compiled.window - 1, len(speed) - 1, args.windows).astype(int)
    few = origins[:: max(1, len(origins) // 3)][:3]

    os.environ["WSF_CACHE_MB"] = "0"
    # Also compiles the one engine and imports the other, outside the timing.
    difference = np.abs(compiled.trailing(speed, few[:1], KEEP) - peer.trailing(speed, few[:1], KEEP)).max()

    def seconds(eemd: EEMD, rows: np.ndarray, threads: int = 1, cached: bool = False) -> float:
        config.NUMBA_NUM_THREADS = threads
        os.environ["WSF_CACHE_MB"] = "1000" if cached else "0"
        start = clock()
        eemd.trailing(speed, rows, KEEP)
        return (clock() - start) / len(rows)

    times: dict[str, float] = {}
    runs: dict[str, Callable[[], float]] = {
        "PyEMD, one core": lambda: seconds(peer, few),
        "compiled, one core": lambda: seconds(compiled, origins),
        "compiled, two cores": lambda: seconds(compiled, origins, threads=2),
        "one core, filling the cache": lambda: seconds(compiled, origins, cached=True),
        "read from the cache": lambda: seconds(compiled, origins, cached=True),
    }
    if args.cpu_time:
        del runs["compiled, two cores"]
    for _ in range(args.rounds):
        with tempfile.TemporaryDirectory() as folder:
            os.environ["WSF_CACHE_DIR"] = folder
            for name, run in runs.items():
                times[name] = min(times.get(name, np.inf), run())

    print(f"{compiled.window} values, {compiled.trials} trials, {compiled.imfs} IMFs, {compiled.sifts} sifts")
    print(f"largest difference between the engines: {difference:.1e} m/s")
    for name, time in times.items():
        print(f"{name:<29}{time * 1e3:10.3f} ms a window{times['PyEMD, one core'] / time:9.0f}x PyEMD")
    if not args.cpu_time:
        print(f"two cores over one: {times['compiled, one core'] / times['compiled, two cores']:.2f}x")


if __name__ == "__main__":
    main()
