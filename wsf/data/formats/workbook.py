"""The sheets of an xlsx workbook, as text, so that titles, unit rows and footers are found as in any other file."""

import io
import warnings
from collections.abc import Iterable
from datetime import datetime, time, timedelta

from wsf.data import limits
from wsf.data.notes import listing, quote
from wsf.errors import WsfError, suggestion

_MOST_ROWS = 2**20  # the format's own limit


def sheet_texts(raw: bytes, sheet: str | None) -> dict[str, bytes]:
    """Return each visible sheet, or the one named, as tab-separated UTF-8."""
    from openpyxl import load_workbook  # slow to import, and most files are not workbooks

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if sheet is not None and sheet not in titles:
                raise WsfError(
                    f"There is no sheet {quote(sheet)}.{suggestion(sheet, titles)} The sheets are {listing(titles)}."
                )
            texts = {}
            for page in book.worksheets:
                if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                    page.reset_dimensions()  # many programs state them wrongly
                    texts[page.title] = _text(page.iter_rows(values_only=True))
            return texts
    except WsfError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise WsfError(f"The workbook is damaged ({quote(error)}). Save it again, or export it as CSV.") from error


def _text(rows: Iterable[tuple[object, ...]]) -> bytes:
    lines: list[str] = []
    size = 0
    for row in rows:
        line = "\t".join(map(_cell, row)).rstrip("\t")
        size += len(row) + len(line)
        limits.check_size(size)
        if len(lines) == _MOST_ROWS:
            raise WsfError(f"A sheet has more than the format's limit of {_MOST_ROWS:,} rows. Export it as CSV.")
        lines.append(line)
    tabs = max((line.count("\t") for line in lines), default=0)
    limits.check_columns(tabs + 1)
    limits.check_size(tabs * len(lines))
    return "".join(line + "\t" * (tabs - line.count("\t")) + "\n" for line in lines).encode(errors="replace")


def _cell(value: object) -> str:
    # A workbook holds times as fractions of a day, which miss the second by a little.
    if isinstance(value, datetime):
        if value.year > 1900:
            return (value + timedelta(milliseconds=5)).isoformat(" ", "milliseconds")[:-1].removesuffix(".00")
        value = value - datetime(1899, 12, 31) if value.date() == datetime(1900, 1, 1).date() else value.time()
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else " ".join(str(value).replace('"', "").split())
