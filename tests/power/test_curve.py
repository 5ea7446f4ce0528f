import numpy as np
import pandas as pd
import pytest

from wsf import WsfError
from wsf.power import PowerCurve

TRUE = PowerCurve([3, 5, 7, 9, 11, 12, 13, 25], [0, 160, 550, 1200, 1830, 1960, 2000, 2000])


def scada(rows=6000, scale=9.0, curve=TRUE):
    random = np.random.default_rng(0)
    speed = scale * random.weibull(2, rows)
    power = curve(speed + random.normal(0, 0.25, rows)) + random.normal(0, 8, rows)
    times = pd.date_range("2024-01-01", periods=rows, freq="10min")
    return pd.DataFrame({"time": times, "wind_speed": speed, "power": power})


def test_a_table_is_straight_between_its_points_and_zero_outside():
    curve = PowerCurve([4, 8, 20], [100, 900, 900])
    np.testing.assert_array_equal(curve([3.9, 4, 6, 20, 20.1, np.nan]), [0, 100, 500, 900, 0, np.nan])


def test_three_speeds_give_the_cubic():
    curve, speeds = PowerCurve.from_speeds(3, 12, 25, 2000), np.linspace(3, 12, 1000)
    assert curve(speeds) == pytest.approx(2000 * (speeds**3 - 27) / (1728 - 27), abs=1)
    assert list(curve([2.9, 12, 25, 25.1])) == [0, 2000, 2000, 0]


@pytest.mark.parametrize("given", [(12, 3, 25, 2000), (3, 12, 11, 2000), (3, 12, np.nan, 2000), (3, 12, 25, 0)])
def test_impossible_speeds_are_refused(given):
    with pytest.raises(WsfError, match=r"must rise in that order|above zero"):
        PowerCurve.from_speeds(*given)


@pytest.mark.parametrize(
    "text",
    [
        "wind_speed,power\n2.5,0\n10,1500\n25,1500\n",
        "Power (MW),Wind speed (km/h),Ct\n0,9,0.8\n1.5,36,0.7\n1.5,90,0.1\n\n",
        "Windgeschwindigkeit [m/s];Leistung [kW]\r\n2,5;0\r\n10;1500\r\n25;1500",
    ],
)
def test_files_are_read_in_their_units(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    found = PowerCurve.read(tmp_path / "curve.csv").to_frame().to_numpy()
    assert found == pytest.approx(np.array([[2.5, 0], [10, 1500], [25, 1500]]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("3,0 12,2000 8,700", "point 3 has 8 m/s after 12. Sort"),
        ("3,0 25,2000 25,0", "give each speed once"),
        ("3,-5 12,2000", "Point 1 .* negative power, -5"),
        ("-3,0 12,2000", "Point 1 .* negative wind speed"),
        ("3,0 8, 12,2000", "Point 2 .* no number for its power"),
        ("3,0 8,lots 12,2000 25,2000", "Point 2 .* no number for its power"),
        ("3,0 12,0", "Every power"),
        ("0,10 12,2000", "with no wind"),
        ("12,2000", "at least two points"),
    ],
)
def test_bad_tables_are_refused_by_file_and_point(tmp_path, rows, message):
    (tmp_path / "curve.csv").write_text("\n".join(["wind_speed,power", *rows.split(), ""]))
    with pytest.raises(WsfError, match=f"curve.csv: .*{message}"):
        PowerCurve.read(tmp_path / "curve.csv")


def test_a_fit_sees_through_stops_curtailment_and_a_frozen_anemometer():
    data = scada()
    fault = np.random.default_rng(1).random(len(data))
    data.loc[fault < 0.15, "power"] = -4
    data.loc[(fault > 0.15) & (fault < 0.45), "power"] = data["power"].clip(upper=800)
    data.loc[fault > 0.97, "wind_speed"] = 0.3
    data.loc[(fault > 0.96) & (fault < 0.97), "power"] = 32767
    speeds = np.arange(0, 30, 0.1) + 0.05
    assert PowerCurve.fit(data)(speeds) == pytest.approx(TRUE(speeds), abs=45)


def test_a_fit_finds_a_cut_out_and_a_storm_ramp():
    stops = PowerCurve.fit(scada(scale=13, curve=PowerCurve([3, 12, 20], [0, 2000, 2000])))
    assert stops([19, 21]) == pytest.approx([2000, 0], abs=20)
    ramp = PowerCurve([3, 12, 20, 26], [0, 2000, 2000, 400])
    assert PowerCurve.fit(scada(scale=13, curve=ramp))([15, 23, 27]) == pytest.approx([2000, 1200, 0], abs=70)


def test_a_fit_takes_the_cut_out_and_the_unit_it_is_given():
    data = scada(1500).rename(columns={"power": "Output (W)"})
    curve = PowerCurve.fit(data, power_column="Output", cut_out=22)
    assert curve([21.9, 22.1]) == pytest.approx([2, 0], abs=0.02)


def test_a_fit_warns_if_the_records_never_reach_rated_power(caplog):
    PowerCurve.fit(scada(1500, scale=4))
    assert "still rising" in caplog.text


def test_a_fit_refuses_too_little_and_asks_which_column():
    with pytest.raises(WsfError, match="too short for a power curve"):
        PowerCurve.fit(scada(10))
    with pytest.raises(WsfError, match="Give --power-column: 'power', 'Power 2'"):
        PowerCurve.fit(scada(100).assign(**{"Power 2": 1.0, "Reactive power": 1.0}))
