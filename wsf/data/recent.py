"""The end of a long, clean table, without reading all of it: a live forecast needs no more."""

from functools import lru_cache

import numpy as np
import pandas as pd

from wsf.data.columns import power
from wsf.data.columns.companions import companions
from wsf.data.columns.table import frame_table
from wsf.data.frames import is_clean, parsed_times, sensor_names
from wsf.data.notes import Notes
from wsf.data.options import TARGETS, ReadOptions
from wsf.data.records import OWN_NAMES
from wsf.data.selection import select_columns
from wsf.data.series import UNNAMED_SITE, Series
from wsf.errors import WsfError

# Within these bounds `read` changes no value. They are tighter than its own, so that any doubt goes to it.
_PLAIN = {"wind_speed": (0.0, 60.0), "wind_direction": (0.0, 360.0), "temperature": (-80.0, 55.0)}
_PLAIN_YEARS = (np.datetime64("1900"), np.datetime64("2100"))
_PLAIN_EXTRA = (-998.0, np.finfo(float).max)


def plain_tail(table: object, rows: int, step: pd.Timedelta, target: str = "speed") -> Series | None:
    """Return the last `rows` rows as `read` and `split_sites` would, or None if it takes them to tell.

    The table must hold one site, and its last rows must be the latest, on the grid, and end in a measured value of
    `target`, which is "speed" or "power".
    """
    if not isinstance(table, pd.DataFrame) or len(table) < 2 or not is_clean(table, target):
        return None
    table = pd.DataFrame(table)  # without the attrs, which each column would copy
    times, names = parsed_times(table), _plain_names(tuple(table.columns), target)
    if times is None or names is None or table.index.nlevels > 1 or table.index.name not in (None, "time"):
        return None
    stamps = times.to_numpy(f"datetime64[{times.unit}]")  # in UTC
    earlier, latest = stamps[:-rows].view(np.int64), stamps[-rows:]
    if not _PLAIN_YEARS[0] < latest[0] < _PLAIN_YEARS[1] or (np.diff(latest) != step.to_timedelta64()).any():
        return None
    if len(earlier) and earlier.max() >= latest.view(np.int64)[0]:
        return None
    times, columns = times[-rows:], {}
    for name in names:
        column = table[name]
        if column.dtype.kind not in "fiub":
            return None
        columns[name] = np.asarray(column.array[-rows:].to_numpy(dtype=float, na_value=np.nan))
        low, high = _PLAIN.get(name, _PLAIN_EXTRA)
        if ((columns[name] < low) | (columns[name] > high)).any():
            return None
    values = columns.pop(TARGETS[target])
    if np.isnan(values[-1]) or (target == "power" and not power.is_plain(values)):
        return None
    return Series(UNNAMED_SITE, times if times.tz is None else times.tz_convert("UTC"), step, values, columns)


@lru_cache(maxsize=64)
def _plain_names(names: tuple[object, ...], target: str) -> tuple[str, ...] | None:
    """Return the columns of values in the order of `read`, or None if it might give one a role under another name."""
    values = [name for name in names if name != "time"]
    model = pd.DataFrame(1.0, range(2), pd.Index(values)).assign(time=pd.date_range("2000-01-01", periods=2))
    options = ReadOptions(target=target)
    table = frame_table(model)
    try:
        chosen = select_columns(table, options, Notes())
    except WsfError:
        return None
    taken = [column.name for column in (chosen.target, chosen.speed, chosen.direction, chosen.temperature) if column]
    if chosen.site or chosen.vendor.name or companions(table) or not {*taken} <= {*OWN_NAMES, TARGETS[target]}:
        return None
    return (*dict.fromkeys(taken), *sensor_names(model, options))
