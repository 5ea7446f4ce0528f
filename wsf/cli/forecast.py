"""`wsf forecast`."""

import argparse
import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from wsf.cli.options import add_weather_argument
from wsf.cli.outputs import check_apart
from wsf.cli.plugins import add_plugin_argument
from wsf.cli.reading import add_reading_arguments, reading_options
from wsf.cli.tables import print_forecast
from wsf.data import ReadOptions, read
from wsf.data.reader import read_with_account
from wsf.data.writing import check_ending, write_table
from wsf.errors import WsfError

log = logging.getLogger(__name__)

# The options of training that describe a file's layout. The unit and the step are asked for again, never assumed.
_LAYOUT_OPTIONS = (
    *("speed_column", "time_column", "site_column", "direction_column", "temperature_column", "extra_columns"),
    *("date_order", "timezone", "missing_values", "drop_flagged"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a run folder or a .wsf file")
    parser.add_argument("data", nargs="+", metavar="DATA", help="the history: a file, several files, or sample:mast")
    parser.add_argument("--at", metavar="TIME", help="the origin (default: the last measured value)")
    parser.add_argument("--out", metavar="FILE", help="a .csv, .parquet or .json file for the whole table")
    add_weather_argument(parser)
    add_plugin_argument(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from wsf.forecaster.forecaster import load

    if args.out:
        check_ending(args.out)
    check_apart([args.out], [*args.data, args.weather])
    model = load(args.model)
    trained = model.reading
    data = read_like_training(
        args.data, reading_options(args), model.settings.get("data", {}), trained.get("speed_column")
    )
    check_reading(data.attrs.get("reading", {}), trained)
    table = model.predict(data, at=args.at, weather=args.weather).to_frame()
    if args.out:
        write_table(table, args.out)
        log.info("Wrote %s", args.out)
    else:
        print_forecast(table)


def read_like_training(
    files: list[str], given: dict[str, Any], trained: Mapping[str, Any], speed_column: str | None
) -> pd.DataFrame:
    """Read as training did, if the file has the same layout; extra sensors may have dropped out of it."""
    reused = {name: trained[name] for name in _LAYOUT_OPTIONS if trained.get(name) and name not in given}
    basic = {name: value for name, value in reused.items() if name != "extra_columns"}
    for options in filter(None, (reused, basic) if basic != reused else (reused,)):
        with suppress(WsfError):
            reading = read_with_account(files, ReadOptions(**given, **options))
            if "speed_column" in given or reading.choices.speed_column == speed_column:
                log.info("Reading with the options of training: %s.", ", ".join(options))
                reading.notes.emit()
                return reading.frame
    return read(files, **given)


def check_reading(now: Mapping[str, Any], trained: Mapping[str, Any]) -> None:
    """Refuse to assume m/s for the very column that was something else in training."""
    same_column = now.get("speed_column") == trained.get("speed_column")
    if trained and not same_column:
        log.warning("The model was trained on %r, and this is %r.", trained["speed_column"], now.get("speed_column"))
    if same_column and not now.get("unit_stated", True) and trained.get("unit", now["unit"]) != now["unit"]:
        raise WsfError(
            f"The model was trained on {now['speed_column']!r} in {trained['unit']}, and this file states no unit. "
            f"Pass --unit {trained['unit']}, or --unit m/s."
        )
