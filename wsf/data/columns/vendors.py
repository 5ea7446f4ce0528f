"""Layouts whose column names are codes, or whose units are in a manual and not in the file.

Campbell TOA5, Windographer, NRG SymphoniePRO and Greenbyte files describe themselves, and need no entry.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from wsf.data.columns.table import Column, Table


@dataclass(frozen=True)
class Vendor:
    """A layout, known by having every column of one of its `signatures`.

    `speeds`, `directions`, `temperatures` and `powers` map columns, best first, to their units; "" if the layout has
    several. `patterns` take a value out of a cell that packs more than one, and tell a calm. `aside` are
    columns that are not what they seem. With `north_is_360`, a calm's direction of 0 is none. `report_type` is the
    column that tells kinds of report apart. Names are as `words.key` leaves them.
    """

    name: str
    signatures: tuple[str, ...]
    speeds: dict[str, str]
    directions: dict[str, str] = field(default_factory=dict)
    temperatures: dict[str, str] = field(default_factory=dict)
    patterns: dict[str, str] = field(default_factory=dict)
    powers: dict[str, str] = field(default_factory=dict)
    aside: tuple[str, ...] = ()
    north_is_360: bool = False
    report_type: str = ""


VENDORS = (
    Vendor(
        "ASOS",
        ("sknt", "valid sped", "sped drct"),
        {"sknt": "knots", "sped": "mph"},
        {"drct": "deg"},
        {"tmpc": "°C", "tmpf": "°F"},
        north_is_360=True,
    ),
    Vendor(
        "DWD",
        ("stationsid messdatum",),
        dict.fromkeys(("ff10", "f", "ff", "fm"), "m/s"),
        dict.fromkeys(("dd10", "d", "dd"), "deg"),
        dict.fromkeys(("tt10", "tttu", "tmk"), "°C"),
        north_is_360=True,
    ),
    Vendor(
        "KNMI",
        ("stn yyyymmdd",),
        dict.fromkeys(("fh", "ff", "fg"), "0.1 m/s"),
        dict.fromkeys(("dd", "ddvec"), "deg, 0=calm"),
        dict.fromkeys(("t", "tg"), "0.1 °C"),
    ),
    Vendor("NDBC", ("mm dd hh wspd gst",), {"wspd": "m/s"}, {"wdir": "deg", "wd": "deg"}, {"atmp": "°C"}),
    Vendor(
        "Meteostat",
        ("wspd wpgt", "wspd rhum prcp", "wspd wspdsource temp"),
        {"wspd": "km/h"},
        {"wdir": "deg"},
        {"temp": "°C", "tavg": "°C"},
    ),
    Vendor(
        "NOAA ISD",
        ("station date wnd",),
        {"wnd": "0.1 m/s"},
        {"wnd": "deg"},
        {"tmp": "0.1 °C"},
        # The quality codes 2, 3, 6 and 7 mean suspect or erroneous.
        {
            "speed": r"^\d+,\w,\w,(\d+),[^2367]$",
            "direction": r"^(\d+),[^2367],",
            "temperature": r"^([+-]\d+),[^2367]$",
            "calm": r"^\d+,\w,C,9999,[^2367]$",
        },
        report_type="reporttype",
    ),
    Vendor(
        "NOAA GHCNh",
        ("station windspeedqualitycode", "stationid windspeedqualitycode"),
        {"windspeed": "m/s"},
        {"winddirection": "deg"},
        {"temperature": "°C"},
        north_is_360=True,
        report_type="windspeedreporttype",
    ),
    Vendor(
        "NOAA LCD",
        ("hourlywindspeed reporttype",),
        {"hourlywindspeed": ""},
        {"hourlywinddirection": "deg"},
        north_is_360=True,
        report_type="reporttype",
    ),
    Vendor("NOAA GSOD", ("wdsp mxspd",), {"wdsp": "knots"}, {}, {"temp": "°F"}),
    Vendor("Met Éireann", ("wdsp maxtp", "wdsp wddir msl"), {"wdsp": "knots"}, {"wddir": "deg"}),
    Vendor("TMY3", ("wspdms wspdsource",), {"wspdms": "m/s"}, {"wdirdegrees": "deg"}, north_is_360=True),
    Vendor("EnergyPlus", ("field6 field20",), {"windspeedms": "m/s"}, {"winddirectiondeg": "deg"}, north_is_360=True),
    # Its Wdir is the angle between the wind and the nacelle.
    Vendor(
        "SDWPF",
        ("turbid patv", "turbid tmstamp"),
        {"wspd": "m/s"},
        {},
        {"etmp": "°C"},
        powers={"patv": "kW"},
        aside=("wdir",),
    ),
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


def describe_columns(table: Table) -> None:
    """Tell the columns what their layout says of them, and their names do not."""
    _describe_channels(table)
    _describe_wind_vectors(table)
    if vendor := find_vendor(table):
        for column in table.columns:
            column.aside |= column.key in vendor.aside


def _describe_wind_vectors(table: Table) -> None:
    """Tell apart the outputs of Campbell's WindVector, which all have the name and the unit of the speed."""
    vectors: dict[str, dict[int, Column]] = {}
    for column in table.columns:
        if found := re.fullmatch(r"(.*wvc)[(_. ]+(\d+,)? ?([1-4])[)_.]?", column.name.strip().lower()):
            vectors.setdefault(f"{found[1]}{found[2]}", {})[int(found[3])] = column
        # Short Cut's names for the direction's deviation, and for the length of the mean vector beside the mean speed.
        column.aside |= column.key.endswith("sduwvt")
        column.aside |= column.key.endswith("uwvt") and any(c.key == f"{column.key[:-4]}swvt" for c in table.columns)
    for outputs in vectors.values():
        first = outputs[1].numbers if 1 in outputs else np.zeros(0)
        # Two of the five output options have no speed, and only the values show that.
        no_speed = max(outputs) <= 2 and len(first) and ((first > 100) & (first <= 360)).mean() > 0.2
        speed, direction = (None, 1) if no_speed else (1, 3 if 4 in outputs else 2)
        for number, column in outputs.items():
            column.aside = number not in (speed, direction)
            if number == direction:
                column.describe("wind direction (deg)")
            elif number == speed and "wind speed" not in column.about:
                column.describe(f"{column.about} wind speed")


def _describe_channels(table: Table) -> None:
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
            column.describe(f"{sensor[0] if sensor else ''} {height} ({facts.get('units', '')})")
