"""Speeds and powers from users' files: a power curve's points, and SCADA records."""

import logging
import os
import re
from typing import Any

import numpy as np

from wsf.data import ReadOptions, read
from wsf.data.columns.cells import to_numbers
from wsf.data.columns.table import Column, Table
from wsf.data.columns.units import METRES_PER_SECOND, speed_unit_in
from wsf.data.formats.sources import Source, about, source_list, tables_of
from wsf.data.notes import Notes, listing, quote
from wsf.data.words import WIND_SPEED
from wsf.distribution import Floats
from wsf.errors import WsfError

log = logging.getLogger(__name__)

_POWER = re.compile(r"\b(?:power|pwr|p avg|(?:wirk)?leistung|puissance|potencia|potenza|vermogen|k ?w|mw)\b")
_OTHER_POWER = re.compile(r"\b(?:reactive|apparent|factor|coefficient|theoretical|possible|setpoint|min|max|std|sd)\b")
_POWER_UNIT = re.compile(r"(?<![a-z])[km]?w(?![a-z])", re.IGNORECASE)
_KILOWATTS = {"w": 1e-3, "kw": 1.0, "mw": 1e3}


def read_curve(path: str | os.PathLike[str]) -> tuple[Floats, Floats]:
    """Return the speeds in m/s and the powers in kW of a curve's table, with NaN where a cell is no number."""
    notes = Notes()
    table = _first_table(path, ReadOptions(), notes)
    with about(os.fspath(path)):
        speeds = [column for column in table.columns if WIND_SPEED.search(column.words) or "speed" in column.words]
        powers = _power_columns(table)
        if len(speeds) != 1 or len(powers) != 1:
            labels = listing([column.label for column in table.columns])
            raise WsfError(f"A power curve needs the columns wind_speed and power, once each. This has {labels}.")
        (speed,), (power,) = speeds, powers
        cells = table.load([speed.position, power.position]).dropna(how="all")
    notes.emit()
    unit = speed_unit_in(f"{speed.name} {speed.about}") or METRES_PER_SECOND
    return (
        to_numbers(cells[speed.position]).values * unit.factor,
        to_numbers(cells[power.position]).values * _KILOWATTS[_power_unit(power) or "kw"],
    )


def read_scada(data: Source, power_column: str | None, options: dict[str, Any]) -> tuple[Floats, Floats]:
    """Return the speeds in m/s and the powers in kW of the records that have both."""
    table = _first_table(data, ReadOptions.from_keywords(options), Notes())
    found = [table.find(power_column, "--power-column")] if power_column else _power_columns(table)
    if len(found) != 1:
        labels = listing([column.label for column in found or table.columns], 20)
        raise WsfError(f"Cannot tell which column of the SCADA data is the power. Give --power-column: {labels}.")
    label, unit = power_column or found[0].label, _power_unit(found[0])
    frame = read(data, **options | {"extra_columns": (label,)})
    if label not in frame or label == "wind_speed":
        raise WsfError(f"The column {quote(label)} cannot be the power. Give another --power-column.")
    if unit is None:
        log.info("No unit is stated for the power, %s: assuming kW.", quote(found[0].label))
    speeds, powers = frame["wind_speed"].to_numpy(float), frame[label].to_numpy(float) * _KILOWATTS[unit or "kw"]
    both = np.isfinite(speeds + powers)
    return speeds[both], powers[both]


def _first_table(source: Source, options: ReadOptions, notes: Notes) -> Table:
    first = source_list(source)[0]
    for part in tables_of(first, options, notes):
        with about(part.label):
            return part.open()
    raise WsfError(f"{first}: It is empty.")


def _power_columns(table: Table) -> list[Column]:
    return [column for column in table.columns if _POWER.search(column.words) and not _OTHER_POWER.search(column.words)]


def _power_unit(column: Column) -> str | None:
    found = _POWER_UNIT.search(f"{column.name} {column.about}")
    return found[0].lower() if found else None
