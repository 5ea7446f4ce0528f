"""`wsf forecast`."""

import argparse
import logging
from collections.abc import Mapping
from typing import Any

import pandas as pd

from wsf.cli.reading import add_reading_arguments, reading_options
from wsf.cli.tables import print_forecast
from wsf.data import read
from wsf.data.writing import check_ending, write_table
from wsf.errors import WsfError

log = logging.getLogger(__name__)

# Reading options that only pick among a file's columns. Reusing them on another file cannot change what a value means.
_COLUMN_OPTIONS = ("speed_column", "time_column", "site_column", "direction_column", "temperature_column")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a run folder or a .wsf file")
    parser.add_argument("data", nargs="+", metavar="DATA", help="the history: a file, several files, or sample:mast")
    parser.add_argument("--at", metavar="TIME", help="the origin (default: the last measured value)")
    parser.add_argument("--out", metavar="FILE", help="a .csv, .parquet or .json file for the whole table")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from wsf.forecaster.forecaster import load

    if args.out:
        check_ending(args.out)
    model = load(args.model)
    data = _read_like_training(args.data, reading_options(args), model.settings.get("data", {}))
    _check_reading(data.attrs.get("reading", {}), model._model.reading)
    table = model.predict(data, at=args.at).to_frame()
    if args.out:
        write_table(table, args.out)
        log.info("Wrote %s", args.out)
    else:
        print_forecast(table)


def _read_like_training(files: list[str], given: dict[str, Any], trained: Mapping[str, Any]) -> pd.DataFrame:
    """Pick the columns that training did, if the file has them."""
    reused = {name: trained[name] for name in _COLUMN_OPTIONS if trained.get(name) and name not in given}
    if reused:
        try:
            return read(files, **given, **reused)
        except WsfError:
            log.info("The file does not read with the columns used in training; looking for others.")
    return read(files, **given)


def _check_reading(now: Mapping[str, Any], trained: Mapping[str, Any]) -> None:
    """Refuse to assume m/s for the very column that was something else in training."""
    same_column = now.get("speed_column") == trained.get("speed_column")
    if same_column and not now.get("unit_stated", True) and trained.get("unit", now["unit"]) != now["unit"]:
        raise WsfError(
            f"The model was trained on {now['speed_column']!r} in {trained['unit']}, and this file states no unit. "
            f"Pass --unit {trained['unit']}, or --unit m/s."
        )
