"""Forecast tables, from files or from Python, checked before they are used."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa

from wsf.data.formats.sources import about
from wsf.data.notes import listing, quote
from wsf.data.writing import ENDINGS, unguard
from wsf.distribution import COLUMNS, Floats
from wsf.errors import WsfError

KEYS = ["site", "model", "origin", "time", "lead"]
CHANCES = ["p_calm", "p_rated", "p_cut_out"]
CHUNK_ROWS = 8192

_IN_BACKTEST = "forecasts.parquet"
_SOURCES = "Give the .csv, .parquet or .json file that `wsf forecast --out` wrote, or a backtest's folder."


@runtime_checkable
class HasTable(Protocol):
    """A `wsf.Forecast`, which is not imported because that would load torch."""

    def to_frame(self) -> pd.DataFrame: ...


Forecasts = pd.DataFrame | HasTable | str | os.PathLike[str]


def file_of(source: str | os.PathLike[str]) -> Path:
    """Return the file that holds the forecasts of a file or a backtest's folder."""
    return Path(source) / _IN_BACKTEST if Path(source).is_dir() else Path(source)


def forecast_table(source: Forecasts) -> pd.DataFrame:
    """Return the table of a speed forecast, with its times as times. A table that was passed in is not changed."""
    if isinstance(source, str | os.PathLike):
        path = file_of(source)
        if not path.exists():
            raise WsfError(f"There is no file {path}. {_SOURCES}")
        with about(str(path)):
            return _checked(_read(path))
    if isinstance(source, pd.DataFrame | HasTable):
        return _checked(source if isinstance(source, pd.DataFrame) else source.to_frame())
    raise WsfError(f"A {type(source).__name__} is not a forecast. Give a Forecast, a forecast table or a path.")


def chunks(count: int) -> Iterator[slice]:
    """Divide rows into pieces whose working arrays stay small."""
    return (slice(start, start + CHUNK_ROWS) for start in range(0, count, CHUNK_ROWS))


def speeds_of(table: pd.DataFrame, rows: slice | np.ndarray) -> Floats:
    """Return the quantiles `(row, level)` of those rows, in m/s."""
    return np.ascontiguousarray(table.iloc[rows][COLUMNS].to_numpy(float))


def _read(path: Path) -> pd.DataFrame:
    ending = path.suffix.lower()
    if ending not in ENDINGS:
        raise WsfError(f"It is not a forecast table. {_SOURCES}")
    try:
        if ending == ".parquet":
            return pd.read_parquet(path)
        if ending == ".json":
            return pd.DataFrame(json.loads(path.read_bytes()))
        # A site may be called 007 or NA.
        gaps = {name: ["", "NA", "NaN", "nan"] for name in (*KEYS[2:], "mean", *COLUMNS, "observed")}
        names = {"site": unguard, "model": unguard}
        return pd.read_csv(path, converters=names, keep_default_na=False, na_values=gaps, low_memory=False)
    except (OSError, ValueError, pa.ArrowException) as error:
        reason = " ".join(str(error).split())[:200]
        raise WsfError(f"It cannot be read as a table ({reason}). {_SOURCES}") from error


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if CHANCES[0] in table:
        raise WsfError("This is already a power forecast. Give the speed forecast that it was made from.")
    if missing := [name for name in (*KEYS, *COLUMNS) if name not in table]:
        raise WsfError(f"It is not a forecast table: it lacks {listing(missing, 4)}. {_SOURCES}")
    if table.empty:
        raise WsfError(f"The forecast table has no rows. {_SOURCES}")
    table = table.copy(deep=False).reset_index(drop=True)
    for name in ("site", "model"):
        table[name] = table[name].astype(str)
    for name in table.columns.intersection(["origin", "time", "lead", *COLUMNS, "observed"]):
        timed = name in ("origin", "time")
        try:
            if table[name].dtype.kind not in ("M" if timed else "iuf"):
                table[name] = pd.to_datetime(table[name], format="ISO8601") if timed else pd.to_numeric(table[name])
        except (TypeError, ValueError):
            kind = "times such as 2024-03-01 12:00" if timed else "numbers"
            raise WsfError(f"The forecast's column {quote(name)} must hold only {kind}. {_SOURCES}") from None
    for rows in chunks(len(table)):
        speeds = speeds_of(table, rows)
        faults = {
            "lacks its origin, time or lead": table.iloc[rows][KEYS[2:]].isna().to_numpy(),
            "lacks a quantile": ~np.isfinite(speeds),
            "has a negative speed": speeds < 0,
            "has quantiles that cross": speeds[:, 1:] < speeds[:, :-1] - 1e-9,
        }
        for fault, found in faults.items():
            if found.any():
                row = rows.start + np.argmax(found.any(axis=1)) + 1
                raise WsfError(f"Row {row:,} of the forecast {fault}. Mend or remove it, or make the forecast again.")
    return table
