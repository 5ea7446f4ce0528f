"""Which site each row belongs to."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wsf.data import words
from wsf.data.columns.cells import Kind, as_text, distinct
from wsf.data.columns.table import Column, Table
from wsf.data.notes import Notes, listing, quote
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
        texts = [unicodedata.normalize("NFC", unguard(text)) for text in texts]
    else:
        numbers, labels = pd.factorize(cells.astype("string").fillna(""))
        codes, texts = numbers.astype(np.int32), list(labels)
    return pd.Categorical([text or None for text in texts]).take(codes)


def plain_spelling(name: str) -> str:
    """Return what the spellings of a site's name have in common."""
    return " ".join(words.normalise(name).rstrip(".").split())


def respelt(names: list[str], codes: NDArray[np.int32], times: NDArray[np.int64], notes: Notes) -> NDArray[np.int32]:
    """Give one code to spellings of a name, such as "JFK" and "jfk.", unless they both have rows for some time."""
    spellings: dict[str, list[int]] = {}
    for code, name in enumerate(names):
        spellings.setdefault(plain_spelling(name), []).append(code)
    for group in (group for group in spellings.values() if len(group) > 1):
        rows = [times[codes == code] for code in group]
        if sum(len(np.unique(each)) for each in rows) == len(np.unique(np.concatenate(rows))):
            usual = group[int(np.argmax([len(each) for each in rows]))]
            codes = np.where(np.isin(codes, group), usual, codes).astype(np.int32)
            notes.say(f"Read {listing([names[code] for code in group])} as one site, {quote(names[usual])}.")
    return codes


def site_in_preamble(table: Table) -> str | None:
    """Return the turbine or station that the lines above the table name."""
    entry = re.compile(r"[#\s]*(?:turbine|site name|site number|station name|station)\s*[:=\t]\s*(\S.*)", re.IGNORECASE)
    return next((found[1].strip(" \t,;") for line in table.preamble if (found := entry.match(line))), None)
