"""Which site each row belongs to."""

import re

import numpy as np
import pandas as pd

from wsf.data import words
from wsf.data.cells import Kind, as_text, distinct
from wsf.data.table import Column, Table
from wsf.data.writing import unguard


def named_site(table: Table) -> Column | None:
    """Return the column whose name says that it holds sites."""
    named = [column for column in table.columns if words.SITE.fullmatch(column.key) and any(column.sample)]
    # A column of speeds may be named after its mast or turbine.
    named = [
        column for column in named if not any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in column.sample)
    ]
    exact = [column for column in table.columns if column.name == "site" and any(column.sample)]
    return next(iter(exact + named), None)


def possible_sites(table: Table) -> list[Column]:
    """Return columns that could tell sites apart, should the times repeat."""
    other = (words.OTHER_STATISTIC, words.MEAN, words.WIND_SPEED, words.DIRECTION, words.TEMPERATURE)
    found = [
        column
        for column in table.columns
        if column.kind is Kind.TEXT or (column.kind is Kind.NUMBER and words.MAYBE_SITE.search(column.words))
        if 1 < len(set(column.sample)) < 0.8 * len(column.sample) and all(column.sample)
        if not any(pattern.search(column.words) for pattern in other)
        if not any(pattern.fullmatch(words.words(cell[:100])) for cell in set(column.sample) for pattern in other)
    ]
    return sorted(found, key=lambda column: not words.MAYBE_SITE.search(column.words))[:4]


def tells_apart(sites: pd.Series, times: pd.DataFrame) -> bool:
    """Whether many rows share their time, and next to none share both time and site."""
    repeats = int(times.duplicated().sum())
    return repeats > len(times) / 10 and int(times.assign(site=sites).duplicated().sum()) < 0.2 * repeats


def site_names(cells: pd.Series, from_text: bool) -> pd.Categorical:
    """Return sites as text, whatever they look like: "007" and "NA" are names. An empty cell has none."""
    if cells.dtype.kind == "f" and not (cells.dropna() % 1).any():
        cells = cells.map("{:.0f}".format, na_action="ignore")
    if from_text:
        codes, texts = distinct(as_text(cells))
        texts = [unguard(text) for text in texts]
    else:
        numbers, labels = pd.factorize(cells.astype("string").fillna(""))
        codes, texts = numbers.astype(np.int32), list(labels)
    return pd.Categorical([text or None for text in texts]).take(codes)


def site_in_preamble(table: Table) -> str | None:
    """Return the turbine or station that the lines above the table name."""
    entry = re.compile(r"[#\s]*(?:turbine|site name|site number|station name|station)\s*[:=\t]\s*(\S.*)", re.IGNORECASE)
    return next((found[1].strip(" \t,;") for line in table.preamble if (found := entry.match(line))), None)
