"""Open-Meteo's replies, which hold a table for each step, for one location or several.

All times of a reply are `utc_offset_seconds` ahead of UTC, even across a change of the clocks.
"""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from wsf.data.columns.table import NotWindData, Table, frame_table
from wsf.data.formats.layout import split
from wsf.data.formats.text import text_table
from wsf.data.notes import Notes, listing, quote
from wsf.errors import WsfError, suggestion

_SECTIONS = ("minutely_15", "hourly", "daily", "current")  # the best first
_MEAN_WIND = re.compile(r"wind_?(?:speed|[uv]_component)(?!.*_(?:max|min))")
_LOCATIONS = re.compile(rb"\s*\W?(?:location_id\W+)?latitude\W+longitude\W+elevation\W+utc_offset_seconds", re.I)
_HEADER = re.compile(rb'\n"?(?:location_id"?[,;\t] ?"?)?(?:current_\w*)?time"?[,;\t][^\n]*', re.I)


def is_reply(parsed: object) -> bool:
    """Whether parsed JSON is a reply of Open-Meteo, or a list of them."""
    first = parsed[0] if isinstance(parsed, list) and parsed else parsed
    return isinstance(first, dict) and any(
        isinstance(first.get(name), dict) and "time" in first[name] for name in _SECTIONS
    )


def json_table(parsed: Any, sheet: str | None, notes: Notes) -> Table:
    """Return one table of a reply. Several locations are told apart by `location_id`, as in the CSV."""
    replies = parsed if isinstance(parsed, list) else [parsed]
    present = {name: list(replies[0][name]) for name in _SECTIONS if isinstance(replies[0].get(name), dict)}
    section = _choose(present, sheet, notes)
    frames, offsets = [], {}
    for number, reply in enumerate(replies):
        rows = pd.DataFrame([reply[section]] if section == "current" else reply[section])
        site = str(reply.get("location_id", number)) if len(replies) > 1 else ""
        if site:
            rows.insert(0, "location_id", site)
        if "utc_offset_seconds" in reply:
            offsets[site] = int(reply["utc_offset_seconds"])
        frames.append(rows)
    table = frame_table(pd.concat(frames, ignore_index=True))
    for column in table.columns:
        unit = replies[0].get(f"{section}_units", {}).get(column.name)
        column.about = f"({unit})" if unit and column.name != "time" else ""
    table.utc_offsets = offsets
    return table


def is_csv(text: bytes) -> bool:
    """Whether UTF-8 text starts with Open-Meteo's list of locations, and has a table under it."""
    return bool(_LOCATIONS.match(text) and _HEADER.search(text))


def csv_table(text: bytes, sheet: str | None, notes: Notes) -> Table:
    """Return one of the tables of a CSV reply."""
    headers = list(_HEADER.finditer(text))
    ends = [header.start() + 1 for header in headers[1:]] + [len(text)]
    separator = next((mark for mark in "\t;" if mark.encode() in headers[0][0]), ",")
    places = [split(line, separator) for line in text[: headers[0].start()].decode().strip().split("\n")]
    blocks: dict[str, list[tuple[re.Match[bytes], int]]] = {}
    for header, end in zip(headers, ends, strict=True):
        blocks.setdefault(_section(text[header.end() : end][:2000].decode(errors="ignore")), []).append((header, end))
    names = {name: split(blocks[name][0][0][0].decode(), separator) for name in _SECTIONS if name in blocks}
    chosen = blocks[_choose(names, sheet, notes)]
    # Blank lines stand in for what is above, so that messages count lines as an editor does.
    start = chosen[0][0].start() + 1
    above = b"\n" * text.count(b"\n", 0, start)
    table = text_table(above + b"".join(text[header.start() + 1 : end] for header, end in chosen), notes)
    for place in (dict(zip(map(str.lower, places[0]), row, strict=False)) for row in places[1:]):
        if re.fullmatch(r"-?[0-9]{1,5}", place.get("utc_offset_seconds", "")):
            table.utc_offsets[place.get("location_id", "")] = int(place["utc_offset_seconds"])
    return table


def _section(rows: str) -> str:
    """Tell which table some rows are from, as the CSV does not name them."""
    cells = [re.split(r"[,;\t]", line.replace('"', "")) for line in rows.split("\n")[:6] if line.strip(' ,;\t"')]
    located = bool(cells) and cells[0][0].isdigit() and len(cells[0][0]) < 6
    times = [row[located] for row in cells if len(row) > located and (not located or row[0] == cells[0][0])]
    if len(times) < 2:
        return "current"
    if times[0].isdigit() and times[1].isdigit():
        return {900: "minutely_15", 86_400: "daily"}.get(int(times[1]) - int(times[0]), "hourly")
    clocks = [re.search(r"(\d\d?):(\d\d)", time) for time in times[:2]]
    if not clocks[0] or not clocks[1] or clocks[0][0] == clocks[1][0]:
        return "daily"
    return "hourly" if clocks[0][2] == clocks[1][2] else "minutely_15"


def _choose(sections: Mapping[str, list[str]], sheet: str | None, notes: Notes) -> str:
    """Return the table that was asked for, or else the finest that has a mean wind."""
    if not sections:
        raise NotWindData("The table has no rows.")
    if sheet is not None:
        if sheet not in sections:
            raise WsfError(
                f"There is no table {quote(sheet)}.{suggestion(sheet, sections)} "
                f"The tables are {listing(list(sections))}."
            )
        return sheet
    windy = [name for name, columns in sections.items() if any(_MEAN_WIND.match(each.lower()) for each in columns)]
    chosen = (windy or list(sections))[0]
    if len(windy) > 1:
        notes.say(f"Took the table {chosen!r}. Choose another with --sheet: {listing(windy)}.")
    return chosen
