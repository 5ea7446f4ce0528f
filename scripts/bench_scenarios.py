"""How often the 90% interval of the scenarios' 24-hour mean holds, for forecasts made at every midnight.

python scripts/bench_scenarios.py HOURLY_FILE TEST_FROM [--model auto]
"""

import argparse
import logging

import numpy as np
import pandas as pd

import wsf

HORIZON, SCENARIOS = 24, 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("test_from", type=pd.Timestamp)
    parser.add_argument("--model", default="auto")
    args = parser.parse_args()
    logging.getLogger("wsf").setLevel(logging.ERROR)
    data, random = wsf.read(args.file), np.random.default_rng(0)
    model = wsf.Forecaster(args.model, HORIZON).fit(data[data.time < args.test_from])
    complete = data.wind_speed.rolling(HORIZON + 1).count().shift(-HORIZON) == HORIZON + 1
    held = []
    for row in np.flatnonzero(complete & (data.time >= args.test_from) & (data.time.dt.hour == 0)):
        paths = model.predict(data[: row + 1]).sample(SCENARIOS, seed=int(row)).to_numpy()
        kinds = {
            "scenarios": paths,
            "independent leads": random.permuted(paths, axis=1),
            "added quantiles": np.sort(paths),
        }
        outcome = data.wind_speed[row + 1 : row + 1 + HORIZON].mean()
        held.append({name: 0.05 <= (own.mean(axis=0) < outcome).mean() <= 0.95 for name, own in kinds.items()})
    for name, share in pd.DataFrame(held).mean().items():
        print(f"{name}: {share:.1%} of {len(held)} days")


if __name__ == "__main__":
    main()
