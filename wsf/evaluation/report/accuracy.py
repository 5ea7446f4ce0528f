"""The report's sections on how good the forecasts are."""

import numpy as np
import pandas as pd

from wsf.data.times.parsing import format_duration
from wsf.evaluation.comparison import SPEED_BANDS, Comparison
from wsf.evaluation.plan import REFERENCE
from wsf.evaluation.report.blocks import HtmlTable, Section
from wsf.evaluation.report.charts import score_chart
from wsf.evaluation.scorecard import SCORES
from wsf.evaluation.splits import SEASONS
from wsf.evaluation.verdict import SIGNIFICANT, details, p_text, ranking_text, score_text, shown_scores
from wsf.plots.scores import Pens


def ranking(comparison: Comparison) -> Section:
    tables = [HtmlTable("", ranking_text(comparison), names=2)]
    tables += [HtmlTable(caption, cells, 2, folded=len(cells) > 12) for caption, cells in details(comparison).items()]
    every = score_text(comparison.ranking, ["model"], list(SCORES)).set_index("Model")
    cells = every.T.reset_index(names="Score", allow_duplicates=True)
    counts = comparison.scores.loc[comparison.scores["model"] == REFERENCE, ["n", "calms"]].sum()
    caption = f"Every score ({counts['n']:,} forecasts each; MAPE, APE, MWP and MC leave out {counts['calms']:,} calms)"
    tables.append(HtmlTable(caption, cells, folded=True))
    text = (
        "Scores are averaged over the leads. CRPS judges the whole distribution and RMSE its mean; both are in m/s, "
        "and lower is better. Skill is the share of persistence's score that a model saves, taken lead by lead. "
        "p is the Diebold-Mariano test's chance of so large a difference in CRPS between equally good models."
    )
    if "seconds" in shown_scores(comparison):
        text += " Wall time is the fit's by the clock, so it grows when the machine is busy."
    return Section("Ranking", text, tables=tables)


def skill(comparison: Comparison, pens: Pens) -> Section:
    pictures = []
    for name in ("crps_skill", "rmse_skill"):
        table, heading = by_lead(comparison, name), SCORES[name].heading
        pictures.append(score_chart(table, name, pens, lead_label(comparison), heading, f"{heading} over persistence"))
    tests = comparison.significance[comparison.significance["loss"] == "crps"]
    tables = [_tests_against(str(rival), rows, comparison) for rival, rows in tests.groupby("against", sort=False)]
    return Section("Skill per lead", "Above zero, a model beats persistence.", pictures, tables)


def _tests_against(rival: str, tests: pd.DataFrame, comparison: Comparison) -> HtmlTable:
    rows = tests.merge(comparison.scores, on=["site", "model", "lead"])
    side = np.where(rows["statistic"] < 0, "better", "worse")
    cells = score_text(rows, ["site", "model", "lead"], ["crps", "crps_skill"])
    cells["p"] = rows["p_value"].map(p_text)
    cells["Significantly"] = np.where(rows["p_value"] < SIGNIFICANT, side, "-")
    if len(comparison.cases) == 1:
        cells = cells.drop(columns="Site")
    return HtmlTable(f"CRPS per lead, tested against {rival}", cells, min(len(comparison.cases), 2), folded=True)


def errors(comparison: Comparison, pens: Pens) -> Section:
    zone = comparison.cases[0].series.times.tz
    views = {
        "season": (SEASONS, "Season", "By season"),
        "hour": (range(24), f"Hour of the day{f' ({zone})' if zone else ''}", "By the hour that is forecast"),
        "speed": (SPEED_BANDS, "Speed at the origin (m/s)", "By the speed when the forecast was made"),
    }
    pictures, rows = [], comparison.breakdown
    for by, (order, label, caption) in views.items():
        table = rows[rows["by"] == by].pivot(index="group", columns="model", values="rmse")
        present = [group for group in order if str(group) in table.index]
        table = table.loc[[str(group) for group in present], list(comparison.ranking["model"])].set_axis(present)
        only = f": RMSE in m/s, {present[0]} only" if len(present) == 1 else ""
        pictures.append(score_chart(table, "rmse", pens, label, "RMSE (m/s)", caption + only))
    cells = score_text(rows, ["by", "group", "model", "n"], ["rmse", "crps"])
    return Section("Where the errors are", "All leads together.", pictures, [HtmlTable("The figures", cells, 3, True)])


def by_lead(comparison: Comparison, score: str) -> pd.DataFrame:
    """Return a score averaged over the sites, with a row per lead and a column per model, best first."""
    table = comparison.scores.groupby(["lead", "model"])[score].mean().unstack()
    return table[list(comparison.ranking["model"])]


def lead_label(comparison: Comparison) -> str:
    steps = {case.series.step for case in comparison.cases}
    return f"Lead (steps of {format_duration(steps.pop())})" if len(steps) == 1 else "Lead (steps)"
