"""Dividing one model's backtest into jobs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from wsf.data.writing import safe_name
from wsf.evaluation.folder import MODELS
from wsf.evaluation.jobs import BacktestJob, JobKey, Refit
from wsf.evaluation.plan import Entry
from wsf.evaluation.splits import Case, TrainTestSplit, refit_splits
from wsf.forecaster.covariates import closest
from wsf.forecaster.jobs import for_jobs, wants_neighbours


class Schedule:
    """A job for each seed and case, or for each seed if the sites share one model. Jobs are made when asked for."""

    def __init__(self, entry: Entry, splits: Sequence[TrainTestSplit], cases: Sequence[Case], horizon: int) -> None:
        self.entry, self.horizon = entry, horizon
        self._cases = {case.name: case for case in cases}
        self._configs = {config.seed: config for config in replace(entry, config=for_jobs(entry.config)).seeded()}
        self._refits = [refit_splits(split, entry.refit_every, entry.train_last) for split in splits]
        # Where in each fold's cases a site is. A fold's refits all have the same cases in the same order.
        self._places = [{case.series.site: k for k, case in enumerate(split.cases)} for split in splits]
        self._neighbours: dict[TrainTestSplit, list[list[str]]] = {}
        self._with_neighbours = wants_neighbours(entry.config, min(len(split.cases) for split in splits))
        names: list[str | None] = [None] if entry.config.sites.shared else [*self._cases]
        self.keys = [JobKey(entry.label, seed, n, seed == entry.config.seed) for seed in self._configs for n in names]

    def names(self, key: JobKey) -> list[str]:
        """Return the names of the job's cases."""
        return list(self._cases) if key.case is None else [key.case]

    def fits(self, key: JobKey) -> int:
        """Return how many times the job fits its model."""
        return sum(len(splits) for splits, _, _ in self._own(key))

    def runs(self) -> list[tuple[Path, TrainTestSplit]]:
        """Return the run folders, relative to the backtest's: of the first seed's refits, the last gets one."""
        return [(self._place(splits[-1]), splits[-1]) for splits in self._refits]

    def job(self, key: JobKey) -> BacktestJob:
        refits = []
        for splits, places, own in self._own(key):
            for split in splits:
                cases = [split.cases[k] for k in own]
                neighbours = {
                    c.series.site: self._closest(split, places[c.series.site]) for c in cases if self._with_neighbours
                }
                others = dict.fromkeys(
                    name for names in neighbours.values() for name in names if name not in neighbours
                )
                refit = Refit(
                    replace(split, cases=cases),
                    [split.cases[places[name]] for name in others],
                    neighbours,
                    one_of_many=len(cases) < len(split.cases),
                    repeated=split is not splits[0],
                    place=self._place(split) if key.shown and split is splits[-1] else None,
                )
                refits.append(refit)
        name = key.label + (f" at {key.case}" if key.case is not None and len(self._cases) > 1 else "")
        name += f", seed {key.seed}" if len(self._configs) > 1 else ""
        cases = [self._cases[name] for name in self.names(key)]
        return BacktestJob(key, name, self.entry.labels, self._configs[key.seed], self.horizon, cases, refits)

    def _own(self, key: JobKey) -> Iterator[tuple[list[TrainTestSplit], dict[str, int], Sequence[int]]]:
        """Yield the refits of each fold that the job has a part in, and where its cases are in them."""
        for splits, places in zip(self._refits, self._places, strict=True):
            if key.case is None:
                yield splits, places, range(len(places))
                continue
            k = places.get(self._cases[key.case].series.site)
            if k is not None and splits[0].cases[k].name == key.case:  # not the same site at another step
                yield splits, places, [k]

    def _place(self, split: TrainTestSplit) -> Path:
        return Path(MODELS, safe_name(self.entry.label), split.folder)

    def _closest(self, split: TrainTestSplit, place: int) -> list[str]:
        """Neighbours are chosen on the training rows alone, once for all seeds."""
        if split not in self._neighbours:
            training = split.training()
            self._neighbours[split] = [closest(series, training) for series in training]
        return self._neighbours[split][place]
