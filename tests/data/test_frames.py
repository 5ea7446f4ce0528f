import numpy as np
import pandas as pd
import pytest

import wsf
from wsf.data.recent import plain_tail

HOUR = pd.Timedelta("1h")
SHAPES = {
    "time as the index": lambda frame: frame.set_index("time"),
    "an index without a name": lambda frame: frame.set_index("time").rename_axis(None),
    "another order": lambda frame: frame[frame.columns[::-1]],
    "an integer column": lambda frame: frame.astype({"pressure": int}),
    "nullable columns": lambda frame: frame.convert_dtypes(),
    "objects": lambda frame: frame.astype({"pressure": object}),
    "times as text": lambda frame: frame.astype({"time": str}),
    "a column of remarks": lambda frame: frame.assign(remark="ok"),
    "old row numbers": lambda frame: frame.reset_index(),
}


def clean(target="speed"):
    rng = np.random.default_rng(0)
    columns = {"time": pd.date_range("2024-01-01", periods=500, freq="h", unit="us")}
    columns |= {"power": rng.uniform(0, 2000, 500)} if target == "power" else {}
    columns |= {"wind_speed": rng.gamma(4, 2, 500), "wind_direction": rng.uniform(0, 360, 500)}
    return pd.DataFrame(columns | {"pressure": rng.integers(980, 1030, 500).astype(float)})


@pytest.mark.parametrize("target", ["speed", "power"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_shape_of_a_table_does_not_change_what_is_read(shape, target):
    frame = clean(target)
    shaped = SHAPES[shape](frame)
    pd.testing.assert_frame_equal(wsf.read(shaped, target=target), frame)
    tail = plain_tail(shaped, 50, HOUR, target)
    assert (tail is None) == (shape in ("objects", "times as text", "a column of remarks"))
    if tail:
        assert list(tail.covariates) == list(frame.columns[2:])
        np.testing.assert_array_equal([tail.target, *tail.covariates.values()], frame.iloc[-50:, 1:].T)


def test_sites_may_be_in_the_index_or_be_numbers():
    long = pd.concat([clean().assign(site=name) for name in ("1", "2")])
    expected = wsf.read(long)
    assert list(expected) == ["time", "site", "wind_speed", "wind_direction", "pressure"]
    numbered = long.astype({"site": int})
    for shaped in (long.set_index(["site", "time"]), numbered, numbered.rename(columns={"site": "turbine"})):
        pd.testing.assert_frame_equal(wsf.read(shaped), expected)


def test_the_tail_leaves_to_the_reader_what_that_would_change():
    assert plain_tail(clean().rename(columns={"wind_direction": "wd"}), 50, HOUR) is None
    for value in (-3.0, 9999.0, 1e9):
        frame = clean("power")
        frame.loc[498, "power"] = value
        assert plain_tail(frame, 50, HOUR, "power") is None
