"""Reading a weather model's forecasts: a table with the time that each row is for, and perhaps its run's issue time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wsf.data.columns import roles
from wsf.data.columns.table import Column, Table
from wsf.data.formats.sources import Source, about, source_list, tables_of
from wsf.data.joining import row_times
from wsf.data.notes import Notes, quote
from wsf.data.options import ReadOptions
from wsf.data.records import Records, extract
from wsf.data.series import DIRECTION, SPEED, TEMPERATURE, Series, nanoseconds
from wsf.data.times.clocks import NO_TIME
from wsf.data.weather_runs import WeatherRuns
from wsf.errors import WsfError

# These match a column's name without case or punctuation.
_ISSUED = re.compile(
    r"(?:forecast|model)?(?:issued?|init|initiali[sz]ation|run|ref|reference|base|analysis|origin|created|cycle)"
    r"(?:at|on)?(?:date|time|datetime|timestamp)?(?:utc)?"
)
_COMPONENT = re.compile(r"(\d*m?)([uv])(?:grd|wind|componentofwind)?(\d*m?)")
_LEAD = re.compile(r"(?:forecast)?(?:lead|step|horizon)(?:time)?(?:h|hours?)?")


def attach_weather(sites: Sequence[Series], source: Source) -> list[Series]:
    """Give each site its rows of the weather table, or all of them if the table names no sites."""
    notes = Notes()
    tables = []
    for each in source_list(source):
        for part in tables_of(each, ReadOptions(), notes):
            with about(part.label or "The weather table"):
                tables.append(_rows(part.open(), sites[0].times.tz is not None, notes))
    if len({("issued" in table, "site" in table) for table in tables}) != 1:
        raise WsfError("The weather tables differ: give all or none of them an issue time, and a site column.")
    table = pd.concat(tables, ignore_index=True)
    if "issued" not in table:
        notes.warn(
            "The weather table has no issue time, so all of it counts as known at every origin. "
            "Scores are then an upper bound on what real forecasts would give."
        )
    if "site" not in table or (len(sites) == 1 and table["site"].nunique() == 1):
        by_site = dict.fromkeys((series.site for series in sites), _runs(table))
    else:
        by_site = {str(site): _runs(rows) for site, rows in table.groupby("site")}
    attached = [replace(series, weather=by_site.get(series.site)) for series in sites]
    if not (covered := [series.site for series in attached if _overlaps(series)]):
        raise WsfError(
            f"The weather table, which runs from {pd.Timestamp(table['time'].min())} to "
            f"{pd.Timestamp(table['time'].max())}, covers none of the data. Check its times, and any site names."
        )
    if len(covered) < len(sites):
        lacking = next(series.site for series in sites if series.site not in covered)
        notes.warn(f"The weather table has nothing for {len(sites) - len(covered)} of the sites, such as {lacking!r}.")
    notes.emit()
    return attached


def _rows(table: Table, data_in_utc: bool, notes: Notes) -> pd.DataFrame:
    """Return the columns `time`, perhaps `issued` (both in nanoseconds) and `site`, and the values."""
    issue = next((column for column in table.columns if _ISSUED.fullmatch(column.key)), None)
    rest = replace(table, columns=[column for column in table.columns if column is not issue])
    pair = None if roles.named_speeds(rest) else _components(rest)
    options = ReadOptions(speed_column=pair[0].label, extra_columns=(pair[0].label, pair[1].label)) if pair else None
    # Read as a speed, a signed component would draw complaints of impossible values.
    records = extract(rest, options or ReadOptions(), Notes() if pair else notes)
    if records.stamps is None:
        lead = next((column for column in table.columns if _LEAD.fullmatch(column.key)), None)
        fix = f"the issue time plus {quote(lead.label)}" if issue and lead else "such as 2024-03-31 14:00"
        raise WsfError(f"It has no column of the times that the forecasts are for. Add valid_time: {fix}.")
    rows = pd.DataFrame({"time": _times(records, data_in_utc, notes), **_values(records, pair)})
    rows.index = records.time_cells.index
    if records.sites is not None:
        rows["site"] = np.asarray(records.sites, dtype=object)
    if issue:
        issued = extract(table, replace(options or ReadOptions(), time_column=issue.label), Notes())
        stamps = pd.Series(_times(issued, data_in_utc, notes), issued.time_cells.index)
        rows["issued"] = stamps.reindex(rows.index, fill_value=NO_TIME)
        if undated := int((rows["issued"] == NO_TIME).sum()):
            notes.warn(f"Skipped {undated} rows of the weather table that have no readable issue time.")
    speed = " and ".join(quote(column.label) for column in pair) if pair else quote(records.choices.speed_column)
    when = f"; issue time {quote(issue.label)}" if issue else ""
    notes.say(f"Read the weather: speed {speed}; time {', '.join(map(quote, records.choices.time_columns))}{when}.")
    keys = [key for key in ("issued", "time") if key in rows]
    rows = rows[(rows[keys] != NO_TIME).all(axis=1)]
    return rows.assign(**{key: rows[key] * 1000 for key in keys})


def _components(table: Table) -> tuple[Column, Column] | None:
    """Return the highest pair of eastward and northward wind columns, such as u100 and v100."""
    named = {(match[2], match[1] + match[3]): c for c in table.columns if (match := _COMPONENT.fullmatch(c.key))}
    heights = [height for axis, height in named if axis == "u" and ("v", height) in named]
    height = max(heights, key=lambda text: int(re.sub(r"\D", "", text) or 0), default=None)
    return None if height is None else (named["u", height], named["v", height])


def _values(records: Records, pair: tuple[Column, Column] | None) -> dict[str, np.ndarray]:
    found = records.values
    values = {SPEED: found[SPEED]}
    if pair:
        east, north = (found[column.label] for column in pair)
        values = {SPEED: np.hypot(east, north), "east": east, "north": north}
    elif DIRECTION in found:  # a direction says where the wind comes from
        angle = np.deg2rad(found[DIRECTION])
        values |= {"east": -found[SPEED] * np.sin(angle), "north": -found[SPEED] * np.cos(angle)}
    return values | ({TEMPERATURE: found[TEMPERATURE]} if TEMPERATURE in found else {})


def _times(records: Records, data_in_utc: bool, notes: Notes) -> np.ndarray:
    """Return microseconds on the data's clock."""
    assert records.stamps is not None
    offsets = not np.isnan(records.stamps.offset).all()
    if offsets and not data_in_utc:
        raise WsfError("Its times have a UTC offset, and the data's have none. Give the data's zone with --timezone.")
    if data_in_utc and not offsets:
        notes.warn("The weather table's times have no offset, and are taken as UTC.")
    return row_times(records, np.zeros(len(records.time_cells), np.int32), [records], offsets, ReadOptions(), notes)


def _runs(table: pd.DataFrame) -> WeatherRuns:
    keys = [key for key in ("issued", "time") if key in table]
    table = table.drop_duplicates().sort_values(keys)
    if (repeated := table.duplicated(keys)).any():
        fix = "Keep one ensemble member and one place" if len(keys) > 1 else "Name the column of issue times issue_time"
        time = pd.Timestamp(table["time"][repeated].iloc[0])
        raise WsfError(f"The weather table has several different forecasts for {time}. {fix}.")
    values = {name: table[name].to_numpy(float) for name in (SPEED, "east", "north", TEMPERATURE) if name in table}
    return WeatherRuns(
        table["issued"].to_numpy(np.int64) if len(keys) > 1 else None, table["time"].to_numpy(np.int64), values
    )


def _overlaps(series: Series) -> bool:
    if series.weather is None or not len(series.weather.times):
        return False
    first, last = nanoseconds(series.times[[0, -1]])
    return bool(series.weather.times.max() >= first and series.weather.times.min() <= last + pd.Timedelta("24h").value)
