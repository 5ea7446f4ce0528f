"""Scoring one model's forecasts block by block, so that they never have to be in memory together."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch

from wsf.distribution import Floats
from wsf.errors import WsfError
from wsf.evaluation import showcase
from wsf.evaluation.design import Case, Fold
from wsf.evaluation.outcome import LOSSES, Outcome
from wsf.evaluation.scorecard import Scorecard
from wsf.forecaster.forecast import block_table
from wsf.forecaster.model import Model
from wsf.forecaster.pipeline import Block
from wsf.metrics import CRPS

Sink = Callable[[pd.DataFrame], None]


def blocks_of(model: Model, fold: Fold, horizon: int) -> Iterator[tuple[Case, Block, Floats]]:
    """Yield a fit's forecasts from its origins, each block with what was observed."""
    for case in fold.cases:
        for block in model.forecast(fold.sites, case.series.site, case.origins):
            yield case, block, case.observed(block.origins, horizon)


def forecast_table(label: str, case: Case, block: Block, observed: Floats) -> pd.DataFrame:
    """Return the forecast table of a backtest, which has `observed`."""
    return block_table(case.series, label, block).assign(site=case.name, observed=observed.ravel())


class Recorder:
    """Takes one model's fits, seed after seed. The first seed's forecasts also go to `sink`."""

    def __init__(self, label: str, cases: list[Case], horizon: int, sink: Sink | None) -> None:
        self.label, self.cases, self.horizon, self.sink = label, cases, horizon, sink
        self._places = {case.name: index for index, case in enumerate(cases)}
        self._cards: dict[tuple[int, str, str], Scorecard] = defaultdict(lambda: Scorecard(horizon))
        self._seconds: dict[tuple[int, str, str], float] = defaultdict(float)
        self._losses = {
            f"{loss}/{index}": np.zeros((len(case.origins), horizon), dtype=np.float32)
            for index, case in enumerate(cases)
            for loss in LOSSES
        }
        self._drawn = {
            case.name: np.union1d(showcase.stretch(case), showcase.examples(case, horizon))
            for case in cases[: showcase.SITES_DRAWN]
        }
        self._crps = CRPS(horizon)
        self._seeds: list[int] = []
        self._examples: list[pd.DataFrame] = []
        self._components: list[pd.DataFrame] = []
        self._record: dict[str, Any] = {}
        self._fits, self._lookahead = 0, False

    def add(self, model: Model, fold: Fold, advance: Callable[[int], None]) -> None:
        """Forecast from the fold's origins with the model fitted for it."""
        seed = model.config.seed
        if seed not in self._seeds:
            self._seeds.append(seed)
        first_seed, seasons = seed == self._seeds[0], {"", fold.season}
        for case, block, observed in blocks_of(model, fold, self.horizon):
            if not (np.isfinite(block.mean).all() and np.isfinite(block.quantiles).all()):
                raise WsfError("Some of its forecasts are not finite numbers. Try other settings or another seed.")
            for season in seasons:
                self._cards[seed, case.name, season].update(block.mean, block.quantiles, observed)
            self._add_losses(case, block, observed)
            if first_seed:
                self._keep_forecasts(case, block, observed)
            advance(len(block.origins))
        for case in fold.cases:
            record = model.pipelines[case.series.site].record
            for season in seasons:
                self._seconds[seed, case.name, season] += record["seconds" if "fold" in record else "learner_seconds"]
            if first_seed and case.name == self.cases[0].name:
                self._record, self._lookahead = self._record or record, model.config.lookahead
                self._fits += 1
                self._keep_components(model, case)

    def outcome(self) -> Outcome:
        scores = [
            card.table().assign(seed=seed, site=site, season=season, seconds=self._seconds[seed, site, season])
            for (seed, site, season), card in self._cards.items()
        ]
        arrays = {name: losses / len(self._seeds) for name, losses in self._losses.items()}
        for index, case in enumerate(self.cases):
            arrays[f"pit/{index}"] = np.mean([self._cards[seed, case.name, ""].pit() for seed in self._seeds], axis=0)
        return Outcome(
            self.label,
            self._lookahead,
            pd.concat(scores, ignore_index=True),
            arrays,
            pd.concat(self._examples, ignore_index=True),
            pd.concat(self._components or [pd.DataFrame()], ignore_index=True),
            self._record | {"fits": self._fits},
        )

    def _add_losses(self, case: Case, block: Block, observed: Floats) -> None:
        index = self._places[case.name]
        rows = np.searchsorted(self.cases[index].origins, block.origins)
        crps = self._crps.terms(torch.from_numpy(block.quantiles).double(), torch.from_numpy(observed))
        self._losses[f"crps/{index}"][rows] += crps.numpy()
        self._losses[f"squared_error/{index}"][rows] += (block.mean - observed) ** 2

    def _keep_forecasts(self, case: Case, block: Block, observed: Floats) -> None:
        if self.sink:
            self.sink(forecast_table(self.label, case, block, observed))
        drawn = np.isin(block.origins, self._drawn.get(case.name, []))
        if drawn.any():
            few = Block(block.origins[drawn], block.mean[drawn], block.quantiles[drawn])
            self._examples.append(forecast_table(self.label, case, few, observed[drawn]))

    def _keep_components(self, model: Model, case: Case) -> None:
        series, pipeline = case.series, model.pipelines[case.series.site]
        origins = np.intersect1d(case.origins, showcase.stretch(self.cases[0]))
        if len(origins) and pipeline.front.components != ["speed"]:
            latest = pipeline.windows(series).at(origins)[..., -1]
            table = pd.DataFrame({"time": series.times[origins], "wind_speed": series.speed[origins]})
            table["form"] = "lookahead" if model.config.lookahead else "causal"
            self._components.append(table.assign(**dict(zip(pipeline.front.components, latest.T, strict=True))))
