"""The one reader behind every command."""

from pathlib import Path
from typing import Any

import pandas as pd

from wsf.data.options import ReadOptions
from wsf.data.times import parse_duration
from wsf.errors import WsfError


def read(source: Any, **keywords: Any) -> pd.DataFrame:
    """Return a table of `time`, `site` if there is one, and `wind_speed` in m/s, on a regular grid."""
    options = ReadOptions(**keywords)
    parts = [_load(part) for part in (source if isinstance(source, list | tuple) else [source])]
    names = {options.speed_column: "wind_speed", options.time_column: "time", options.site_column: "site"}
    table = pd.concat(parts).rename(columns=names)
    if not {"time", "wind_speed"} <= set(table):
        raise WsfError("Name the columns with --time-column and --speed-column.")
    table["time"] = pd.to_datetime(table["time"])
    if options.timezone and table["time"].dt.tz is None:
        table["time"] = table["time"].dt.tz_localize(options.timezone)
    if table["time"].dt.tz is not None:
        table["time"] = table["time"].dt.tz_convert("UTC")
    values = [c for c in ("wind_speed", "wind_direction", "temperature", *options.extra_columns) if c in table]
    step = table["time"].drop_duplicates().sort_values().diff().mode().iloc[0]
    sites = []
    for site, rows in table.groupby(table["site"].astype(str)) if "site" in table else [(None, table)]:
        grid = rows.set_index("time")[values].astype(float).sort_index().asfreq(step)
        if options.step and parse_duration(options.step) != step:
            grid = grid.resample(parse_duration(options.step), closed="right", label="right").mean()
        if site is not None:
            grid.insert(0, "site", site)
        sites.append(grid.reset_index())
    frame = pd.concat(sites, ignore_index=True)
    speed_column = options.speed_column or "wind_speed"
    frame.attrs["reading"] = {"speed_column": speed_column, "unit": "m/s", "unit_stated": False, "notes": []}
    return frame


def _load(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.Series):
        source = source.to_frame("wind_speed")
    if isinstance(source, pd.DataFrame):
        return source.rename_axis("time").reset_index() if isinstance(source.index, pd.DatetimeIndex) else source
    path = Path(__file__).parent / "sample/mast.csv.gz" if source == "sample:mast" else Path(source)
    if not path.is_file():
        raise WsfError(f"There is no file {path}.")
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype={"site": str})
