"""The short cuts of a warm `predict` change no forecast."""

import numpy as np
import pandas as pd
import pytest
from support import fitted, values, wind

import wsf

CALIBRATED = {"calibration.window": 100, "calibration.every": 24}


def model():
    return wsf.Forecaster("ar", 3, settings=CALIBRATED).fit(wind().iloc[:400])


def test_a_corrected_past_is_calibrated_on_afresh():
    corrected, warm = wind(), model()
    corrected.loc[600:660:2, "wind_speed"] += 6
    before = values(warm.predict(wind()))
    after = values(warm.predict(corrected))
    np.testing.assert_array_equal(after, values(model().predict(corrected)))
    assert np.ptp(after[0]) > 1.5 * np.ptp(before[0])


@pytest.mark.parametrize(
    "changed",
    [
        lambda data: data,
        lambda data: data.drop(index=695),
        lambda data: pd.concat([data.tail(3), data.iloc[:-3]]),
        lambda data: data.assign(wind_speed=data.wind_speed.mask(data.index == 697, -999.0)),
        lambda data: data.assign(time=data.time.dt.as_unit("s")),
        lambda data: data.assign(time=data.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")),
    ],
    ids=["clean", "a missing row", "out of order", "a sentinel", "whole seconds", "a zone"],
)
def test_the_end_of_a_table_forecasts_as_the_table_read_in_full(changed):
    data, forecaster = changed(wind()), model()
    short_cut, in_full = forecaster.predict(data).to_frame(), forecaster.predict(data, at=data.time.max()).to_frame()
    pd.testing.assert_frame_equal(short_cut, in_full, check_dtype=False)


def test_times_that_the_reader_refuses_are_not_forecast_from():
    data = wind().assign(time=pd.date_range("2300-01-01", periods=len(wind()), freq="1h", unit="s"))
    with pytest.raises(wsf.WsfError, match="no readable time"):
        fitted("ar", wind()).predict(data)
