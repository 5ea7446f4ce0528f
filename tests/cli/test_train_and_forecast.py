import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support import VALUES, values, wind

import wsf
from wsf.cli.main import main
from wsf.forecaster.names import FRONTS, LEARNERS, UNCERTAINTY_LAYERS

TRAIN = "train data.csv --model ar --horizon 3 --out run"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds data.csv, check its status, and return what it printed."""
    monkeypatch.chdir(tmp_path)
    wind().to_csv("data.csv", index=False)

    def run(command, status=0):
        found = main(command.split())
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def test_train_forecast_and_export(cli):
    printed = cli("train data.csv --model swlstm-gpr --horizon 3h --out run --training.max_epochs=2 --learner.hidden 4")
    assert "persistence" in printed.out
    assert {path.name for path in Path("run").iterdir()} == {"config.yaml", "checkpoints", "tensorboard", "model.wsf"}
    cli("export run --format wsf --out site.wsf")
    expected = values(wsf.load("run").predict(wind()))
    for ending, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet), ("json", pd.read_json)):
        assert cli(f"forecast site.wsf data.csv --out f.{ending}").out == ""
        np.testing.assert_allclose(read(f"f.{ending}")[VALUES], expected, atol=1e-4)
    lines = cli("forecast run data.csv").out.splitlines()
    assert lines[2].split()[:4] == ["2021-03-30", "04:00", "1", f"{expected[0, 0]:.1f}"]


def test_the_saved_config_repeats_the_run_from_any_folder(cli, monkeypatch):
    cli("train data.csv --model bpnn --out run --seed 4 --step 2h --training.max_epochs 2 --learner.lags 1,2,5")
    saved = yaml.safe_load(Path("run/config.yaml").read_text())
    assert (saved["seed"], saved["learner"]["lags"], saved["training"]["patience"]) == (4, [1, 2, 5], 10)
    monkeypatch.chdir("run")
    cli("train --config config.yaml --out ../again")
    data = wsf.read("../data.csv", step="2h")
    np.testing.assert_array_equal(values(wsf.load("../again").predict(data)), values(wsf.load(".").predict(data)))


def test_a_run_is_never_overwritten_silently(cli):
    cli(TRAIN)
    Path("run/notes.txt").write_text("mine")
    before = Path("run/model.wsf").read_bytes()
    assert "--resume, replace it with --overwrite" in cli(TRAIN, 2).err
    assert "learner.lags = 10, not 4" in cli(f"{TRAIN} --resume --learner.lags 4", 2).err
    assert "other data" in cli(f"{TRAIN} --resume --step 2h", 2).err
    assert "too short" in cli(f"{TRAIN} --overwrite --learner.lags 690", 2).err
    assert Path("run/model.wsf").read_bytes() == before
    cli("train --resume --out run")
    cli(f"{TRAIN} --overwrite --learner.lags 4")
    assert wsf.load("run").settings["learner"]["lags"] == 4
    assert Path("run/notes.txt").read_text() == "mine"


def test_a_users_own_config_is_not_taken_for_a_run(cli):
    Path("run").mkdir()
    Path("run/config.yaml").write_text("mine: 1")
    assert "is not a training run" in cli(f"{TRAIN} --overwrite", 2).err
    assert Path("run/config.yaml").read_text() == "mine: 1"


def test_runs_without_a_name_get_new_folders(cli):
    for _ in range(2):
        cli("train data.csv --model ar")
    assert sorted(path.name for path in Path("runs").iterdir()) == ["ar", "ar-2"]


@pytest.mark.parametrize(
    ("data", "more", "message"),
    [
        (wind(30), "", "too short"),
        (wind(1), "", "too short|one row|step"),
        (wind().assign(wind_speed=4.2), "", "constant at 4.2 m/s"),
        (wind().assign(wind_speed=np.nan), "", "no usable speed|missing"),
        (wind(), "--horizon 900", "horizon of 900 steps is longer than the data"),
        (wind(), "--model arr", "Did you mean 'ar'"),
        (wind(), "--learner.lag 3", "Did you mean 'learner.lags'"),
        (wind(), "--horizn 3", "Did you mean '--horizon'"),
        (wind(), "--learner.lags", "needs a value"),
        (wind(), "--out data.csv", "is a file"),
        (None, "", "data.csv"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(cli, data, more, message):
    Path("data.csv").unlink() if data is None else data.to_csv("data.csv", index=False)
    printed = cli(f"{TRAIN} {more}", 2)
    errors = pd.Series([line for line in printed.err.splitlines() if line.startswith("wsf: error:")])
    assert list(errors.str.contains(message)) == [True], printed.err
    assert printed.out == ""
    assert not Path("run").exists()


def test_forecast_mistakes_are_named(cli):
    cli(TRAIN)
    wind(step="10min").to_csv("fine.csv", index=False)
    assert "Resample it with --step 1h" in cli("forecast run fine.csv", 2).err
    cli("forecast run fine.csv --step 1h")
    assert "horizon is set when a model is trained" in cli("forecast run data.csv --horizon 6h", 2).err
    assert "no model at nowhere" in cli("forecast nowhere data.csv", 2).err
    assert "not a .wsf file" in cli("forecast data.csv data.csv", 2).err
    assert ".parquet" in cli("forecast run data.csv --out f.txt", 2).err
    Path("run/model.wsf").unlink()
    assert "has not finished" in cli("forecast run data.csv", 2).err


def test_a_forecast_reads_the_column_and_the_unit_of_training(cli):
    speed = wind().wind_speed
    pd.DataFrame({"time": wind().time, "Spd40m": speed * 2, "Spd80m": speed * 3}).to_csv("data.csv", index=False)
    cli(f"{TRAIN} --speed-column Spd40m --unit knots --model persistence")
    for more, factor in (("", 0.514444), ("--unit knots", 0.514444), ("--unit m/s", 1)):
        assert ("unit knots" in cli(f"forecast run data.csv {more} --out f.json").err) == (not more)
        assert json.loads(Path("f.json").read_text())[0]["mean"] == pytest.approx(speed.iloc[-1] * 2 * factor, abs=1e-3)


def test_models_lists_every_part_and_a_models_settings(cli):
    starts = {line.split()[0] for line in cli("models").out.splitlines() if line}
    assert {*FRONTS, *LEARNERS, *UNCERTAINTY_LAYERS} <= starts
    assert "learner.hidden [50,50,10]" in " ".join(cli("models eemd-dbm").out.split())


def test_a_newcomers_first_guesses_are_answered(cli):
    assert "needs MODEL and then DATA" in cli("forecast data.csv", 2).err
    for name in ("ar", "swlstm-gpr"):
        assert f"wsf train DATA --model {name} --out RUN" in cli(f"forecast {name} data.csv", 2).err
    cli("train data.csv --model ar --horizon 3 --out ar")
    assert cli("forecast ar data.csv").out.startswith("ar from")


def test_help_is_a_command_too(cli, capsys):
    assert cli("help").out == cli("--help").out
    with pytest.raises(SystemExit):
        main(["help", "forecast"])
    assert capsys.readouterr().out.startswith("usage: wsf forecast")


def test_help_imports_no_torch():
    code = """
import contextlib, sys
from wsf.cli.main import COMMANDS, main
for words in [[], ["models"], *([name, "--help"] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main(words)
    assert "torch" not in sys.modules, words
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_slips_in_the_arguments_are_named_and_cost_no_data(cli):
    cli(TRAIN)
    before = Path("data.csv").read_bytes()
    for command in (
        "forecast run data.csv --out ./data.csv",
        "forecast run d*.csv --out data.csv",
        "forecast run sample:mast --weather data.csv --out data.csv",
        "export run --format onnx --calibrate-on data.csv --out data.csv",
        "decompose d*.csv --method wt --out data.csv",
    ):
        assert "would overwrite" in cli(command, 2).err
    assert Path("data.csv").read_bytes() == before
    assert "Name the model first" in cli("forecast data.csv run", 2).err
    assert "for --extra-columns" in cli("train data.csv --extra-columns Pressure", 2).err
    assert "a share (20%)" in cli("backtest data.csv --model ar --test-last 0.2", 2).err


def test_a_shared_model_s_pooled_scores_are_not_shown_as_each_site_s(cli):
    pd.concat([wind().assign(site=name) for name in "ab"]).to_csv("data.csv", index=False)
    rows = [line.split()[:3] for line in cli(f"{TRAIN} --sites.shared true").out.splitlines()[2:5]]
    assert rows == [["all", "2", "ar"], ["all", "2", "persistence"], []]


def test_the_built_in_weather_sample_trains_and_forecasts(tmp_path, capsys):
    sample = ["sample:station", "--weather", "sample:station-weather"]
    assert main(["train", *sample, "--model", "mos", "--horizon", "12", "--out", str(tmp_path)]) == 0
    assert main(["forecast", str(tmp_path), *sample, "--at", "2022-12-20T12:00"]) == 0
    assert "2022-12-21 00:00" in capsys.readouterr().out
