"""Dividing one model's backtest into jobs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from wsf.data.writing import safe_name
from wsf.evaluation.design import Case, Fold, refits
from wsf.evaluation.folder import MODELS
from wsf.evaluation.plan import Entry
from wsf.evaluation.trial import Slot, Trial, Turn
from wsf.forecaster.jobs import for_jobs, wants_neighbours
from wsf.forecaster.surroundings import closest


class Schedule:
    """A job for each seed and case, or for each seed if the sites share one model. Jobs are made when asked for."""

    def __init__(self, entry: Entry, folds: Sequence[Fold], cases: Sequence[Case], horizon: int) -> None:
        self.entry, self.horizon = entry, horizon
        self._cases = {case.name: case for case in cases}
        self._configs = {config.seed: config for config in replace(entry, config=for_jobs(entry.config)).seeded()}
        self._refits = [refits(fold, entry.refit_every, entry.train_last) for fold in folds]
        # Where in each fold's cases a site is. A fold's refits all have the same cases in the same order.
        self._places = [{case.series.site: k for k, case in enumerate(fold.cases)} for fold in folds]
        self._neighbours: dict[Fold, list[list[str]]] = {}
        self._with_neighbours = wants_neighbours(entry.config, min(len(fold.cases) for fold in folds))
        names: list[str | None] = [None] if entry.config.sites.shared else [*self._cases]
        self.slots = [Slot(entry.label, seed, n, seed == entry.config.seed) for seed in self._configs for n in names]

    def names(self, slot: Slot) -> list[str]:
        """Return the names of the job's cases."""
        return list(self._cases) if slot.case is None else [slot.case]

    def fits(self, slot: Slot) -> int:
        """Return how many times the job fits its model."""
        return sum(len(folds) for folds, _, _ in self._own(slot))

    def runs(self) -> list[tuple[Path, Fold]]:
        """Return the run folders, relative to the backtest's: of the first seed's refits, the last gets one."""
        return [(self._place(folds[-1]), folds[-1]) for folds in self._refits]

    def trial(self, slot: Slot) -> Trial:
        turns = []
        for folds, places, own in self._own(slot):
            for fold in folds:
                cases = [fold.cases[k] for k in own]
                neighbours = {
                    c.series.site: self._closest(fold, places[c.series.site]) for c in cases if self._with_neighbours
                }
                others = dict.fromkeys(
                    name for names in neighbours.values() for name in names if name not in neighbours
                )
                turn = Turn(
                    replace(fold, cases=cases),
                    [fold.cases[places[name]] for name in others],
                    neighbours,
                    one_of_many=len(cases) < len(fold.cases),
                    refit=fold is not folds[0],
                    place=self._place(fold) if slot.shown and fold is folds[-1] else None,
                )
                turns.append(turn)
        name = slot.label + (f" at {slot.case}" if slot.case is not None and len(self._cases) > 1 else "")
        name += f", seed {slot.seed}" if len(self._configs) > 1 else ""
        cases = [self._cases[name] for name in self.names(slot)]
        return Trial(slot, name, self.entry.labels, self._configs[slot.seed], self.horizon, cases, turns)

    def _own(self, slot: Slot) -> Iterator[tuple[list[Fold], dict[str, int], Sequence[int]]]:
        """Yield the refits of each fold that the job has a part in, and where its cases are in them."""
        for folds, places in zip(self._refits, self._places, strict=True):
            if slot.case is None:
                yield folds, places, range(len(places))
                continue
            k = places.get(self._cases[slot.case].series.site)
            if k is not None and folds[0].cases[k].name == slot.case:  # not the same site at another step
                yield folds, places, [k]

    def _place(self, fold: Fold) -> Path:
        return Path(MODELS, safe_name(self.entry.label), fold.folder)

    def _closest(self, fold: Fold, place: int) -> list[str]:
        """Neighbours are chosen on the training rows alone, once for all seeds."""
        if fold not in self._neighbours:
            training = fold.training()
            self._neighbours[fold] = [closest(series, training) for series in training]
        return self._neighbours[fold][place]
