"""The end of a long, clean table, without reading all of it: a live forecast needs no more."""

import numpy as np
import pandas as pd

from wsf.data.reader import is_clean
from wsf.data.series import DIRECTION, SPEED, TEMPERATURE, UNNAMED_SITE, Series

# Within these bounds `read` changes no value. They are tighter than its own, so that any doubt goes to it.
_PLAIN = {SPEED: (0.0, 60.0), DIRECTION: (0.0, 360.0), TEMPERATURE: (-80.0, 55.0)}
_PLAIN_YEARS = (np.datetime64("1900"), np.datetime64("2100"))
_PLAIN_EXTRA = (-998.0, np.finfo(float).max)


def plain_tail(table: object, rows: int, step: pd.Timedelta) -> Series | None:
    """Return the last `rows` rows as `read` and `split_sites` would, or None if it takes them to tell.

    The table must hold one site, and its last rows must be the latest, on the grid, and end in a measured speed.
    """
    if not isinstance(table, pd.DataFrame) or len(table) < 2 or not is_clean(table) or "site" in table:
        return None
    (_, time), *others = pd.DataFrame(table).items()  # without the attrs, which each column would copy
    times = pd.DatetimeIndex(time)
    stamps = times.to_numpy(f"datetime64[{times.unit}]")  # in UTC
    earlier, latest = stamps[:-rows].view(np.int64), stamps[-rows:]
    if not _PLAIN_YEARS[0] < latest[0] < _PLAIN_YEARS[1] or (np.diff(latest) != step.to_timedelta64()).any():
        return None
    if len(earlier) and earlier.max() >= latest.view(np.int64)[0]:
        return None
    times = times[-rows:]
    columns = {str(name): column.to_numpy(float)[-rows:] for name, column in others}
    for name, values in columns.items():
        low, high = _PLAIN.get(name, _PLAIN_EXTRA)
        if ((values < low) | (values > high)).any():
            return None
    speed = columns.pop(SPEED)
    if np.isnan(speed[-1]):
        return None
    return Series(UNNAMED_SITE, times if times.tz is None else times.tz_convert("UTC"), step, speed, columns)
