"""One table to records: each row's site, time stamp and values in our units, still in the file's order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wsf.data import words
from wsf.data.columns import measures, roles, sites, vendors
from wsf.data.columns.cells import Kind, as_text, kind_of, to_numbers
from wsf.data.columns.measures import Measure, Values
from wsf.data.columns.stamps import Stamps, parse_stamps
from wsf.data.columns.table import Column, Table
from wsf.data.columns.time_columns import TimeColumns, choose_time
from wsf.data.columns.units import METRES_PER_SECOND, Unit, parse_speed_unit, speed_unit_in
from wsf.data.notes import Notes, plural, quote
from wsf.data.options import ReadOptions
from wsf.data.times.dates import NO_DAY
from wsf.errors import WsfError

OWN_NAMES = ("time", "site", "wind_speed", "wind_direction", "temperature")


@dataclass
class Choices:
    """What was chosen in one table. Columns go by their labels."""

    speed_column: str
    unit: str
    unit_stated: bool
    time_columns: list[str]
    site_column: str | None
    direction_column: str | None
    temperature_column: str | None
    height: float | None
    layout: str | None


@dataclass
class Records:
    """The rows of one table. `stamps` is None for a table without times, whose rows may have a `counter` instead.

    `offset_above` is set if the offsets in `stamps` were stated once for the whole file, and not by its rows.
    """

    choices: Choices
    values: dict[str, Values]
    stamps: Stamps | None
    counter: Values | None
    time_cells: pd.DataFrame
    sites: pd.Categorical | None
    site_above: str | None
    speed_is_named: bool
    label: str = ""
    offset_above: bool = False
    from_text: bool = False


def extract(table: Table, options: ReadOptions, notes: Notes) -> Records:
    """Choose the columns of `table`, and read them."""
    vendors.describe_channels(table)
    vendor = vendors.find_vendor(table)
    known = vendor or vendors.Vendor("", (), {})
    site = _given(table, options.site_column, "--site-column") if options.site_column else sites.named_site(table)
    speed = (
        table.find(options.speed_column, "--speed-column")
        if options.speed_column
        else vendors.first_of(table, known.speeds)
    )
    try:
        time = choose_time(table, options.time_column)
    except WsfError:
        if speed is None:  # first of all, it may not be wind data
            roles.choose_speed(table, [site] if site else [], Notes())
        raise
    speed_is_named = bool(speed or roles.named_speeds(table))
    speed = speed or roles.choose_speed(table, [*time.parts.values(), *([site] if site else [])], notes)
    site = None if site is speed else site
    if options.direction_column:
        direction = _given(table, options.direction_column, "--direction-column")
    else:
        direction = vendors.first_of(table, known.directions) or roles.choose_direction(table, speed)
    if options.temperature_column:
        temperature = _given(table, options.temperature_column, "--temperature-column")
    else:
        temperature = vendors.first_of(table, known.temperatures) or roles.choose_temperature(table, speed)
    extras = {name: table.find(name, "--extra-columns") for name in options.extra_columns}
    unit = _speed_unit(table, speed, known, options, notes)

    maybe_sites = [] if site or options.site_column or not time.dated else sites.possible_sites(table)
    wanted = [speed, *time.parts.values(), site, direction, temperature, *extras.values(), *maybe_sites]
    # Without times, the other columns tell a row that lacks its speed from a blank line.
    cells = table.load(
        list(
            dict.fromkeys(
                column.position for column in wanted + ([] if time.dated else [*table.columns[:20]]) if column
            )
        )
    )
    cells, stamps = _data_rows(table, cells, time, speed, notes)
    time_cells = cells[[column.position for column in time.parts.values()]]
    site = site or next(
        (c for c in maybe_sites if c is not speed and sites.tells_apart(cells[c.position], time_cells)), None
    )

    def measure(column: Column, role: str = "") -> Measure:
        packed = column.key in known.speeds | known.temperatures and cells[column.position].dtype.kind == "O"
        return Measure(
            column, cells[column.position], options.missing_values, known.patterns.get(role) if packed else None
        )

    def about(column: Column, units: dict[str, str]) -> str:
        return " ".join([column.name, f"({column.about})", units.get(column.key, ""), *measures.legend(table, column)])

    values = {"wind_speed": measures.speeds(measure(speed, "speed"), unit or METRES_PER_SECOND, notes)}
    if direction:
        values["wind_direction"] = measures.directions(
            measure(direction, "direction"), about(direction, known.directions)
        )
    if temperature:
        described = about(temperature, known.temperatures)
        celsius = measures.temperatures(
            measure(temperature, "temperature"), described, unit or METRES_PER_SECOND, notes
        )
        if celsius is not None:
            values["temperature"] = celsius
    for name, column in extras.items():
        if name not in OWN_NAMES:
            values[name] = measures.extra(measure(column))
        elif column not in (speed, direction, temperature):
            raise WsfError(f"An extra column cannot be called {name!r}, as the clean table uses that name. Rename it.")
    choices = Choices(
        speed_column=speed.label,
        unit=(unit or METRES_PER_SECOND).name,
        unit_stated=unit is not None,
        time_columns=time.labels if time.dated else [],
        site_column=site.label if site else None,
        direction_column=direction.label if direction else None,
        temperature_column=temperature.label if temperature and "temperature" in values else None,
        height=roles.height_of(speed),
        layout=vendor.name if vendor else None,
    )
    counter = to_numbers(time_cells.iloc[:, 0]).values if "counter" in time.parts else None
    names = sites.site_names(cells[site.position], table.is_text) if site else None
    above = sites.site_in_preamble(table)
    records = Records(choices, values, stamps, counter, time_cells, names, above, speed_is_named)
    records.from_text = table.is_text
    if stamps and table.utc_offsets and np.isnan(stamps.offset).all():
        stamps.offset, records.offset_above = stated_offsets(table, names, len(cells)), True
    return records


def stated_offsets(table: Table, names: pd.Categorical | None, rows: int) -> Values:
    """Return each row's UTC offset in microseconds, as the file states it for the row's site."""
    if names is None or len(set(table.utc_offsets.values())) == 1:
        return np.full(rows, 1e6 * next(iter(table.utc_offsets.values())))
    return np.asarray(1e6 * pd.Series(names).astype(object).map(table.utc_offsets), dtype=np.float64)


def _given(table: Table, name: str, option: str) -> Column | None:
    if name.lower() == "none" and not any(column.name == name for column in table.columns):
        return None
    return table.find(name, option)


def _speed_unit(table: Table, speed: Column, vendor: vendors.Vendor, options: ReadOptions, notes: Notes) -> Unit | None:
    if options.unit:
        given, stated = parse_speed_unit(options.unit), speed_unit_in(f"{speed.about} {speed.name}")
        if stated and stated != given:
            notes.warn(
                f"The header gives {quote(speed.label)} in {stated.name}, but --unit says {given.name} and is followed."
            )
        return given
    usual = vendor.speeds.get(speed.key)
    if usual == "":
        raise WsfError(f"{vendor.name} files come in mph or in m/s, and do not say which. Give --unit.")
    if usual:
        return speed_unit_in(speed.about) or parse_speed_unit(usual)
    return measures.stated_speed_unit(table, speed)


def _data_rows(
    table: Table, cells: pd.DataFrame, time: TimeColumns, speed: Column, notes: Notes
) -> tuple[pd.DataFrame, Stamps | None]:
    """Return the rows that are data, without blank rows, footers and repeated headers; and their stamps."""
    if not time.dated:
        return _undated_rows(cells, time, notes) if table.is_text else cells, None
    stamps = parse_stamps({part: cells[column.position] for part, column in time.parts.items()})
    timed = (stamps.dates.max(axis=1, initial=NO_DAY) > NO_DAY)[stamps.codes] & ~np.isnan(stamps.clock)
    if timed.all():
        return cells, stamps
    others = cells[~timed]
    first = next(iter(time.parts.values()))
    _refuse_second_header(others, first, speed)
    lost = others[np.isfinite(to_numbers(others[speed.position]).values)]
    if len(lost):
        written = " ".join(lost.iloc[0][[column.position for column in time.parts.values()]].dropna().astype(str))
        example = f"first {quote(written)} in row {lost.index[0]}"
        fault = f"{plural(len(lost), 'row')} with a speed but no readable time, {example}"
        if len(lost) > max(5, len(cells) / 10) or not timed.any():
            raise WsfError(f"There are {fault}. Write every time as 2024-03-31 14:00, or give another --time-column.")
        notes.count("skipped_rows", len(lost), f"Skipped {fault}.")
    return cells[timed], Stamps(stamps.dates, stamps.codes[timed], stamps.clock[timed], stamps.offset[timed])


def _refuse_second_header(others: pd.DataFrame, time: Column, speed: Column) -> None:
    """Exports that were pasted together are fine, unless their columns differ."""
    for row, cells in others.dropna(subset=[speed.position]).head(1000).iterrows():
        above_time, above_speed = (words.key(str(cells[column.position])) for column in (time, speed))
        if time.key and time.key in (above_time, above_speed) and above_speed != speed.key:
            raise WsfError(f"Row {row} starts another table with other columns. Save the tables as separate files.")


def _undated_rows(cells: pd.DataFrame, time: TimeColumns, notes: Notes) -> pd.DataFrame:
    if "counter" in time.parts:
        return cells[np.isfinite(to_numbers(cells[time.parts["counter"].position]).values)]
    cells = cells[cells.replace(r"^\s+$", None, regex=True).notna().any(axis=1)]
    end = len(cells)
    while end and any(kind_of(cell) is Kind.TEXT for cell in _under_numbers(cells.iloc[end - 1], cells.iloc[0])):
        end -= 1  # a footer
    cells = cells.iloc[:end]
    if end and (blank := int(cells.index[-1] - cells.index[0] + 1 - end)):
        notes.warn(f"Passed over {plural(blank, 'line')} without values. To keep a missing speed's place, write NaN.")
    return cells


def _under_numbers(row: pd.Series, first: pd.Series) -> list[str]:
    pairs = zip(as_text(row).to_pylist(), as_text(first).to_pylist(), strict=True)
    return [cell for cell, model in pairs if kind_of(model) is Kind.NUMBER]
