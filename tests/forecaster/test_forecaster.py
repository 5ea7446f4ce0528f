import numpy as np
import pandas as pd
import pytest
from support import VALUES, fitted, values, wind

import wsf


def farm(**sites):
    return pd.concat([table.assign(site=name) for name, table in sites.items()], ignore_index=True)


@pytest.fixture(scope="module")
def model():
    return fitted("ar", wind().iloc[:400])


def test_the_table_has_the_contracts_columns(model):
    table = model.predict(wind()).to_frame()
    assert list(table.columns[:8]) == ["site", "model", "origin", "time", "lead", "mean", "q0.005", "q0.025"]
    assert list(table.columns[8:]) == [f"q{k / 20:g}" for k in range(1, 20)] + ["q0.975", "q0.995"]
    assert list(table.time) == list(pd.date_range(wind().time.iloc[-1], periods=4, freq="1h")[1:])


def test_a_forecasts_views_agree(model):
    forecast = model.predict(wind())
    table = forecast.to_frame().set_index("time")
    np.testing.assert_allclose(forecast.interval(0.8), table[["q0.1", "q0.9"]])
    np.testing.assert_allclose(forecast.quantile([0.25, 0.5]), table[["q0.25", "q0.5"]])
    pd.testing.assert_series_equal(forecast.mean, table["mean"])
    assert forecast.cdf(table["q0.3"].iloc[1]).iloc[1] == pytest.approx(0.3)
    np.testing.assert_allclose(forecast.pdf(np.arange(0, 30, 0.02)).sum(axis=1) * 0.02, 1, atol=0.02)
    assert "m/s" in forecast.plot().axes[0].get_ylabel()
    with pytest.raises(wsf.WsfError, match="between 0 and 1"):
        forecast.interval(90)


def test_at_ignores_later_rows(model):
    expected = values(model.predict(wind().iloc[:601]))
    for at in (wind().time[600], str(wind().time[600] + pd.Timedelta("20min"))):
        np.testing.assert_array_equal(values(model.predict(wind(), at=at)), expected)


def test_any_frame_of_the_right_shape_will_do(model):
    expected = values(model.predict(wind()))
    for data in (wind().set_index("time"), wind().set_index("time").wind_speed, wind()[["wind_speed", "time"]][::-1]):
        np.testing.assert_allclose(values(model.predict(data)), expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.drop(690),
        lambda table: pd.concat([table[-1:], table[:-1]]),
        lambda table: table.assign(wind_speed=table.wind_speed.mask(table.index == 698, 99.0)),
        lambda table: table.assign(time=table.time.dt.tz_localize("Etc/GMT-2")),
    ],
)
def test_the_short_cut_to_a_clean_tables_end_gives_what_the_reader_does(model, change):
    data = change(wind())
    read_whole = model.predict(data, at=data.time.max()).to_frame()
    pd.testing.assert_frame_equal(model.predict(data).to_frame(), read_whole)


def test_the_kept_spread_follows_the_history(model):
    calm, rough = wind(), wind()
    rough.loc[660:680, "wind_speed"] += 4 * (np.arange(21) % 2)
    first, changed, again = (values(model.predict(data)) for data in (calm, rough, calm))
    assert np.ptp(changed[0]) > 1.2 * np.ptp(first[0])
    np.testing.assert_array_equal(again, first)


def test_missing_latest_speeds_move_the_origin_back(model, caplog):
    data = wind()
    data.loc[697:, "wind_speed"] = np.nan
    assert model.predict(data).to_frame().origin[0] == data.time[696]
    assert "latest speeds are missing" in caplog.text
    with pytest.raises(wsf.WsfError, match=f"last origin before it is {data.time[696]}"):
        model.predict(data, at=data.time[698])


def test_short_history_leans_on_the_saved_calibration_and_says_so(model, caplog):
    model.predict(wind())
    assert not caplog.text
    model.predict(wind().tail(20))
    assert "calibration saved at training" in caplog.text


def test_an_origin_inside_the_training_period_is_no_test(model, caplog):
    model.predict(wind(), at=wind().time[200])
    assert "trained on data after" in caplog.text


@pytest.mark.parametrize(
    ("history", "at", "message"),
    [
        (wind(step="10min"), None, "step of 1h, but the data's step is 10min. Resample it with --step 1h"),
        (wind().tail(5), None, "needs 10 rows up to the origin, and there are 5"),
        (wind(), "2030-01-01", "outside the data"),
        (wind(), "2001-01-01", "outside the data"),
    ],
)
def test_unusable_history_is_refused(model, history, at, message):
    with pytest.raises(wsf.WsfError, match=message):
        model.predict(history, at=at)


def test_an_unfitted_model_says_so():
    with pytest.raises(wsf.WsfError, match="has not been fitted"):
        wsf.Forecaster("ar").predict(wind())


def test_each_site_gets_the_model_it_would_get_alone():
    sites = {"a": wind(seed=1), "b": wind(500, seed=2)}
    table = fitted("bpnn", farm(**sites)).predict(farm(**sites)).to_frame()
    for name, data in sites.items():
        np.testing.assert_array_equal(table[table.site == name][VALUES], values(fitted("bpnn", data).predict(data)))


def test_a_site_that_fails_does_not_stop_the_others(caplog):
    data = farm(good=wind(), stuck=wind().assign(wind_speed=3.0), brief=wind(20))
    model = fitted("ar", data)
    assert "'stuck': The wind speed is constant" in caplog.text
    assert "'brief': The series is too short" in caplog.text
    assert set(model.predict(data).to_frame().site) == {"good"}
    with pytest.raises(wsf.WsfError, match="no site 'brief'"):
        model.predict(data[data.site != "good"])


@pytest.mark.parametrize("name", ["ar", "wt-bpnn", "auto"])
def test_a_shared_model_learns_from_all_sites_and_serves_a_new_one(name, tmp_path):
    both, other = (fitted(name, farm(a=wind(seed=1), b=wind(seed=k)), sites__shared=True) for k in (2, 3))
    both.save(tmp_path / "shared.wsf")
    table = wsf.load(tmp_path / "shared.wsf").predict(farm(a=wind(), new=wind())).to_frame()
    np.testing.assert_array_equal(table[table.site == "a"][VALUES], table[table.site == "new"][VALUES])
    assert np.abs(values(other.predict(farm(a=wind()))) - table[VALUES][:3].to_numpy()).max() > 1e-3


def test_a_lookahead_model_is_named_and_cannot_be_exported(tmp_path):
    model = fitted("wt-ar", front__lookahead=True)
    assert set(model.predict(wind()).to_frame().model) == {"wt-ar (lookahead)"}
    with pytest.raises(wsf.WsfError, match="cannot be exported"):
        model.save(tmp_path / "model.wsf")
