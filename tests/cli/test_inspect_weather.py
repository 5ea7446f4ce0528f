import json

import numpy as np
import pandas as pd
import pytest
from weather_support import HOUR, START, forecasts, site

from wsf.cli.main import main
from wsf.data.formats.sources import SAMPLES


def inspected(capsys, *words):
    assert main(["inspect", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)["weather"]


def test_the_sample_station_is_described(capsys):
    found = inspected(capsys, "sample:station", "--weather", "sample:station-weather")
    assert (found["runs"], found["interval"], found["lead_hours"]) == (1520, "6h", [12, 24, 36])
    assert [each["name"] for each in found["variables"]] == [
        "wind_speed",
        "east",
        "north",
        "ens_mean",
        "ens_std",
        "gust",
    ]
    assert sum(gap["missing"] for gap in found["gaps"]) == 388 * 4 - 1520
    assert found["clock_shift"] is None
    runs = pd.read_csv(SAMPLES["sample:station-weather"], parse_dates=[0, 1])
    measured = pd.read_csv(SAMPLES["sample:station"], parse_dates=[0], index_col=0).wind_speed
    errors = (runs.wind_speed - runs.valid_time.map(measured)).groupby(runs.valid_time - runs.issue_time)
    assert [each["bias"] for each in found["errors"]] == pytest.approx(list(errors.mean()))
    assert [each["rmse"] for each in found["errors"]] == pytest.approx([1.46, 1.61, 1.80], abs=0.005)


@pytest.mark.parametrize("hours", [-8, -1, 1, 2, 24])
def test_a_shifted_clock_is_found_on_real_forecasts(hours, tmp_path, capsys):
    runs = pd.read_csv(SAMPLES["sample:station-weather"], parse_dates=[0, 1])
    runs[["issue_time", "valid_time"]] += hours * HOUR
    runs.to_parquet(tmp_path / "runs.parquet")
    found = inspected(capsys, "sample:station", "--weather", tmp_path / "runs.parquet")
    assert found["clock_shift"]["hours"] == -hours
    assert f"{'earlier' if hours > 0 else 'later'}: the rank correlation would rise" in found["notes"][-1]


def test_a_power_is_compared_by_rank_in_bands_of_leads(tmp_path, capsys):
    series = site()
    pd.DataFrame({"time": series.times, "power_kw": series.target**3}).to_csv(tmp_path / "farm.csv", index=False)
    forecasts(leads=range(1, 49)).to_csv(tmp_path / "runs.csv", index=False)
    errors = inspected(capsys, tmp_path / "farm.csv", "--target", "power", "--weather", tmp_path / "runs.csv")["errors"]
    assert [(each["first"], each["last"]) for each in errors] == [(first, first + 5) for first in range(1, 49, 6)]
    assert {each["rmse"] for each in errors} == {None}
    assert 1 > errors[0]["rank_correlation"] > errors[-1]["rank_correlation"] > 0.8


def test_weather_alone_shows_its_members_and_gaps(tmp_path, capsys):
    table = forecasts()
    table = table[table.issue_time.dt.hour.isin([0, 6]) & (table.issue_time != START + 48 * HOUR)][:-1]
    pd.concat([table.assign(member=k) for k in range(3)]).to_csv(tmp_path / "runs.csv", index=False)
    assert main(["inspect", "--weather", str(tmp_path / "runs.csv")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "Leads         17 from 0 to 48 h, 3 h apart" in lines
    assert "Members       3" in lines
    assert "Gaps          1 run missing in 1 gap; 1 run cut short" in lines
    assert "  between 2021-03-02 06:00 and 2021-03-03 06:00  1 run" in lines


def test_text_shows_each_leads_error_after_the_measurements(tmp_path, capsys):
    series = site()
    pd.DataFrame({"time": series.times, "wind_speed": series.target}).to_csv(tmp_path / "mast.csv", index=False)
    reanalysis = pd.DataFrame(
        {"time": series.times, "ws": series.target + np.resize([0, 1], len(series)), "\x1b[2J": 1}
    )
    reanalysis.to_csv(tmp_path / "weather.csv", index=False)
    assert main(["inspect", str(tmp_path / "mast.csv"), "--weather", str(tmp_path / "weather.csv")]) == 0
    text = capsys.readouterr().out
    assert "none: there is no issue time, a row every 1h" in text
    assert text.splitlines()[-1].split()[:3] == ["580", "+0.50", "0.71"]
    assert "\x1b" not in text


def test_an_unknown_sample_lists_them_all(capsys):
    assert main(["inspect", "sample:mats"]) == 2
    assert "sample:mast, sample:station, sample:station-weather" in capsys.readouterr().err
