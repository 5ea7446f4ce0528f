"""The one reader behind every command."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wsf.data.columns.measures import Values
from wsf.data.columns.table import NotWindData
from wsf.data.formats.sources import SAMPLES, OneSource, Source, about, source_list, tables_of
from wsf.data.grid import onto_grid, without_strays
from wsf.data.joining import Joined, Track, join
from wsf.data.notes import Notes, listing, plural, quote
from wsf.data.options import ReadOptions
from wsf.data.records import OWN_NAMES, Choices, Records, extract
from wsf.data.times.clocks import moment
from wsf.data.times.parsing import parse_duration
from wsf.errors import WsfError

FAULTS = (
    "sentinels",
    "unreadable",
    "impossible",
    "skipped_rows",
    "stray_times",
    "duplicates",
    "conflicts",
    "off_grid",
    "dropped",
)
_HIGHEST_USUAL_MEAN = 20.0  # m/s; the windiest places on earth average less


@dataclass(frozen=True)
class Reading:
    """A clean table and the account of how it was read.

    `first`, `last`, `valid` and `mean` (m/s) describe the rows before gridding. `faults` counts each of `FAULTS`.
    """

    frame: pd.DataFrame
    choices: Choices
    step: pd.Timedelta | None
    first: pd.Timestamp
    last: pd.Timestamp
    valid: int
    mean: float
    faults: dict[str, int]
    notes: Notes


def read(source: Source, **options: Any) -> pd.DataFrame:
    """Read wind data into a long table on a regular grid, sorted by site and time.

    `source` is a path, a list of paths, "sample:mast", a DataFrame or a Series. The keywords are the fields of
    `ReadOptions`: `speed_column`, `time_column`, `site_column`, `unit`, `step`, `timezone` and others, needed only
    where the data leaves a question open. What was chosen is logged, and kept in `attrs["reading"]`.

    The columns are `time` (in UTC if the rows have offsets or `timezone` is given, else as written), `site` if the
    source has sites, `wind_speed` (m/s, NaN in gaps), and where present `wind_direction` (degrees), `temperature`
    (degrees Celsius) and the `extra_columns`. Reading such a table again changes nothing.

    Raises `WsfError`, naming the cause and the fix, rather than guess.
    """
    reading = read_with_account(source, ReadOptions.from_keywords(options))
    reading.notes.emit()
    return reading.frame


def read_with_account(source: Source, options: ReadOptions) -> Reading:
    """Do what `read` does, and return the notes instead of logging them."""
    sources, notes = source_list(source), Notes()
    clean = sources[0] if len(sources) == 1 and isinstance(sources[0], pd.DataFrame) and is_clean(sources[0]) else None
    if clean is not None and not options.extra_columns:
        options = replace(options, extra_columns=tuple(name for name in clean.columns if name not in OWN_NAMES))
    parts = [part for each in sources for part in _records(each, options, notes, several=len(sources) > 1)]
    notes.file = ""
    _check_same_sensor(parts, notes)
    joined = join(parts, options, notes)
    tracks = [without_strays(track, notes, thinned=clean is not None) for track in joined.tracks]
    speeds = np.concatenate([track.values["wind_speed"] for track in tracks])
    speeds = speeds[~np.isnan(speeds)]
    choices = replace(parts[0].choices, unit_stated=all(part.choices.unit_stated for part in parts))
    if clean is None:
        _note_choices(parts, speeds, notes)

    wanted = parse_duration(options.step) // pd.Timedelta(microseconds=1) if options.step else None
    placed, microseconds = onto_grid(tracks, wanted, options.drop_flagged, notes)
    step = pd.Timedelta(microseconds=microseconds) if microseconds else None
    frame = _frame(placed, joined.in_utc)
    account = {
        "speed_column": choices.speed_column,
        "unit": choices.unit,
        "unit_stated": choices.unit_stated,
        "notes": list(notes.levels)[:20],
    }
    if clean is not None and options.unit is None:
        account = clean.attrs.get("reading", account)
    frame.attrs["reading"] = account
    return Reading(
        frame=frame,
        choices=choices,
        step=step,
        first=_as_written(min(track.times[0] for track in tracks), joined),
        last=_as_written(max(track.times[-1] for track in tracks), joined),
        valid=len(speeds),
        mean=float(speeds.mean()) if len(speeds) else np.nan,
        faults={fault: notes.counts[fault] for fault in FAULTS},
        notes=notes,
    )


def is_clean(frame: pd.DataFrame) -> bool:
    """Whether `frame` has the shape that `read` returns. Its columns are all kept, and nothing need be said of them."""
    names = list(frame.columns)
    keys = 1 + (names[1:2] == ["site"])
    if names[:1] != ["time"] or names[keys : keys + 1] != ["wind_speed"] or not frame.columns.is_unique:
        return False
    kinds = [dtype.kind for dtype in frame.dtypes]
    named = all(isinstance(name, str) and name != "site" for name in names[keys:])
    return named and kinds[0] == "M" and set(kinds[keys:]) == {"f"}


def _records(source: OneSource, options: ReadOptions, notes: Notes, several: bool) -> list[Records]:
    """Read every part of one source, passing over the sheets and archive members that hold something else."""
    found: list[Records] = []
    passed: dict[str, NotWindData] = {}
    if isinstance(source, str) and source in SAMPLES:
        options = replace(options, unit=options.unit or "m/s")
    for part in tables_of(source, options, notes):
        notes.file = part.label if several or part.optional else ""
        try:
            with about(part.label):
                found.append(extract(part.open(), options, notes))
            found[-1].label = part.label
        except NotWindData as error:
            if not part.optional:
                raise
            passed[part.label] = error
    if not found:
        reasons = [str(error) for error in passed.values()]
        raise WsfError(
            next((r for r in reasons if "--speed-column" in r), reasons[0] if reasons else f"{source}: It is empty.")
        )
    kept = [records for records in found if records.speed_is_named] or found
    labels = [*passed, *(records.label for records in found if kept is not found and not records.speed_is_named)]
    if labels:
        notes.say(f"Passed over what holds no wind speeds: {'; '.join(labels[:5])}{'; ...' * (len(labels) > 5)}.")
    return kept


def _check_same_sensor(parts: list[Records], notes: Notes) -> None:
    labels = list(dict.fromkeys(part.choices.speed_column for part in parts))
    if len({part.choices.height for part in parts} - {None}) > 1:
        raise WsfError(f"The files' speeds are from different heights: {listing(labels)}. Give --speed-column.")
    if len(labels) > 1:
        notes.warn(f"The files name their speeds differently, and are joined all the same: {listing(labels)}.")


def _note_choices(parts: list[Records], speeds: Values, notes: Notes) -> None:
    first = parts[0].choices
    if not len(speeds):
        with about(parts[0].label):
            raise WsfError(f"The column {quote(first.speed_column)} has no usable speed. Give another --speed-column.")
    chosen = Notes()
    for choices in (part.choices for part in parts):
        roles: dict[str, Sequence[str | None]] = {
            "speed": [choices.speed_column],
            "time": choices.time_columns,
            "site": [choices.site_column],
            "direction": [choices.direction_column],
            "temperature": [choices.temperature_column],
        }
        taken = [f"{role} {listing([name for name in names if name])}" for role, names in roles.items() if any(names)]
        taken[0] += f" in {choices.unit}" if choices.unit_stated else ""
        chosen.say(f"Read {f'the {choices.layout} layout: ' if choices.layout else ''}{'; '.join(taken)}.")
        if not choices.unit_stated:
            chosen.say(
                f"No unit is stated for {quote(choices.speed_column)}: assuming m/s. Give --unit if it is another."
            )
    if len(parts) > 1:
        chosen.say(f"Joined {plural(len(parts), 'table')}.")
    notes.levels = chosen.levels | notes.levels
    if speeds.mean() > _HIGHEST_USUAL_MEAN:
        notes.warn(f"The mean speed is {speeds.mean():.1f} m/s, which is a gale. Check --unit and --speed-column.")


def _frame(tracks: list[Track], in_utc: bool) -> pd.DataFrame:
    times = pd.DatetimeIndex(np.concatenate([track.times for track in tracks]).view("datetime64[us]"))
    columns: dict[str, Any] = {"time": times.tz_localize("UTC") if in_utc else times}
    if tracks[0].site is not None:
        columns["site"] = pd.Index([track.site for track in tracks]).repeat([len(track.times) for track in tracks])
    for name in tracks[0].values:
        columns[name] = np.concatenate([track.values[name] for track in tracks])
    return pd.DataFrame(columns)


def _as_written(time: np.int64, joined: Joined) -> pd.Timestamp:
    if not joined.in_utc:
        return moment(time)
    return moment(time).tz_localize("UTC").tz_convert(joined.zone)
