"""The report's sections on what the forecasts look like, and whether their probabilities hold."""

import numpy as np
import pandas as pd

from wsf.data.times.parsing import format_duration
from wsf.distribution import COLUMNS
from wsf.evaluation import showcase
from wsf.evaluation.comparison import Comparison
from wsf.evaluation.plan import REFERENCE
from wsf.evaluation.report.accuracy import by_lead, lead_label
from wsf.evaluation.report.blocks import Picture, Section, picture
from wsf.evaluation.report.charts import score_chart
from wsf.evaluation.splits import Case
from wsf.plots.fan import fan_chart, lead_chart
from wsf.plots.scores import Pens, density_chart, pit_chart, reliability_chart

MODELS_IN_A_DENSITY = 3


def forecasts(comparison: Comparison, pens: Pens) -> Section:
    models = [model for model in comparison.ranking["model"] if model != REFERENCE] or [REFERENCE]
    pictures = []
    for case in comparison.cases[: showcase.SITES_DRAWN]:
        first = case is comparison.cases[0]
        origins = showcase.examples(case, comparison.horizon)
        if comparison.horizon > 1 and first:
            pictures += [_fan(comparison, case, models[0], origin) for origin in origins]
        leads = sorted({1, comparison.horizon}) if first else [1]
        pictures += [_stretch(comparison, case, models[0], lead) for lead in leads]
    rivals = list(dict.fromkeys([*models[: MODELS_IN_A_DENSITY - 1], REFERENCE]))
    pictures += _densities(comparison, rivals, pens)
    text = (
        "The bands should hold the speed 50%, 90% and 99% of the time. Densities are smoothed, and their dotted line "
        "is what was observed. The examples are picked by date, not by merit."
    )
    return Section("Forecasts", text, pictures)


def calibration(comparison: Comparison, pens: Pens) -> Section:
    models = list(comparison.ranking["model"])
    case = comparison.cases[0]
    counts = comparison.scores[(comparison.scores["site"] == case.name) & (comparison.scores["model"] == REFERENCE)]
    pictures = []
    for lead in sorted({1, comparison.horizon}):
        table = pd.DataFrame({model: comparison.outcomes[model].arrays["pit/0"][lead - 1] for model in models})
        figure = pit_chart(table, pens, counts["n"].iloc[lead - 1] / lead)
        caption = f"PIT, {_ahead(case, lead)}{_at(comparison, case)}, in the Kolmogorov 5% band"
        pictures.append(picture(figure, caption, models))
    pooled = {}
    for model in models:
        arrays = comparison.outcomes[model].arrays
        pooled[model] = np.nanmean(np.concatenate([arrays[f"pit/{i}"] for i in range(len(comparison.cases))]), axis=0)
    pictures.append(picture(reliability_chart(pd.DataFrame(pooled), pens), "Reliability of the intervals", models))
    table, caption = by_lead(comparison, "coverage90"), "Coverage of the 90% interval"
    coverage = score_chart(table, "coverage90", pens, lead_label(comparison), "Coverage", caption)
    text = (
        "Honest probabilities follow the dotted lines. The probability integral transform (PIT) of a reliable model "
        "stays in the grey band 19 times in 20; the band is wider at longer leads, where forecasts overlap."
    )
    return Section("Calibration", text, [*pictures, coverage])


def _fan(comparison: Comparison, case: Case, model: str, origin: int) -> Picture:
    past = case.series.rows(max(origin - max(comparison.horizon, 12), 0), origin + 1)
    table = _examples(comparison, case, model)
    figure = fan_chart(
        table[table["origin"] == past.times[-1]].drop(columns="model"),
        pd.DataFrame({"time": past.times, "wind_speed": past.target}),
    )
    figure.axes[0].set_title("", loc="left")
    return picture(figure, f"{model} from {past.times[-1]:%Y-%m-%d %H:%M}{_at(comparison, case)}")


def _stretch(comparison: Comparison, case: Case, model: str, lead: int) -> Picture:
    rows = showcase.stretch(case)
    origins = case.series.times[rows[0] : rows[-1] + 1]
    table = _examples(comparison, case, model)
    on_grid = table[table["lead"] == lead].set_index("origin").reindex(origins)
    figure = lead_chart(on_grid.assign(time=origins + lead * case.series.step))
    return picture(figure, f"{model}, always {_ahead(case, lead)}{_at(comparison, case)}")


def _densities(comparison: Comparison, models: list[str], pens: Pens) -> list[Picture]:
    case = comparison.cases[0]
    origin = case.series.times[showcase.examples(case, comparison.horizon)[0]]
    pictures = []
    for lead in sorted({1, comparison.horizon}):
        tables = {model: _examples(comparison, case, model) for model in models}
        rows = {model: t[(t["origin"] == origin) & (t["lead"] == lead)].iloc[0] for model, t in tables.items()}
        quantiles = {model: row[COLUMNS].to_numpy(float) for model, row in rows.items()}
        caption = f"Densities, {_ahead(case, lead)} of {origin:%Y-%m-%d %H:%M}{_at(comparison, case)}"
        pictures.append(picture(density_chart(quantiles, pens, rows[REFERENCE]["observed"]), caption, models))
    return pictures


def _examples(comparison: Comparison, case: Case, model: str) -> pd.DataFrame:
    table = comparison.outcomes[model].examples
    return table[table["site"] == case.name]


def _ahead(case: Case, lead: int) -> str:
    return f"{format_duration(lead * case.series.step)} ahead"


def _at(comparison: Comparison, case: Case) -> str:
    return f" ({case.name})" if len(comparison.cases) > 1 else ""
