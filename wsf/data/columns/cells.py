"""What a cell holds, and columns of text as numbers."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from wsf.data.columns.units import speed_unit_in, without_speed_unit
from wsf.data.times.dates import parse_clock, parse_moment
from wsf.data.words import normalise

_NUMBER = r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?"
_IS_NUMBER = re.compile(_NUMBER)
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?:([ ',.])[0-9]{3})(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_MISSING = re.compile(
    r"[-*/?._#x ]*|#.*[!?]|#?n[/.]?[adv]\.?|[+-]?(?:nan|inf|infinity)|nat|<na>|null|nil|none|mm?|missing|no ?data|\\n"
)
_CALM = re.compile(r"calm[aeo]?|still|windstill?e?")


class Kind(Enum):
    """What a cell, or most of a column, holds."""

    MISSING = auto()
    NUMBER = auto()
    MOMENT = auto()  # a date, with or without a time of day
    CLOCK = auto()
    DURATION = auto()  # only a column of timedeltas, and never a cell of text
    TEXT = auto()


VALUES = (Kind.NUMBER, Kind.MOMENT, Kind.CLOCK)


@lru_cache(maxsize=16384)
def kind_of(cell: str) -> Kind:
    """Classify one trimmed cell."""
    if len(cell) > 70:
        return Kind.TEXT
    if _IS_NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell.lower()):
        return Kind.MISSING
    if parse_moment(cell):
        return Kind.MOMENT
    if parse_clock(cell):
        return Kind.CLOCK
    return Kind.TEXT if _spelt_number(cell) is None else Kind.NUMBER


def as_text(column: pd.Series) -> pa.Array:
    """Return a column as trimmed Arrow strings, with "" where it is empty."""
    cells = pa.array(column.astype("string[pyarrow]"))
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    cells = pc.fill_null(pc.utf8_trim_whitespace(cells), "")
    if pc.any(pc.starts_with(cells, '"')).as_py():  # the parser leaves quotes that follow a space
        cells = pc.replace_substring_regex(cells, '^"(.*)"$', r"\1")
    return cells


def distinct(cells: pa.Array) -> tuple[NDArray[np.int32], list[str]]:
    """Return each cell's position in the list of different cells, and that list."""
    encoded = pc.dictionary_encode(cells)
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


@dataclass
class Numbers:
    """A column as floats. `unreadable` marks text that is neither a number nor a known way to write "missing"."""

    values: NDArray[np.float64]
    unreadable: NDArray[np.bool_]


def to_numbers(column: pd.Series) -> Numbers:
    """Read decimal points and commas, grouped thousands, "calm", and numbers with their unit behind them."""
    unreadable = np.zeros(len(column), dtype=bool)
    if column.dtype.kind in "fiub":
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        cells = as_text(column)
        if pc.any(pc.match_substring(cells, ",")).as_py():
            cells = _with_decimal_points(cells)
        plain = pc.match_substring_regex(cells, f"^{_NUMBER}$")
        values = pc.cast(pc.if_else(plain, cells, None), pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        rest = ~plain.to_numpy(zero_copy_only=False)
        codes, texts = distinct(cells.filter(rest))
        spelt = [np.nan if _MISSING.fullmatch(text.lower()) else _spelt_number(_signed(text)) for text in texts]
        values[rest] = np.array(spelt, dtype=float)[codes]
        unreadable[rest] = np.array([number is None for number in spelt], dtype=bool)[codes]
    values[np.isinf(values)] = np.nan
    return Numbers(values, unreadable)


def _with_decimal_points(cells: pa.Array) -> pa.Array:
    """A comma is a decimal mark, unless the column has decimal points and every comma could group thousands."""

    def count(pattern: str) -> int:
        return int(pc.sum(pc.match_substring_regex(cells, pattern)).as_py())

    if count(r"\.\d+$") and count(r"\d,\d") == count(r"^-?\d{1,3}(,\d{3})+(\.\d+)?$"):
        return pc.replace_substring(cells, ",", "")
    if count(r"\.\d{3},"):
        cells = pc.replace_substring(cells, ".", "")
    return pc.replace_substring(cells, ",", ".")


def _signed(cell: str) -> str:
    """Put the sign in front of a negative number that is written "(3.5)" or "3.5-", as accounts and SAP do."""
    return re.sub(r"^(?:\(([0-9.,]+)\)|([0-9.,]+)-)$", r"-\1\2", cell)


def _spelt_number(cell: str) -> float | None:
    if len(cell) > 40:
        return None
    text = normalise(cell).strip()
    if _CALM.fullmatch(text):
        return 0.0
    text = without_speed_unit(text).strip() if speed_unit_in(cell) else re.sub(r" ?°? ?[cf]?$", "", text)
    if not _IS_NUMBER.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    return float(text.replace(",", ".")) if _IS_NUMBER.fullmatch(text) else None
