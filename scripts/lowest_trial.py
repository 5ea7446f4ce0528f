"""Use each of wsf's dependencies once, through wsf. scripts/check_lowest runs this at their lowest versions."""

import faulthandler
import sys
import tempfile
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import wsf
from wsf.cli.main import main

HORIZON, ROWS = 6, 1200
FEW_EPOCHS = {"training.max_epochs": 1, "training.epoch_size": 512}
# Between them they use PyWavelets, GPyTorch, scikit-learn, statsmodels, Numba and splines of several degrees.
MODELS = {
    "ar-qr": {},
    "auto": FEW_EPOCHS,
    "swlstm-gpr": FEW_EPOCHS | {"learner.sequence": 4},
    "wt-dbn-qr": FEW_EPOCHS | {"learner.pretrain_epochs": 1, "learner.hidden": [8], "learner.detail_hidden": [6]},
    "eemd-ar": {"front.window": 32},
    "svr": {},
    "arma": {},
}
EXPORTED = ["auto", "swlstm-gpr", "wt-dbn-qr", "ar-qr"]


def mast() -> pd.DataFrame:
    return wsf.read("sample:mast", step="1h").head(ROWS)


def read_formats(folder: Path) -> None:
    table = mast()[["time", "wind_speed"]]
    table.to_csv(folder / "mast.csv", index=False)
    table.to_parquet(folder / "mast.parquet")
    table.to_excel(folder / "mast.xlsx", index=False)
    grid = table.set_index("time").to_xarray()
    grid.to_netcdf(folder / "mast-3.nc", engine="scipy")
    grid.to_netcdf(folder / "mast-4.nc", engine="h5netcdf")
    for path in folder.iterdir():
        found = wsf.read(path)
        np.testing.assert_array_equal(found["time"], table["time"], path.name)
        np.testing.assert_allclose(found["wind_speed"], table["wind_speed"], rtol=1e-6, err_msg=path.name)


def fit_and_forecast(name: str, data: pd.DataFrame, folder: Path, weather: str | None = None) -> wsf.Forecaster:
    model = wsf.Forecaster(name, HORIZON, device="cpu", settings=MODELS[name]).fit(data, weather=weather, out=folder)
    mean = model.predict(data, weather=weather).mean
    assert np.isfinite(mean).all()
    np.testing.assert_array_equal(wsf.load(folder).predict(data, weather=weather).mean, mean)
    return model


def use_model(name: str, folder: Path) -> None:
    model = fit_and_forecast(name, mast(), folder)
    if name in EXPORTED:
        model.export_onnx(folder / "model.onnx")  # fails unless onnxruntime gives wsf's own forecasts


def use_weather(folder: Path) -> None:
    fit_and_forecast("auto", wsf.read("sample:station").head(3 * ROWS), folder, "sample:station-weather")


def use_commands(folder: Path) -> None:
    data, scored, run = (str(folder / name) for name in ("mast.csv", "backtest", "run"))
    mast().to_csv(data, index=False)
    common = [data, "--horizon", "6h", "--device", "cpu"]
    assert main(["inspect", data]) == 0
    assert main(["backtest", *common, "--model", "auto,ar-qr", "--training.max_epochs", "1", "--out", scored]) == 0
    assert Path(scored, "report.html").stat().st_size
    assert main(["train", *common, "--model", "ar", "--out", run]) == 0
    assert main(["forecast", run, data]) == 0
    assert main(["tune", *common, "--model", "ar", "--trials", "14", "--out", str(folder / "search")]) == 0


def passes(label: str, step: Callable[[Path], None]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        try:
            step(Path(folder))
        except Exception:
            traceback.print_exc()
            print(f"FAILED: {label}", flush=True)
            return False
    print(f"passed: {label}", flush=True)
    return True


def trial() -> int:
    steps: dict[str, Callable[[Path], None]] = {"read": read_formats}
    steps |= {name: partial(use_model, name) for name in MODELS}
    steps |= {"auto with weather": use_weather, "commands": use_commands}
    failed = sum(not passes(label, step) for label, step in steps.items())
    print(f"{len(steps) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    faulthandler.enable()
    sys.exit(trial())
