"""Columns that qualify another: its quality code, its source, or a code that says calm."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wsf.data import words
from wsf.data.columns.cells import as_text, distinct, to_numbers
from wsf.data.columns.power import speaks_of_power
from wsf.data.columns.table import Column, Table
from wsf.data.notes import Notes, plural, quote

Mask = NDArray[np.bool_]

_COMPANION = re.compile(
    r"(?:qualityof(.+))|(.+?)(source|qualitycode|measurementcode|qcagg|quality|qc|qcflag|flag|status)"
)
_MODEL = re.compile(r"model|forecast|mosmix|reanalys|era5|merra|nwp", re.IGNORECASE)
_FAILED = re.compile(r"bad|fail(?:ed)?|suspect|doubtful|erroneous|error|invalid|wrong|rejected", re.IGNORECASE)
# NOAA's 2 and 6 are suspect, 3 and 7 erroneous, and each letter is a test of GHCNh that failed. 3 and 4 are QARTOD's.
_FAILED_CODES = {"qualitycode": re.compile(r"[2367](?:\.0)?|[LoFDdWKTShVwNEpH]+"), "qcagg": re.compile(r"[34](?:\.0)?")}
_BUREAU_CODES = set("YNWSIFX")  # the Bureau of Meteorology's: W is wrong, S suspect and I inconsistent


def companions(table: Table) -> dict[Column, list[tuple[str, Column]]]:
    """Return the columns that have companions, each with the kinds and the columns of those."""
    found: dict[Column, list[tuple[str, Column]]] = {}
    keys = {column.key: column for column in table.columns}
    has_station = any(key.startswith("station") for key in keys)
    for before, column in zip([None, *table.columns], table.columns, strict=False):
        if match := _COMPANION.fullmatch(column.key):
            stem, kind = match[1] or match[2], match[3] or "quality"
            owner = keys.get(stem) or (before if before and len(stem) > 3 and before.key.startswith(stem) else None)
            # Only in NOAA's files is it known what the numbers of a quality code mean.
            if owner:
                found.setdefault(owner, []).append(
                    ("flag" if kind == "qualitycode" and not has_station else kind, column)
                )
    return found


def with_codes_applied(table: Table, notes: Notes) -> Table:
    """Return the table with values blanked that failed a check or come from a weather model, and with calms as 0."""
    qualified = {column.position: (column, beside) for column, beside in companions(table).items()}
    if not qualified:
        return table

    def load(positions: Sequence[int]) -> pd.DataFrame:
        wanted = [qualified[position] for position in positions if position in qualified]
        codes = [other.position for _, beside in wanted for _, other in beside]
        cells = table.load(list(dict.fromkeys([*positions, *codes])))
        for column, beside in wanted:
            values = cells[column.position]
            for kind, other in beside:
                values = _apply(column, values, kind, other, cells[other.position], notes)
            cells[column.position] = values
        return cells[list(positions)]

    return replace(table, load=load)


def _apply(column: Column, values: pd.Series, kind: str, other: Column, codes: pd.Series, notes: Notes) -> pd.Series:
    is_speed = bool(words.WIND_SPEED.search(column.words))
    known = ~np.isnan(to_numbers(values).values)
    if kind == "measurementcode":
        calm = _matching(codes, re.compile(r"^C(?:$|-)")) & ~known & is_speed
        return values.mask(calm, 0 if values.dtype.kind in "fiu" else "0") if calm.any() else values
    if kind == "source":
        marked, why = _matching(codes, _MODEL) & known, "a weather model"
        if marked.any() and (marked == known).all():
            if is_speed:
                notes.warn(f"All of {quote(column.label)} comes from a weather model, as {quote(other.label)} says.")
            return values
    else:
        is_bureau = kind == "quality" and {"Y"} <= set(other.filled) <= _BUREAU_CODES
        failed = _FAILED_CODES.get(kind, re.compile("[WSI]") if is_bureau else _FAILED)
        marked, why = _matching(codes, re.compile(f"^(?:{failed.pattern}|(?i:{_FAILED.pattern}))$")) & known, "a fault"
    if not marked.any():
        return values
    text = f"Blanked {plural(int(marked.sum()), 'value')} of {quote(column.label)}: {quote(other.label)} names {why}."
    if is_speed or speaks_of_power(column):
        notes.count("rejected", int(marked.sum()), text, logging.INFO)
    else:
        notes.say(text)
    return values.mask(marked)


def _matching(cells: pd.Series, pattern: re.Pattern[str]) -> Mask:
    codes, texts = distinct(as_text(cells))
    return np.array([bool(pattern.search(text)) for text in texts], dtype=bool)[codes]
