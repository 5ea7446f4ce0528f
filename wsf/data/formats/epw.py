"""EnergyPlus weather files, whose columns have no names and are known by their place."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from wsf.data.columns.cells import to_numbers
from wsf.data.columns.table import NotWindData, Table
from wsf.data.formats.text import text_table
from wsf.data.notes import Notes

_START = re.compile(rb'^\W?LOCATION"?\s*[,;\t]', re.IGNORECASE | re.MULTILINE)
_LAST_OF_HEADER = re.compile(rb'\n\W?DATA PERIODS"? *([,;\t])\W*\d+\W+(\d+)[^\n]*\n', re.IGNORECASE)
_HOUR, _MINUTE = 3, 4
_NAMES = {
    **{0: "Year", 1: "Month", 2: "Day", _HOUR: "Hour", 6: "Dry bulb temperature (°C)", 8: "Relative humidity (%)"},
    **{9: "Station pressure (Pa)", 20: "Wind direction (deg)", 21: "Wind speed (m/s)"},
}
_HEADER_BYTES = 2**16


def is_epw(text: bytes) -> bool:
    """Whether UTF-8 text has the header of an EPW file."""
    return bool(_START.search(text, 0, 1000) and _LAST_OF_HEADER.search(text, 0, _HEADER_BYTES))


def epw_table(text: bytes, notes: Notes) -> Table:
    """Return the rows under the header. Each is stamped at the end of its period, as the hours 1 to 24 say."""
    last = _LAST_OF_HEADER.search(text, 0, _HEADER_BYTES)
    assert last is not None
    # Blank lines stand in for the header, so that messages count lines as an editor does.
    table = text_table(b"\n" * text.count(b"\n", 0, last.end()) + text[last.end() :], notes, last[1].decode())
    if len(table.columns) <= max(_NAMES):
        raise NotWindData(f"It starts as an EPW file, but its rows end before the wind speed, field {max(_NAMES) + 1}.")
    within_hours = int(last[2]) > 1
    names = _NAMES | ({_MINUTE: "Minute"} if within_hours else {})
    columns = [replace(each, name=names.get(each.position, f"Field {each.position + 1}")) for each in table.columns]

    def load(positions: Sequence[int]) -> pd.DataFrame:
        cells = table.load(positions)
        if within_hours and _HOUR in positions:  # minute 15 of hour 1 is 00:15
            cells[_HOUR] = to_numbers(cells[_HOUR]).values - 1
        return cells

    return replace(table, columns=columns, load=load)
