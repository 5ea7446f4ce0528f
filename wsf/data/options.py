"""What a user can tell the reader."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read`, as plain values. None means that the data decides."""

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
