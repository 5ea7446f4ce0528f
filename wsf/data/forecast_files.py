"""Forecast tables as files."""

import os
from pathlib import Path

import pandas as pd

from wsf.data.writing import write_table


def write_forecasts(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a forecast table. A power forecast must not pass for a speed when it is read again.

    Parquet keeps the table's `attrs`, which say what it is. CSV and JSON get `target`, `unit` and `capacity` columns.
    """
    target = table.attrs.get("target")
    if target and Path(path).suffix.lower() != ".parquet":
        table = table.assign(target=target["name"], unit=target["unit"], capacity=table["site"].map(target["capacity"]))
    write_table(table, path)
