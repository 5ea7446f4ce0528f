"""What a section of the report is made of. All text is plain, and the template escapes it."""

import io
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    """An embedded image. `models` are named in a key below it, which wraps on a narrow screen as a legend cannot."""

    source: str
    caption: str
    models: list[str]
    wide: bool = False


@dataclass(frozen=True)
class Bar:
    """A model's value as text, and as a bar measured in shares of the scale. A `cut` one runs off the scale."""

    model: str
    text: str
    start: float
    length: float
    cut: bool


@dataclass(frozen=True)
class Bars:
    """A bar for each model, drawn by the page itself so that long names wrap. All start from the share `base`."""

    caption: str
    bars: list[Bar]
    base: float


@dataclass(frozen=True)
class HtmlTable:
    """Cells of text. The first `names` columns hold names and the rest numbers; a folded table opens on a click."""

    caption: str
    cells: pd.DataFrame
    names: int = 1
    folded: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    pictures: Sequence[Picture | Bars] = field(default_factory=list)
    tables: list[HtmlTable] = field(default_factory=list)


def picture(figure: Figure, caption: str, models: list[str] | None = None, wide: bool = False) -> Picture:
    """Embed `figure` as SVG."""
    if len(figure.axes) == 1:
        # Fixed margins line the charts up, and spare the extra drawing that a computed layout takes.
        figure.set_layout_engine(None)
        figure.set_size_inches(5.0, 3.2)
        figure.subplots_adjust(left=0.16, right=0.95, top=0.96, bottom=0.24 if figure.legends else 0.15)
        for legend in figure.legends:
            legend.set_loc("lower center")
    drawing = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "wsf"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(f"data:image/svg+xml;base64,{b64encode(drawing.getvalue()).decode()}", caption, models or [], wide)
