"""Layouts whose column names are codes, or whose units are in a manual and not in the file.

Campbell TOA5, Windographer, NRG SymphoniePRO and Greenbyte files describe themselves, and need no entry.
"""

import re
from dataclasses import dataclass, field

from wsf.data.columns.table import Column, Table


@dataclass(frozen=True)
class Vendor:
    """A layout, known by having every column of one of its `signatures`.

    `speeds`, `directions`, `temperatures` and `powers` map columns, best first, to their units; "" if the layout has
    several. `patterns` take a value out of a cell that packs more than one. Names are as `words.key` leaves them.
    """

    name: str
    signatures: tuple[str, ...]
    speeds: dict[str, str]
    directions: dict[str, str] = field(default_factory=dict)
    temperatures: dict[str, str] = field(default_factory=dict)
    patterns: dict[str, str] = field(default_factory=dict)
    powers: dict[str, str] = field(default_factory=dict)


VENDORS = (
    Vendor(
        "ASOS",
        ("valid sknt", "valid sped"),
        {"sknt": "knots", "sped": "mph"},
        {"drct": "deg"},
        {"tmpc": "°C", "tmpf": "°F"},
    ),
    Vendor(
        "DWD",
        ("stationsid messdatum",),
        dict.fromkeys(("ff10", "f", "ff", "fm"), "m/s"),
        dict.fromkeys(("dd10", "d", "dd"), "deg"),
        dict.fromkeys(("tt10", "tttu", "tmk"), "°C"),
    ),
    Vendor(
        "KNMI",
        ("stn yyyymmdd",),
        dict.fromkeys(("fh", "ff", "fg"), "0.1 m/s"),
        dict.fromkeys(("dd", "ddvec"), "deg"),
        dict.fromkeys(("t", "tg"), "0.1 °C"),
    ),
    Vendor("NDBC", ("mm dd hh wspd gst",), {"wspd": "m/s"}, {"wdir": "deg", "wd": "deg"}, {"atmp": "°C"}),
    Vendor(
        "Meteostat", ("wspd wpgt", "wspd rhum prcp"), {"wspd": "km/h"}, {"wdir": "deg"}, {"temp": "°C", "tavg": "°C"}
    ),
    Vendor(
        "NOAA ISD",
        ("station date wnd",),
        {"wnd": "0.1 m/s"},
        {"wnd": "deg"},
        {"tmp": "0.1 °C"},
        # The quality codes 2, 3, 6 and 7 mean suspect or erroneous.
        {"speed": r"^\d+,\w,\w,(\d+),[^2367]$", "direction": r"^(\d+),[^2367],", "temperature": r"^([+-]\d+),[^2367]$"},
    ),
    Vendor("NOAA LCD", ("hourlywindspeed reporttype",), {"hourlywindspeed": ""}, {"hourlywinddirection": "deg"}),
    Vendor("NOAA GSOD", ("wdsp mxspd",), {"wdsp": "knots"}, {}, {"temp": "°F"}),
    Vendor(
        "ENGIE", ("windturbinename wsavg",), {"wsavg": "m/s"}, {"waavg": "deg"}, {"otavg": "°C"}, powers={"pavg": "kW"}
    ),
)


def find_vendor(table: Table) -> Vendor | None:
    """Return the layout that `table` has, if it is a known one."""
    keys = {column.key for column in table.columns}
    for vendor in VENDORS:
        if keys & vendor.speeds.keys() and any(keys.issuperset(names.split()) for names in vendor.signatures):
            return vendor
    return None


def first_of(table: Table, keys: dict[str, str]) -> Column | None:
    """Return the best of a vendor's columns that `table` has, passing over empty ones."""
    present = [column for name in keys for column in table.columns if column.key == name]
    return next((column for column in present if column.filled), present[0] if present else None)


def describe_channels(table: Table) -> None:
    """Tell the columns of an NRG Symphonie export ("CH1Avg") the sensor, height and unit given in its preamble."""
    channels: dict[int, dict[str, str]] = {}
    facts: dict[str, str] = {}
    for line in table.preamble:
        if found := re.match(r"\s*channel\s*[#:]?[\s,;]*([0-9]{1,3})\b", line, re.IGNORECASE):
            facts = channels.setdefault(int(found[1]), {})
        elif found := re.match(r"\s*(description|height|units)\b[:\s,;]*(.*)", line, re.IGNORECASE):
            facts[found[1].lower()] = found[2].strip(" \t,;")
    for column in table.columns:
        if (found := re.fullmatch(r"ch([0-9]{1,3})(?:avg|sd|max|min)", column.key)) and int(found[1]) in channels:
            facts = channels[int(found[1])]
            sensor = re.search(r"anem|vane|temp", facts.get("description", "").lower())
            height = re.sub(r"^([\d.]+)$", r"\1 m", facts.get("height", ""))
            column.about = f"{sensor[0] if sensor else ''} {height} ({facts.get('units', '')})"
