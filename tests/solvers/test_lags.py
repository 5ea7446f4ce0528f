import numpy as np
import pytest
from statsmodels.tsa.stattools import pacf as oracle
from support import fitted, wind

from wsf.solvers.pacf import pacf, significant_lags


def lags_1_and_4(rows=1500):
    values = np.random.default_rng(2).normal(size=rows)
    for row in range(4, rows):
        values[row] += 0.4 * values[row - 1] - 0.5 * values[row - 4]
    return values


def test_pacf_is_statsmodels():
    np.testing.assert_allclose(pacf(lags_1_and_4(), 12), oracle(lags_1_and_4(), 12, method="ywm")[1:], atol=1e-9)


def test_pacf_is_not_shrunk_by_gaps():
    values = lags_1_and_4(20_000)
    gappy = np.where(np.random.default_rng(0).random(len(values)) < 0.3, np.nan, values)
    np.testing.assert_allclose(pacf(gappy, 6), pacf(values, 6), atol=0.03)
    assert {1, 4} <= set(significant_lags(gappy, 6))


@pytest.mark.parametrize("selection", ["pacf", "genetic-svr", "genetic-gpr"])
def test_selection_finds_the_lags_that_matter_from_training_rows_alone(selection):
    data = wind(700).assign(wind_speed=10 + lags_1_and_4(700))
    record = fitted("ar", data, learner__selection=selection)._model.pipelines["default"].record
    assert {1, 4} <= set(record["lags"])
    assert len(record["lags"]) < 8
    data.loc[560:, "wind_speed"] = wind(700).wind_speed
    again = fitted("ar", data, learner__selection=selection)._model.pipelines["default"].record
    assert (again["lags"], again.get("lag_sets")) == (record["lags"], record.get("lag_sets"))
    if selection != "pacf":
        errors = [entry["rmse"] for entry in record["lag_sets"]]
        assert len(errors) == 3
        assert errors == sorted(errors)
        assert record["lag_sets"][0]["lags"] == record["lags"]
