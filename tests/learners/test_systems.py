"""What is particular to single learners. The contract that they share is in `forecaster/test_contract.py`."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression
from support import fitted, quick, unfitted_learner, values, wind

import wsf


def skill(name, lead=3, **more):
    data = wind(2000)
    table = wsf.backtest(data, [name], 3, test_from=data.time[1500], settings=quick(name, **more)).forecasts.dropna()
    errors = (
        table[table.lead == lead].eval("error = (mean - observed) ** 2").groupby("model", observed=True).error.mean()
    )
    return 1 - np.sqrt(errors[name] / errors["persistence"])


def test_persistence_is_the_latest_value_with_the_spread_of_past_changes():
    speed = wind().wind_speed
    table = fitted("persistence").predict(wind()).to_frame()
    assert table["mean"].tolist() == [speed.iloc[-1]] * 3
    np.testing.assert_allclose(table["q0.9"], [speed.iloc[-1] + speed.diff(lead).quantile(0.9) for lead in (1, 2, 3)])


def test_climatology_is_the_distribution_of_all_speeds():
    table = fitted("climatology").predict(wind()).to_frame()
    np.testing.assert_allclose(
        table[["mean", "q0.25"]], [[wind().wind_speed.mean(), wind().wind_speed.quantile(0.25)]] * 3
    )


def test_ar_is_least_squares_on_the_training_rows():
    speed, origins = wind().wind_speed.to_numpy(), np.arange(3, 558)
    oracle = LinearRegression().fit(np.c_[speed[origins], speed[origins - 3]], speed[origins + 2])
    forecast = fitted("ar", learner__lags=[1, 4], learner__penalty=0).predict(wind())
    assert forecast.mean.iloc[1] == pytest.approx(oracle.predict([[speed[-1], speed[-4]]])[0])


def test_the_swlstm_has_the_papers_parameter_count():
    assert fitted("swlstm", horizon=1)._model.pipelines["default"].record["parameters"] == 8 * (10 + 8 + 1) + 8 + 1


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("swlstm-gpr", {}),
        ("swlstm", {"learner__output": "sigmoid", "learner__scaling": "minmax", "training__weight_decay": 0}),
        ("wt-dbn-qr", {}),
        ("modwt-dbm", {"learner__targets": "component"}),
        ("vc-sdae-elm", {}),
        ("modwt-sdae-elm", {}),
        ("sdae-elm", {"training__max_epochs": 0, "learner__pretrain_epochs": 20}),
        ("bpnn", {"learner__output": "level", "training__learning_rate": 0.03}),
    ],
)
def test_networks_learn_that_the_wind_reverts(name, more):
    assert skill(name, **{"training__max_epochs": 15, **more}) > 0.04


def test_fitting_components_together_beats_fitting_each_to_its_own():
    common = {"lead": 1, "front__boundary": "symmetric", "training__max_epochs": 10}
    assert skill("wt-bpnn", **common) > skill("wt-bpnn", learner__targets="component", **common)


def test_binary_units_train_on_inputs_in_the_unit_interval():
    paper = {"learner__units": "binary", "learner__scaling": "minmax", "learner__pretrain_optimizer": "sgd"}
    assert np.isfinite(values(fitted("wt-dbn-qr", learner__pretrain_rate=0.9, **paper).predict(wind()))).all()
    with pytest.raises(wsf.WsfError, match=r"set learner.scaling to minmax"):
        wsf.Forecaster("dbn", settings={"learner.units": "binary"})


def test_an_autoencoder_with_its_own_decoder_is_saved_and_loaded(tmp_path):
    tied, untied = (fitted("vc-sdae-elm", learner__tied=flag) for flag in (True, False))
    untied.save(tmp_path / "model.wsf")
    forecast = values(wsf.load(tmp_path / "model.wsf").predict(wind()))
    np.testing.assert_array_equal(forecast, values(untied.predict(wind())))
    assert not np.array_equal(forecast, values(tied.predict(wind())))


@pytest.mark.parametrize("pairs", ["trailing", "window"])
def test_gpr_is_scikit_learns_on_the_moving_window(pairs):
    settings = {"learner__lags": 2, "learner__selection": "none", "learner__mean": "constant", "learner__pairs": pairs}
    learner, task, run = unfitted_learner("gpr", **settings)
    learner.fit(task, run)
    state, speed = learner.state, wind().wind_speed.to_numpy()
    rows = np.arange(650 - 58, 650 - 2)  # those of a 60-value window that have both lags and all three targets
    signal, noise = state["0/variances"]
    kernel = RBF(state["0/lengthscales"] * state["0/scales"][0])
    oracle = GaussianProcessRegressor(kernel, alpha=noise / signal, optimizer=None)
    oracle.fit(np.c_[speed[rows], speed[rows - 1]], speed[rows[:, None] + [1, 2, 3]] - state["0/prior"][1])
    expected = oracle.predict([[speed[650], speed[649]]]) + state["0/prior"][1]
    np.testing.assert_allclose(learner.predict(task.windows, np.array([650])).mean, expected, atol=1e-6)


def test_gpr_can_refit_at_each_origin():
    paper = {"learner__pairs": "window", "learner__mean": "constant"}
    fixed, refitted = (
        values(fitted("ewt-gpr", learner__refit=flag, **paper).predict(wind())) for flag in (False, True)
    )
    assert 1e-3 < np.abs(fixed - refitted)[:, 0].max() < 1.0


def test_a_moving_window_shorter_than_the_horizon_is_refused():
    with pytest.raises(wsf.WsfError, match=r"Set learner.window to 70 or more"):
        fitted("gpr", horizon=50)
