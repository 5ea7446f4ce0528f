"""`wsf export`."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder or a .wsf file")
    parser.add_argument("--format", choices=("wsf",), default="wsf", help="the kind of file (default: wsf)")
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the file to write")


def run(args: argparse.Namespace) -> None:
    from wsf.forecaster.forecaster import load

    load(args.run).save(args.out)
    print(args.out)
