"""A last line without a line end, which a logger may still be writing: `12.34` may have been cut to `1`."""

import re

from wsf.data.formats.layout import Layout, split

_ENOUGH_DECIMALS = 4  # what a cut takes after these changes nothing


def unfinished_cell(data: bytes, layout: Layout) -> tuple[int, int] | None:
    """Return the line number and the position of the text's last cell, unless it is surely whole."""
    if data[-1:] in (b"\n", b" ", b'"'):
        return None
    *before, last = data[max(layout.start, len(data) - 2**16) :].decode(errors="ignore").split("\n")
    cells = split(last, layout.separator)
    position = len(cells) - 1
    rows = [split(line, layout.separator) for line in before[-200:]]
    others = {row[position] for row in rows[len(rows) > 100 :] if len(row) == len(cells)} - {""}
    if not _may_be_cut(cells[-1], others):
        return None
    return layout.first_line + data.count(b"\n", layout.start), position


def _may_be_cut(cell: str, others: set[str]) -> bool:
    """Whether the column's `others` show that more could have followed `cell`."""
    if not others or not cell.strip("+-"):
        return True
    if number := re.fullmatch(r"[+-]?([0-9]*)([.,][0-9]*)?", cell):
        fractions = [len(found[0]) for other in others if (found := re.search(r"[.,][0-9]+$", other))]
        if fractions or number[2]:
            return len(number[2] or "") < min(max(fractions, default=2), 1 + _ENOUGH_DECIMALS)
        wholes = [abs(int(other)) for other in others if re.fullmatch(r"[+-]?[0-9]{1,18}", other)]
        if wholes and len(cell) <= 18:
            return 0 < 10 * int(number[1]) <= max(1.5 * max(wholes), 10) or (cell[0] == "0" and cell not in others)
    shape, *shapes = (re.sub(r"[0-9]", "0", text) for text in (cell, *others))
    return any(other.startswith(shape) and other != shape for other in shapes)
