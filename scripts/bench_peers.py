"""Score other libraries' models by the protocol of bench_accuracy.py, on one thread; docs/accuracy.md describes it.

    python scripts/bench_peers.py FILE=TEST_FROM... --peers ridge,lightgbm,nhits,tide

Beside wsf, it needs `pip install lightgbm==4.7.0 neuralforecast==3.3.0`, best in an environment of its own. The ridge
regression needs neither. Each peer is fitted once, on the rows before the test period, to the last 48 speeds, the
direction, the temperature if there is one, and the hour. Its CPU time covers fitting, forecasting and scoring, but not
importing its library. The networks are seeded, but their figures can differ by a percent or two between machines.
"""

import logging
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import accuracy_protocol as protocol  # first, as it sets the number of threads
from accuracy_protocol import HISTORY, HORIZON, LEVELS, outcomes, scored_origins, with_error_quantiles

# isort: split
import numpy as np
import pandas as pd

HELD_OUT = 0.15
CLOCK = ["hour_sin", "hour_cos"]

# The mean `(origin, lead)` and the quantiles `(origin, lead, level)`, from the test period's scored origins.
Forecast = tuple[np.ndarray, np.ndarray]


def inputs(data: pd.DataFrame) -> pd.DataFrame:
    """Return the series that every peer reads. A gap holds the last value before it."""
    measured = data.filter(["wind_speed", "temperature"])
    if "wind_direction" in data:
        measured["east"] = np.sin(np.radians(data.wind_direction))
        measured["north"] = np.cos(np.radians(data.wind_direction))
    phase = 2 * np.pi * (data.time.dt.hour + data.time.dt.minute / 60) / 24
    return measured.ffill().fillna(0).assign(hour_sin=np.sin(phase), hour_cos=np.cos(phase))


def features(data: pd.DataFrame) -> np.ndarray:
    """Return `(row, feature)`: past speeds, the other sensors and their changes, the hour, and the speed's spread."""
    series = inputs(data)
    speed = series.pop("wind_speed")
    columns = [speed.shift(lag) for lag in range(HISTORY)]
    for name, values in series.items():
        columns.append(values)
        if name not in CLOCK:
            columns.extend(values.diff(span) for span in (1, 3, 12, 24))
    columns.extend(speed.rolling(span).std() for span in (6, 24))
    return np.nan_to_num(np.column_stack(columns))


def training_origins(speed: np.ndarray, test_start: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the origins to fit on and the held-out ones. They have every lead measured, and share no target."""
    origins = scored_origins(speed[:test_start], HISTORY)
    origins = origins[~np.isnan(outcomes(speed, origins)).any(axis=1)]
    fitted, held_out = np.split(origins, [int((1 - HELD_OUT) * len(origins))])
    return fitted[:-HORIZON], held_out


def ridge(data: pd.DataFrame, test_start: int) -> Forecast:
    """One linear regression for all leads. It has nothing to stop, so it is fitted on the held-out rows too."""
    from sklearn.linear_model import Ridge

    speed, table = data.wind_speed.to_numpy(), features(data)
    training = np.concatenate(training_origins(speed, test_start))
    targets = outcomes(speed, training)
    regression = Ridge(alpha=10).fit(table[training], targets)
    mean = regression.predict(table[scored_origins(speed, test_start)])
    return mean.clip(0), with_error_quantiles(mean, targets - regression.predict(table[training]))


def boosted_trees(data: pd.DataFrame, test_start: int) -> Forecast:
    """A LightGBM model for each lead, on the change from the latest speed."""
    from lightgbm import LGBMRegressor, early_stopping

    speed, table = data.wind_speed.to_numpy(), features(data)
    (fitted, held_out), tested = training_origins(speed, test_start), scored_origins(speed, test_start)
    mean, errors = np.empty((len(tested), HORIZON)), np.empty((len(held_out), HORIZON))
    for column, lead in enumerate(protocol.LEADS):
        change = speed[lead:] - speed[:-lead]
        trees = LGBMRegressor(
            n_estimators=600,
            learning_rate=0.05,
            num_leaves=15,
            min_child_samples=50,
            colsample_bytree=0.5,
            n_jobs=1,
            verbose=-1,
        )
        stop = early_stopping(30, verbose=False)
        trees.fit(table[fitted], change[fitted], eval_X=table[held_out], eval_y=change[held_out], callbacks=[stop])
        mean[:, column] = speed[tested] + trees.booster_.predict(table[tested], num_threads=1)
        errors[:, column] = change[held_out] - trees.booster_.predict(table[held_out], num_threads=1)
    return mean.clip(0), with_error_quantiles(mean, errors)


def network(name: str, sizes: dict[str, Any], data: pd.DataFrame, test_start: int) -> Forecast:
    """One of neuralforecast's networks, on the quantile loss. Its mean is the mean of its quantiles."""
    import neuralforecast
    from neuralforecast.losses.pytorch import MQLoss

    for chatty in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning")
    series = inputs(data)
    training = series.iloc[:test_start]
    table = ((series - training.mean()) / training.std()).rename(columns={"wind_speed": "y"})
    table = table.assign(unique_id=0, ds=np.arange(len(data)), available_mask=data.wind_speed.notna().astype(float))
    loss = MQLoss(quantiles=LEVELS.tolist())
    model = getattr(neuralforecast.models, name)(
        h=HORIZON,
        input_size=HISTORY,
        hist_exog_list=[column for column in series if column not in ("wind_speed", *CLOCK)],
        futr_exog_list=CLOCK,
        scaler_type="identity",
        loss=loss,
        learning_rate=0.003,
        windows_batch_size=256,
        inference_windows_batch_size=1024,
        max_steps=2000,
        val_check_steps=25,
        early_stop_patience_steps=4,
        accelerator="cpu",
        devices=1,
        logger=False,
        enable_model_summary=False,
        enable_progress_bar=False,
        **sizes,
    )
    rows = neuralforecast.NeuralForecast([model], freq=1).cross_validation(
        table, n_windows=None, step_size=1, val_size=int(HELD_OUT * test_start), test_size=len(data) - test_start
    )
    rows = rows[rows.cutoff.isin(scored_origins(data.wind_speed.to_numpy(), test_start))].sort_values(["cutoff", "ds"])
    scaled = np.sort(rows[[name + suffix for suffix in loss.output_names]].to_numpy(float))
    quantiles = (training.wind_speed.mean() + training.wind_speed.std() * scaled).clip(0)
    quantiles = quantiles.reshape(-1, HORIZON, len(LEVELS))
    return quantiles.mean(axis=2), quantiles


# The networks are smaller than neuralforecast's defaults, which overfit one site's record.
NHITS = {"mlp_units": [[32, 32]] * 3, "dropout_prob_theta": 0.1}
TIDE = {"hidden_size": 48, "decoder_output_dim": 16, "temporal_decoder_dim": 32, "layernorm": False}

# Each peer's library, and its forecast.
PEERS: dict[str, tuple[str, Callable[[pd.DataFrame, int], Forecast]]] = {
    "ridge": ("sklearn.linear_model", ridge),
    "lightgbm": ("lightgbm", boosted_trees),
    "nhits": ("neuralforecast", partial(network, "NHITS", NHITS)),
    "tide": ("neuralforecast", partial(network, "TiDE", TIDE)),
}


def measure(peer: str, data: pd.DataFrame, test_start: int) -> dict[str, float]:
    """Return one peer's figures at one site."""
    start = time.process_time()
    figures = protocol.score(data.wind_speed.to_numpy(), test_start, *PEERS[peer][1](data, test_start))
    return figures | {"cpu_seconds": time.process_time() - start}


if __name__ == "__main__":
    parser = protocol.site_parser(__doc__)
    parser.add_argument("--peers", default=",".join(PEERS), help="some of %(default)s")
    options = parser.parse_args()
    peers = options.peers.split(",")
    for peer in peers:
        if peer not in PEERS:
            parser.error(f"There is no peer {peer!r}. Choose among {', '.join(PEERS)}.")
        try:
            import_module(PEERS[peer][0])
        except ModuleNotFoundError as error:
            parser.error(f"The peer {peer} needs {error.name}. Install it, or leave the peer out of --peers.")
    rows = {
        (peer, site): measure(peer, data, test_start)
        for site, data, test_start in protocol.read_sites(options.sites)
        for peer in peers
    }
    print(pd.DataFrame(rows).T.round(4).to_string())
