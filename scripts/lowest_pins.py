"""Print each lower bound in pyproject.toml as an exact pin, with those of the extras that are named.

python scripts/lowest_pins.py onnx
"""

import re
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path


def lowest_pins(extras: Sequence[str]) -> list[str]:
    """Return a pin for each requirement. An extra's bound replaces the project's own."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    further = [requirement for extra in extras for requirement in project["optional-dependencies"][extra]]
    pins = {}
    for requirement in project["dependencies"] + further:
        bound = re.fullmatch(r"([\w.-]+)>=([\w.]+)(?:,[^;]*)?(;.*)?", requirement)
        if not bound:
            raise SystemExit(f"{requirement!r} has no lower bound. Write it as NAME>=VERSION.")
        pins[bound[1].lower()] = f"{bound[1]}=={bound[2]}{bound[3] or ''}"
    return list(pins.values())


if __name__ == "__main__":
    print("\n".join(lowest_pins(sys.argv[1:])))
