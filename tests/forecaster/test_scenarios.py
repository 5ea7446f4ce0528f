from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import fitted, turbine, wind

import wsf
from wsf.cli.main import main

HORIZON = 12


def farm(rows=4000):
    """The sites a and b have nearly the same wind, and c has its own."""
    near = wind(rows).assign(wind_speed=lambda table: 0.8 * table.wind_speed + 0.2 * wind(rows, 1).wind_speed)
    return pd.concat([wind(rows).assign(site="a"), near[200:].assign(site="b"), wind(rows, 2).assign(site="c")])


@cache
def model(name="ar", **more):
    return fitted(name, farm(), HORIZON, **more)


@pytest.mark.parametrize("target", ["speed", "power"])
def test_scenarios_reproduce_each_leads_quantiles(target):
    data = turbine(wind(2000))
    forecast = fitted("ar", data, HORIZON, target=target).predict(data)
    paths = forecast.sample(40_000)
    assert paths.index.equals(forecast.mean.index)
    width = forecast.interval().eval("upper - lower").max()
    for level in (0.05, 0.3, 0.5, 0.95):
        np.testing.assert_allclose(paths.quantile(level, axis=1), forecast.quantile(level), atol=0.025 * width)
    assert target == "speed" or (paths.min().min(), paths.max().max()) == (0, 2000)


@pytest.mark.parametrize(("name", "more"), [("ar", {}), ("ar", {"sites__shared": True}), ("auto", {}), ("gpr", {})])
def test_leads_and_sites_vary_together_as_the_errors_do(name, more):
    paths = model(name, **more).predict(farm()).sample(4000)
    a, b, c = (paths.loc[site].to_numpy() for site in "abc")
    # The wind's anomaly decays by 0.85 a step, which gives these two correlations between its errors.
    assert np.corrcoef(a[0], a[1])[0, 1] == pytest.approx(0.65, abs=0.1)
    assert np.corrcoef(a[-2], a[-1])[0, 1] == pytest.approx(0.85, abs=0.07)
    assert np.corrcoef(a[5], b[5])[0, 1] > 0.85
    assert abs(np.corrcoef(a[5], c[5])[0, 1]) < 0.3


def test_the_interval_of_a_mean_over_the_leads_holds():
    data = wind(7000)
    trained, inside = fitted("ar", data[:3000], HORIZON, calibration__window=0), []
    for origin in range(3000, 6980, 12):
        low, high = trained.predict(data[: origin + 1]).sample(400).mean().quantile([0.05, 0.95])
        inside.append(low <= data.wind_speed[origin + 1 : origin + 1 + HORIZON].mean() <= high)
    assert 0.85 < np.mean(inside) < 0.95


def test_a_seed_gives_the_same_scenarios_after_saving_and_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model().save("model.wsf")
    farm().to_csv("data.csv", index=False)
    assert main(["forecast", "model.wsf", "data.csv", "--scenarios", "20", "--seed", "3", "--out", "s.parquet"]) == 0
    written, forecast = pd.read_parquet("s.parquet"), model().predict(farm())
    assert list(written.columns[:7]) == ["site", "model", "origin", "time", "lead", "s0", "s1"]
    np.testing.assert_allclose(written.iloc[:, 5:], forecast.sample(20, seed=3), atol=1e-6)
    assert not np.allclose(forecast.sample(20, seed=4), forecast.sample(20, seed=3))


def test_a_site_that_the_model_has_not_seen_borrows_the_dependence_between_leads_alone():
    data = pd.concat([wind().assign(site="a"), wind().assign(site="new")])
    paths = model("ar", sites__shared=True).predict(data).sample(4000)
    assert np.corrcoef(paths.loc["new"].iloc[-2:])[0, 1] > 0.7
    assert abs(np.corrcoef(paths.loc["new"].iloc[5], paths.loc["a"].iloc[5])[0, 1]) < 0.1


def test_a_released_file_and_a_bad_count_are_refused():
    released = Path(__file__).parent / "released" / "format-1"
    with pytest.raises(wsf.WsfError, match=r"cannot give scenarios.*Train it again"):
        wsf.load(released / "arma.wsf").predict(released / "history.csv").sample(10)
    for count in (0, 2.5, 10**9):
        with pytest.raises(wsf.WsfError, match="number of scenarios"):
            model().predict(farm()).sample(count)
