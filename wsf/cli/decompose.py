"""`wsf decompose`: write and plot the components of a series."""

import argparse
import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import ValidationError

from wsf.cli.outputs import check_apart
from wsf.cli.reading import add_reading_arguments, reading_options
from wsf.data import read
from wsf.data.series import Series, fill_from_past, split_sites
from wsf.data.writing import check_ending, safe_name, write_table
from wsf.decomposition import EEMD, EWT, MODWT, WT, Decomposition
from wsf.distribution import Floats
from wsf.errors import WsfError, suggestion
from wsf.files import replacing

log = logging.getLogger(__name__)

METHODS: dict[str, type[Decomposition]] = {"wt": WT, "modwt": MODWT, "ewt": EWT, "eemd": EEMD}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", nargs="+", help="one or more files, or sample:mast")
    parser.add_argument("--method", required=True, type=str.lower, choices=METHODS, help="the decomposition")
    parser.add_argument(
        "--out", required=True, type=Path, metavar="FILE", help="a .csv, .parquet or .json file; a PNG goes beside it"
    )
    parser.add_argument(
        "--lookahead", action="store_true", help="decompose the whole series at once, so that values use later ones"
    )
    add_reading_arguments(parser)
    parser.set_defaults(overrides={})
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "\n\n".join(_settings_help(method) for method in METHODS)


def run(args: argparse.Namespace) -> None:
    decomposition = _configured(args.method, args.overrides)
    if args.lookahead and decomposition.one_sided:
        raise WsfError(f"{args.method} is one-sided, so it has no look-ahead form. Leave out --lookahead.")
    check_ending(args.out)
    check_apart([args.out], args.data)

    frame = read(args.data if len(args.data) > 1 else args.data[0], **reading_options(args))
    tables = {}
    for series in split_sites(frame):
        if not len(series.measured):
            log.warning("Site %r has no measured speed, and is left out.", series.site)
            continue
        components = _components(series, decomposition, args.lookahead).round(6) + 0.0  # no negative zeros
        tables[series.site] = pd.DataFrame(
            {
                **({"site": series.site} if "site" in frame else {}),
                "method": args.method,
                "form": "lookahead" if args.lookahead else "causal",
                "time": series.times,
                "wind_speed": series.target,
                **dict(zip(decomposition.names, components, strict=True)),
            }
        )
    if not tables:
        raise WsfError("The data has no measured speed to decompose. See what was read with `wsf inspect`.")
    if args.lookahead:
        log.warning("With lookahead each value depends on later measurements. Do not score forecasts made from them.")

    write_table(pd.concat(tables.values(), ignore_index=True), args.out)
    print(f"Wrote {', '.join(decomposition.names)} to {args.out}")
    for site, table in tables.items():
        suffix = f"-{safe_name(site)}" if len(tables) > 1 else ""
        _plot(table, args.out.with_name(f"{args.out.stem}{suffix}.png"))


def _components(series: Series, decomposition: Decomposition, lookahead: bool) -> Floats:
    """Return `(components, time)`, with NaN where the speed was not measured."""
    first, measured = series.measured[0], series.measured
    speed = series.target[first:]
    held = fill_from_past(speed, np.nan)
    # A long gap falls back on the mean so far: the mean of the whole series would let the future in.
    values = np.where(np.isnan(held), np.nancumsum(speed) / np.cumsum(np.isfinite(speed)), held)
    components = np.full((len(decomposition.names), len(series)), np.nan)
    if lookahead:
        components[:, measured] = decomposition.whole(values)[:, measured - first]
    else:
        padding = decomposition.raw_lookback(1) - 1
        padded = np.pad(values, (padding, 0), mode="edge")
        components[:, measured] = decomposition.trailing(padded, measured - first + padding, 1)[..., 0].T
    return components


def _plot(table: pd.DataFrame, path: Path) -> None:
    from wsf.plots.components import components_chart

    with replacing(path) as temporary:
        components_chart(table).savefig(temporary, dpi=130)
    print(f"Plotted them in {path}")


def _configured(method: str, overrides: Mapping[str, str]) -> Decomposition:
    known = {f"front.{name}": name for name in METHODS[method].model_fields}
    settings = {}
    for spelt, value in overrides.items():
        key = spelt.replace("-", "_")
        if key not in known:
            hint = suggestion(key, known) if key != "front.lookahead" else " Use --lookahead."
            raise WsfError(f"{method} has no setting {spelt!r}.{hint} Its settings are {', '.join(known)}.")
        settings[known[key]] = value
    try:
        return METHODS[method].model_validate(settings)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
        raise WsfError(f"front.{fault['loc'][0]} cannot be {fault['input']!r}. {cause}.") from error


def _settings_help(method: str) -> str:
    lines = (
        f"  {f'--front.{name} {field.default}':<29}{field.description}"
        for name, field in METHODS[method].model_fields.items()
    )
    return "\n".join([f"settings of {method}, with their defaults:", *lines])
