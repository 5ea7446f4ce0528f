"""What a user can tell the reader."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from wsf.data.columns.units import parse_speed_unit
from wsf.data.times.dates import ORDERS
from wsf.data.times.parsing import format_duration, parse_duration, parse_zone
from wsf.errors import WsfError, suggestion


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read`, as plain values. None means that the data decides.

    A column is given by its name or its position from 1. "none" means that there is no such column.
    """

    speed_column: str | None = None
    time_column: str | None = None
    site_column: str | None = None
    direction_column: str | None = None
    temperature_column: str | None = None
    extra_columns: tuple[str, ...] = ()
    unit: str | None = None
    step: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    missing_values: tuple[str, ...] = ()
    encoding: str | None = None
    sheet: str | None = None
    drop_flagged: bool = False

    def __post_init__(self) -> None:
        for option in fields(self):
            object.__setattr__(self, option.name, _plain(option.name, getattr(self, option.name), option.default))
        if self.unit is not None:
            parse_speed_unit(self.unit)
        if self.timezone is not None:
            parse_zone(self.timezone)
        if self.date_order not in (None, *ORDERS):
            raise WsfError(f"There is no date order {self.date_order!r}. Give --date-order dmy, mdy or ymd.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise WsfError(f"There is no text encoding {self.encoding!r}. Give one such as cp1252.") from None

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "ReadOptions":
        """Build the options, suggesting the right name for a misspelt one."""
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                raise WsfError(f"There is no reading option {name!r}.{suggestion(name, known)}")
        return cls(**keywords)


def _plain(name: str, value: Any, default: Any) -> Any:
    """Turn what Python or YAML may hand over (a Timedelta, a ZoneInfo, a list, a number) into the field's type."""
    if value is None:
        return default
    if name == "step":
        step = parse_duration(value)
        return value if isinstance(value, str) else format_duration(step)
    if isinstance(default, bool):
        if value not in (True, False):
            raise WsfError(f"The reading option {name} is true or false, not {value!r}.")
        return bool(value)
    items = (
        [str(item) for item in value] if isinstance(value, Iterable) and not isinstance(value, str) else [str(value)]
    )
    return tuple(items) if isinstance(default, tuple) else ",".join(items)
