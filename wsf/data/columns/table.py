"""A table as it came, before any column has a meaning."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from wsf.data import limits
from wsf.data.columns.cells import Kind, kind_of
from wsf.data.notes import listing, quote
from wsf.data.words import key, words
from wsf.data.writing import unguard
from wsf.errors import WsfError, suggestion

SAMPLE_ROWS = 60  # from the top, and as many again from all over


class NotWindData(WsfError):
    """There is no table, or no wind speed in it. In an archive or a workbook, such a part is passed over."""


@dataclass(eq=False)
class Column:
    """`about` is what the rows under the name say (unit, statistic); `sample` holds some of its cells."""

    position: int
    name: str
    sample: list[str]
    about: str = ""

    @property
    def label(self) -> str:
        """The name, or the position from 1 for a column without one."""
        return self.name or str(self.position + 1)

    @cached_property
    def words(self) -> str:
        """The name and the rows under it, ready for the patterns of `wsf.data.words`."""
        return words(f"{self.name} {self.about}"[:300])

    @cached_property
    def key(self) -> str:
        """The name without case or punctuation."""
        return key(self.name)

    @cached_property
    def filled(self) -> list[str]:
        """The sampled cells that hold something."""
        return [cell for cell in self.sample if kind_of(cell) is not Kind.MISSING]

    @cached_property
    def kind(self) -> Kind:
        """What most filled cells hold."""
        return Counter(map(kind_of, self.filled)).most_common(1)[0][0] if self.filled else Kind.MISSING


@dataclass
class Table:
    """`load` returns whole columns by position, indexed by line or row number, so that only those needed are parsed."""

    columns: list[Column]
    load: Callable[[Sequence[int]], pd.DataFrame]
    preamble: list[str] = field(default_factory=list)
    is_text: bool = False

    def find(self, name: str, option: str) -> Column:
        """Return the column that the user means by `name`: exactly, then loosely, then as a position."""
        for matches in (
            [column for column in self.columns if column.name == name],
            [column for column in self.columns if column.key and column.key == key(name)],
            [column for column in self.columns if str(column.position + 1) == name.strip()],
            [column for column in self.columns if column.key and key(column.name.split("(")[0]) == key(name) != ""],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                places = " or ".join(str(column.position + 1) for column in matches[:8])
                raise WsfError(f"Several columns are called {quote(name)}. Give {option} a position: {places}.")
        labels = [column.label for column in self.columns]
        raise NotWindData(
            f"There is no column {quote(name)} for {option}.{suggestion(name, labels)} "
            f"The columns are {listing(labels, 20)}."
        )


def frame_table(data: pd.DataFrame | pd.Series) -> Table:
    """Wrap a DataFrame or Series. An index that holds times or has a name counts as columns."""
    frame = data.to_frame("wind_speed" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    limits.check_columns(frame.shape[1])
    if frame.empty:
        raise NotWindData("The table has no rows.")
    named = [(_name(name), frame.iloc[:, position]) for position, name in enumerate(frame.columns)]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if (name is not None or index.dtype.kind not in "iuf") and _name(name) not in dict(named):
            named.append((_name(name) or "index", index.to_series()))
    series = [_plain(column) for _, column in named]
    rows = np.union1d(np.arange(min(len(frame), SAMPLE_ROWS)), np.linspace(0, len(frame) - 1, SAMPLE_ROWS).astype(int))
    columns = [Column(i, name, _sample(series[i].iloc[rows])) for i, (name, _) in enumerate(named)]
    for column, values in zip(columns, series, strict=True):
        if values.dtype.kind in "Mf":
            column.kind = Kind.MOMENT if values.dtype.kind == "M" else Kind.NUMBER

    def load(positions: Sequence[int]) -> pd.DataFrame:
        return pd.DataFrame({i: series[i].array for i in positions}, index=pd.RangeIndex(1, len(frame) + 1))

    return Table(columns, load)


def clean_name(cell: str) -> str:
    """Return a header cell as a name."""
    return unguard(cell.strip())


def _name(name: object) -> str:
    if isinstance(name, tuple):
        return " ".join(map(str, name)).strip()
    return "" if name is None else str(name)


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.Series(pd.PeriodIndex(column).to_timestamp())
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(object).infer_objects()
    if column.dtype.kind == "m":  # a time of day
        clocks = (pd.TimedeltaIndex(column) + pd.Timestamp(0)).strftime("%H:%M:%S")
        return pd.Series(clocks, dtype="string")
    return column


def _sample(cells: pd.Series) -> list[str]:
    return ["" if missing else str(cell).strip() for cell, missing in zip(cells.tolist(), cells.isna(), strict=True)]
