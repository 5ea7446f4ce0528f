"""What is kept of one model's backtest besides its forecasts, in a form that a rerun can pick up."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wsf.data.writing import write_table
from wsf.files import replacing

LOSSES = ("crps", "squared_error")

_TABLES = ("scores", "examples", "components")
_FACTS = "outcome.json"


@dataclass(eq=False)
class Outcome:
    """One model's results."""

    label: str
    lookahead: bool
    scores: pd.DataFrame
    """A row per seed, site, season and lead. The season is "" for the whole test period."""
    arrays: dict[str, NDArray[Any]]
    """Means over seeds for the i-th case: `crps/i` and `squared_error/i` (origin, lead), `pit/i` (lead, level)."""
    examples: pd.DataFrame
    """The first seed's forecasts from the origins that the report draws."""
    components: pd.DataFrame
    """What a decomposition gave the learner over those origins; empty for other models."""
    record: dict[str, Any]
    """Facts of the first fit at the first site, such as its training curve."""

    def save(self, folder: Path) -> None:
        for name in _TABLES:
            write_table(getattr(self, name), folder / f"{name}.parquet")
        with replacing(folder / "arrays.npz") as path:
            np.savez(path, **self.arrays)  # type: ignore[arg-type]
        with replacing(folder / _FACTS) as path:  # last, as it marks the model as finished
            facts = {"label": self.label, "lookahead": self.lookahead, "record": self.record}
            path.write_text(json.dumps(facts), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> Self:
        facts = json.loads((folder / _FACTS).read_text(encoding="utf-8"))
        tables: dict[str, Any] = {name: pd.read_parquet(folder / f"{name}.parquet") for name in _TABLES}
        with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
            return cls(arrays=dict(arrays), **facts, **tables)

    @staticmethod
    def exists(folder: Path) -> bool:
        return (folder / _FACTS).is_file()
