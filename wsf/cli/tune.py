"""`wsf tune`."""

import argparse
from pathlib import Path

from wsf.cli.options import add_fleet_arguments, add_model_arguments
from wsf.forecaster.names import DEFAULT_MODEL


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, f"the model (default: {DEFAULT_MODEL}); see `wsf models`")
    parser.add_argument("--out", metavar="DIR", type=Path, help="the results' folder (default: a new one under runs/)")
    add_fleet_arguments(parser)
