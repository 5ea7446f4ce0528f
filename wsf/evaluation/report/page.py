"""report.html: one file, with no script and nothing to fetch."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from wsf.evaluation.comparison import Comparison
from wsf.evaluation.plan import REFERENCE
from wsf.evaluation.report import accuracy, background, distributions
from wsf.evaluation.verdict import setting, verdict
from wsf.files import replacing
from wsf.plots.scores import choose_pens
from wsf.version import VERSION


def write_report(comparison: Comparison, path: Path, source: str) -> None:
    """Write the report of a backtest on the data called `source`."""
    pens = choose_pens(list(comparison.ranking["model"]), REFERENCE)
    sections = [
        accuracy.ranking(comparison),
        accuracy.skill(comparison, pens),
        distributions.forecasts(comparison, pens),
        distributions.calibration(comparison, pens),
        accuracy.errors(comparison, pens),
        background.components(comparison),
        background.training(comparison, pens),
        background.data(comparison),
    ]
    environment = Environment(
        loader=PackageLoader("wsf.evaluation.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        source=source,
        setting=setting(comparison),
        verdict=verdict(comparison),
        warnings=comparison.warnings,
        failures=comparison.failures,
        sections=[section for section in sections if section],
        pens=pens,
        version=VERSION,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
