"""A backtest's result in plain words, and its ranking as text."""

import numpy as np
import pandas as pd

from wsf.data.times.parsing import format_duration
from wsf.evaluation.comparison import Comparison
from wsf.evaluation.plan import REFERENCE
from wsf.evaluation.scorecard import SCORES

SIGNIFICANT = 0.05
COVERAGE_BAND = (0.85, 0.95)
"""Where a 90% interval's coverage may lie at any one lead and site."""
MEAN_COVERAGE_BAND = (0.88, 0.92)
"""Where its mean over them must lie for the intervals to hold."""
USUAL_SCORES = ("crps", "crps_skill", "rmse", "rmse_skill", "coverage90")


def verdict(comparison: Comparison) -> list[str]:
    """Say which model is best, by how much, whether that is significant, and whether its intervals hold."""
    ranked = comparison.ranking[~comparison.ranking["lookahead"]]
    best = ranked.iloc[0]
    rivals = ranked[ranked["model"] != REFERENCE]
    if rivals.empty:
        alone = "Only persistence was scored" + (" without look-ahead." if len(comparison.outcomes) > 1 else ".")
        sentences = [alone, f"Its CRPS is {best['crps']:.3f} m/s and its RMSE {best['rmse']:.3f} m/s."]
    elif pd.isna(best["crps_skill"]):
        sentences = ["The wind never changed in the test period.", "Persistence made no error, so there is no skill."]
    elif best["model"] == REFERENCE:
        nearest = rivals.iloc[0]
        sentences = [
            "No model beats persistence.",
            f"The nearest is {nearest['model']}, with a CRPS {_against(nearest['crps_skill'])} persistence's.",
            _significance(nearest["p_persistence"], 1),
        ]
    else:
        sentences = [
            f"{best['model']} is best, with a CRPS {_against(best['crps_skill'])} persistence's.",
            f"Its RMSE is {_against(best['rmse_skill'])} persistence's.",
            _significance(best["p_persistence"], len(rivals)),
        ]
        if len(rivals) > 1 and ranked.iloc[1]["model"] == REFERENCE:
            sentences.append("No other model beats persistence.")
        elif len(rivals) > 1:
            second = rivals.iloc[1]
            clear = "is significantly behind it" if second["p_best"] < SIGNIFICANT else "cannot be told apart from it"
            p = "" if pd.isna(second["p_best"]) else f" ({_p(second['p_best'])})"
            sentences.append(f"The next model, {second['model']}, {clear}{p}.")
    return [*sentences, _intervals(comparison, best)]


def setting(comparison: Comparison) -> str:
    """Say what was forecast, and from when."""
    cases, split_config, horizon = comparison.cases, comparison.split_config, comparison.horizon
    first = min(case.series.times[case.origins[0]] for case in cases)
    last = max(case.series.times[case.origins[-1]] for case in cases)
    steps = [format_duration(step) for step in sorted({case.series.step for case in cases})]
    sites = len({case.series.site for case in cases})
    origins = sum(len(case.origins) for case in cases)
    losses = comparison.outcomes[REFERENCE].arrays
    scored = sum(int(np.isfinite(losses[f"crps/{index}"]).any(axis=1).sum()) for index in range(len(cases)))
    clauses = [
        f"{origins:,} origins{f' at {sites} sites' if sites > 1 else ''} "
        f"from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}{f' {first.tz}' if first.tz else ''}"
        + (f", {scored:,} of them scored" if scored < origins else ""),
        f"{horizon} lead{'s' if horizon > 1 else ''} of {', '.join(steps)}",
    ]
    if split_config.split == "seasonal":
        clauses.append("a model per season, tested on the days after the 25th")
    if split_config.refit_every is not None:
        clauses.append(f"refitted every {_amount(split_config.refit_every)}")
    if split_config.train_last is not None:
        clauses.append(f"each fit on the last {_amount(split_config.train_last)}")
    return "; ".join(clauses) + "."


def shown_scores(comparison: Comparison) -> list[str]:
    """Return the ranking's columns: the ones asked for, and always the one that it is ordered by."""
    asked = list(comparison.split_config.scores or USUAL_SCORES)
    return asked if "crps_skill" in asked else [*asked, "crps_skill"]


def score_text(table: pd.DataFrame, keys: list[str], scores: list[str]) -> pd.DataFrame:
    """Return those columns as they are shown, under their headings."""
    columns = {key.capitalize(): table[key].astype(str) for key in keys}
    return pd.DataFrame(columns | {SCORES[name].heading: table[name].map(SCORES[name].text) for name in scores})


def ranking_text(comparison: Comparison) -> pd.DataFrame:
    """Return the ranking as it is shown."""
    ranking = comparison.ranking
    table = score_text(ranking, ["model"], shown_scores(comparison))
    table.insert(0, "#", ["-" if pd.isna(rank) else str(rank) for rank in ranking["rank"]])
    table["p vs persistence"] = ranking["p_persistence"].map(p_text)
    if len(ranking) > 2 and comparison.best != REFERENCE:
        table["p vs best"] = ranking["p_best"].map(p_text)
    return table


def details(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """Return, by caption, the ranking's scores over the seeds, by site and by season, where there are several."""
    tables = {"Over the seeds": _spread(comparison)} if comparison.repeated else {}
    shown = shown_scores(comparison)
    for key, scores in (("site", comparison.scores), ("season", comparison.seasons)):
        if scores[key].nunique() > 1:
            order = pd.MultiIndex.from_product(
                [scores[key].unique(), comparison.ranking["model"]], names=[key, "model"]
            )
            means = scores.groupby([key, "model"])[shown].mean().reindex(order).reset_index()
            tables[f"By {key}"] = score_text(means, [key, "model"], shown)
    return tables


def _spread(comparison: Comparison) -> pd.DataFrame:
    rows = []
    for model in comparison.ranking["model"]:
        seeds = comparison.repeats[comparison.repeats["model"] == model]
        if len(seeds) > 1:
            spread = seeds[shown_scores(comparison)].agg(["min", "mean", "max"])
            rows.append(spread.assign(model=model, seeds=[f"{name} of {len(seeds)}" for name in spread.index]))
    return score_text(pd.concat(rows, ignore_index=True), ["model", "seeds"], shown_scores(comparison))


def p_text(p: float) -> str:
    return "-" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _amount(amount: int | str) -> str:
    return "step" if str(amount) == "1" else f"{amount} steps" if str(amount).isdecimal() else str(amount)


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def _against(skill: float) -> str:
    return f"{abs(skill):.1%} {'above' if skill < 0 else 'below'}"


def _significance(p: float, tried: int) -> str:
    if np.isnan(p):
        return "The test period is too short to tell whether the difference in CRPS is significant."
    if p >= SIGNIFICANT:
        return f"The difference in CRPS is not significant ({_p(p)}): it could be chance."
    if p * tried >= SIGNIFICANT:
        return f"The difference in CRPS is significant alone ({_p(p)}), but not for the best of {tried} models tried."
    return f"The difference in CRPS is significant ({_p(p)})."


def _intervals(comparison: Comparison, best: "pd.Series[float]") -> str:
    low, high = COVERAGE_BAND
    share, whose = best["coverage90"], f"The 90% intervals of {best['model']}"
    own = comparison.scores[comparison.scores["model"] == best["model"]]
    independent = (own["n"] / own["lead"]).mean()
    holds = MEAN_COVERAGE_BAND[0] <= share <= MEAN_COVERAGE_BAND[1]
    if not holds and abs(share - 0.9) < 2 * np.sqrt(0.9 * 0.1 / independent):
        return f"{whose} covered {share:.1%} of the measurements, which may be chance in so short a test."
    if not holds:
        fault = f"{'a little ' if low <= share <= high else ''}too {'narrow' if share < 0.9 else 'wide'}"
        return f"{whose} are {fault}: they covered {share:.1%} of the measurements."
    each = own["coverage90"].dropna()
    if each.between(low, high).all():
        return f"{whose} hold: they covered {share:.1%} of the measurements."
    by = "lead and site" if len(comparison.cases) > 1 else "lead"
    return (
        f"{whose} hold on average, covering {share:.1%}, but range from {each.min():.0%} to {each.max():.0%} by {by}."
    )
