"""`wsf models`."""

import argparse
import json

import pandas as pd

from wsf.cli.tables import print_table
from wsf.forecaster.names import DEFAULT_MODEL, FRONTS, LEARNERS, SYSTEMS, UNCERTAINTY_LAYERS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="list this model's settings and their defaults")


def run(args: argparse.Namespace) -> None:
    if args.name:
        _print_settings(args.name)
        return
    print(f"A model is [front-]learner[-uncertainty]. The default is {DEFAULT_MODEL}.\n")
    print_table(pd.DataFrame(SYSTEMS.items(), columns=["published system", "source"]))
    for slot, table in (("front", FRONTS), ("learner", LEARNERS), ("uncertainty", UNCERTAINTY_LAYERS)):
        print()
        rows = [(name, entry.summary, entry.source) for name, entry in table.items()]
        print_table(pd.DataFrame(rows, columns=[slot, "what it is", "source"]))
    print("\nWith no uncertainty named, a model has its learner's own, or else conformal.")
    print("`wsf models NAME` lists a model's settings.")


def _print_settings(name: str) -> None:
    from wsf.forecaster.config import section_types

    rows = [
        (f"{section}.{key}", json.dumps(field.default).replace('"', "").replace(" ", ""), field.description)
        for section, kind in section_types(name).items()
        for key, field in kind.model_fields.items()
    ]
    print_table(pd.DataFrame(rows, columns=["setting", "default", "meaning"]))
