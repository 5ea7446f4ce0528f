"""The models side by side: scores, skill over persistence, the ranking, and whether the differences are real."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from wsf.data.series import Rows, nanoseconds
from wsf.evaluation.outcome import LOSSES, Outcome
from wsf.evaluation.plan import REFERENCE
from wsf.evaluation.scorecard import SCORES, SKILLS
from wsf.evaluation.significance import diebold_mariano
from wsf.evaluation.splits import SEASONS, Case, SplitConfig, season_of

IMPLAUSIBLE_GAIN = 0.15
SPEED_EDGES = (3, 6, 9, 12, 15)
SPEED_BANDS = ("0-3", "3-6", "6-9", "9-12", "12-15", "15+")


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison of models that forecast from the same origins.

    `outcomes` are by label, and `failures` says why other models have none.
    """

    cases: list[Case]
    horizon: int
    split_config: SplitConfig
    outcomes: dict[str, Outcome]
    failures: dict[str, str]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row per site, model and lead, averaged over the seeds."""
        return self._over_seeds(self._by_seed["season"] == "").drop(columns="season")

    @cached_property
    def seasons(self) -> pd.DataFrame:
        """The same per season, for the seasonal split."""
        return self._over_seeds(self._by_seed["season"] != "")

    @cached_property
    def repeats(self) -> pd.DataFrame:
        """A row per model and seed, averaged over the leads and sites."""
        whole = self._by_seed[self._by_seed["season"] == ""]
        return whole.groupby(["model", "seed"], sort=False)[list(SCORES)].mean().reset_index()

    @property
    def repeated(self) -> bool:
        """Whether any model was fitted with several seeds."""
        return len(self.repeats) > len(self.outcomes)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row per model, best CRPS skill first and look-ahead last, with p-values for the skill."""
        table = self._means.copy()
        for name, rival in (("p_persistence", REFERENCE), ("p_best", self.best)):
            table[name] = [self._overall_p(label, rival) for label in table.index]
        table.insert(0, "rank", pd.Series(range(1, len(table) + 1), table.index, dtype="Int64"))
        table.loc[table["lookahead"], "rank"] = pd.NA
        return table.reset_index()

    @property
    def best(self) -> str:
        """The model with the highest CRPS skill among those that could be run live."""
        return str(self._means.index[0])

    @cached_property
    def significance(self) -> pd.DataFrame:
        """Diebold-Mariano tests per site and lead. A negative statistic favours `model` over `against`."""
        columns = ["site", "model", "against", "loss", "lead", "statistic", "p_value"]
        return pd.DataFrame(self._tests(), columns=columns)

    @cached_property
    def breakdown(self) -> pd.DataFrame:
        """RMSE and CRPS over all leads and sites, by the target's season and hour and by the speed at the origin."""
        groups = {"season": SEASONS, "hour": tuple(map(str, range(24))), "speed": SPEED_BANDS}
        tables = []
        for by, names in groups.items():
            sums = {label: np.zeros((3, len(names))) for label in self.outcomes}
            for index, case in enumerate(self.cases):
                scored = np.isfinite(self.outcomes[REFERENCE].arrays[f"crps/{index}"])
                group = self._groups(case, by)[scored]
                for label, outcome in self.outcomes.items():
                    losses = [None, *(outcome.arrays[f"{loss}/{index}"][scored] for loss in LOSSES)]
                    sums[label] += [np.bincount(group, weights, len(names)) for weights in losses]
            for label, (count, crps, squared) in sums.items():
                table = pd.DataFrame({"model": label, "by": by, "group": names, "n": count.astype(int)})
                table["rmse"], table["crps"] = (squared / table["n"]) ** 0.5, crps / table["n"]
                tables.append(table[count > 0])
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader must know before trusting the scores."""
        found = []
        if peeking := [label for label, outcome in self.outcomes.items() if outcome.lookahead]:
            found.append(
                f"Look-ahead: the inputs of {', '.join(peeking)} were decomposed together with later measurements. "
                "No live forecast can reach those scores, so they are not ranked."
            )
        if self.split_config.split == "seasonal":
            found.append(
                "The seasonal split fits on days 1-25 of every month, so the models have learnt from days later than "
                "some that they are tested on. A chronological split says more about live use."
            )
        if any(case.series.weather and case.series.weather.issued is None for case in self.cases):
            found.append(
                "The weather forecasts have no issue times, so the scores of models that read them are an upper bound."
            )
        first = self.scores[self.scores["lead"] == 1].set_index(["model", "site"])["rmse_skill"]
        for label in (label for label in self.outcomes if label not in peeking):
            gains = {case.name: first[label, case.name] for case in self.cases}
            if odd := [c.name for c in self.cases if gains[c.name] > IMPLAUSIBLE_GAIN + _gain_from_the_mean(c)]:
                where = f" at {odd[0]}" if len(self.cases) > 1 else ""
                found.append(
                    f"{label} beats persistence's RMSE by {gains[odd[0]]:.0%} at lead 1{where}. Measured wind seldom "
                    f"allows more than {IMPLAUSIBLE_GAIN:.0%}: check whether the data was smoothed, interpolated or "
                    "simulated, or the test period is very short."
                )
        return found

    @cached_property
    def _by_seed(self) -> pd.DataFrame:
        table = pd.concat([o.scores.assign(model=label) for label, o in self.outcomes.items()], ignore_index=True)
        keys = ["site", "season", "lead"]
        reference = table[keys].merge(self.outcomes[REFERENCE].scores, on=keys, how="left")
        for skill, score in SKILLS.items():
            table[skill] = 1 - table[score] / reference[score].where(reference[score] > 0)
        return table

    def _over_seeds(self, chosen: "pd.Series[bool]") -> pd.DataFrame:
        keys = ["site", "season", "model", "lead", "n", "calms"]
        return self._by_seed[chosen].groupby(keys, sort=False)[list(SCORES)].mean().reset_index()

    @cached_property
    def _means(self) -> pd.DataFrame:
        table = self.repeats.groupby("model", sort=False)[list(SCORES)].mean()
        table.insert(0, "lookahead", [self.outcomes[label].lookahead for label in table.index])
        return table.sort_values(["lookahead", "crps_skill", "crps"], ascending=[True, False, True])

    def _overall_p(self, label: str, rival: str) -> float:
        """Test the difference in CRPS skill. Sites share their weather, so their losses are pooled by origin time."""
        if label == rival:
            return np.nan
        shares = []
        for index, case in enumerate(self.cases):
            own, other, reference = (self.outcomes[name].arrays[f"crps/{index}"] for name in (label, rival, REFERENCE))
            total = np.nansum(reference, axis=0, dtype=float)
            share = np.nan_to_num(own - other) @ np.divide(1, total, out=np.zeros_like(total), where=total > 0)
            shares.append(pd.Series(share, nanoseconds(case.series.times[case.origins]))[np.isfinite(own).any(axis=1)])
        steps = [case.series.step for case in self.cases]
        pooled = pd.concat(shares).groupby(level=0).sum()
        return diebold_mariano(pooled, self.horizon * (max(steps) // min(steps)))[1]

    def _tests(self) -> Iterator[tuple[object, ...]]:
        pairs = [(label, rival) for label in self.outcomes for rival in dict.fromkeys([REFERENCE, self.best])]
        for index, case in enumerate(self.cases):
            for label, rival in pairs:
                for loss in LOSSES if label != rival else ():
                    own, other = (self.outcomes[name].arrays[f"{loss}/{index}"] for name in (label, rival))
                    for lead, difference in enumerate((own - other).T, start=1):
                        yield case.name, label, rival, loss, lead, *diebold_mariano(difference, lead)

    def _groups(self, case: Case, by: str) -> Rows:
        """Return each forecast's group, `(origin, lead)`."""
        series = case.series
        targets = np.minimum(case.origins[:, None] + np.arange(1, self.horizon + 1), len(series) - 1)
        if by == "speed":  # at the origin: sorting by the outcome would reward forecasts that cry wolf
            return np.broadcast_to(np.digitize(series.target[case.origins], SPEED_EDGES)[:, None], targets.shape)
        of_row = season_of(series.times) if by == "season" else series.times.hour.to_numpy()
        return np.asarray(of_row[targets])


def _gain_from_the_mean(case: Case) -> float:
    """Return what a straight line through the last value gains over persistence: 2% on hourly wind, 29% on noise."""
    now, then = case.series.target[case.origins], case.observed(case.origins, 1)[:, 0]
    now, then = now[np.isfinite(then)], then[np.isfinite(then)]
    if len(now) < 3 or not np.ptp(now) or not np.ptp(then):
        return 0.0
    return float(1 - np.sqrt((1 + np.corrcoef(now, then)[0, 1]) / 2))
