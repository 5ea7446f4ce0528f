"""A backtest's job: one model with one seed at one site, through all its seasons and refits."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from wsf.errors import WsfError
from wsf.evaluation.design import Case, Fold
from wsf.evaluation.folder import part_name, receiving
from wsf.evaluation.outcome import Outcome
from wsf.evaluation.recorder import Recorder
from wsf.forecaster.config import Config
from wsf.forecaster.jobs import FitJob, counting
from wsf.forecaster.model import Model
from wsf.progress import progress
from wsf.training.run import TrainingSettings
from wsf.training.task import check_trainable

log = logging.getLogger(__name__)


class Slot(NamedTuple):
    """Which job. `case` is None for a model that is fitted to all sites at once; the first seed is `shown`."""

    label: str
    seed: int
    case: str | None
    shown: bool

    def part(self, label: str) -> str:
        """Return where the results under one of the model's labels are kept."""
        return part_name(label, self.seed, self.case)


@dataclass(frozen=True, eq=False)
class Turn:
    """One fit and its origins, cut down to the job's own cases and the `others` that are their neighbours.

    `place` is its run folder, if it gets one. A `refit` follows another fit of the same step and season.
    """

    fold: Fold
    others: Sequence[Case]
    neighbours: Mapping[str, list[str]]
    one_of_many: bool
    refit: bool
    place: Path | None


class TrialResult(NamedTuple):
    """An outcome per label, and each turn's model if the driver has a use for it."""

    outcomes: list[Outcome]
    models: list[Model | None]


@dataclass(frozen=True, eq=False)
class Trial:
    """All that the job needs, and no other site's data."""

    slot: Slot
    name: str
    labels: Sequence[str]
    config: Config
    horizon: int
    cases: list[Case]
    turns: Sequence[Turn]

    @property
    def device(self) -> str:
        return self.config.device

    @property
    def checkpoints(self) -> list[Path]:
        return [path for turn in self.turns if turn.place for path in self._fit_job(turn).checkpoints]

    def __call__(self, folder: Path | None) -> TrialResult:
        if isinstance(self.config.training, TrainingSettings):
            import_module("wsf.training.loop")  # or Lightning's import would count as the first network's training
        shown, models = self.slot.shown, []
        with ExitStack() as stack:
            recorders = []
            for label in self.labels:
                sink = stack.enter_context(receiving(folder / self.slot.part(label))) if folder and shown else None
                recorders.append(Recorder(label, self.cases, self.horizon, shown, sink))
            done = stack.enter_context(counting(f"{self.name}, fit", len(self.turns)))
            for turn, model in self._fitted(folder):
                for recorder in recorders:
                    with progress(f"{recorder.label}, origin", sum(len(c.origins) for c in turn.fold.cases)) as advance:
                        recorder.add(self.scored_as(recorder.label, model), turn.fold, turn.others, advance)
                # With no folder, the forecasts are made again from the models when they are asked for.
                models.append(model if shown and (turn.place or not folder) else None)
                done()
        return TrialResult([recorder.outcome() for recorder in recorders], models)

    def scored_as(self, label: str, model: Model) -> Model:
        return model if label == self.slot.label else model.fed_live()

    def _fit_job(self, turn: Turn) -> FitJob:
        fold, others = turn.fold, replace(turn.fold, cases=list(turn.others)).training()
        place = turn.place or Path()
        return FitJob(self.config, fold.training(), turn.neighbours, others, fold.sites, turn.one_of_many, place)

    def _fitted(self, folder: Path | None) -> Iterator[tuple[Turn, Model]]:
        """Where a refit is not possible, as after a long gap, the site's earlier fit stays in use."""
        earlier = Model(self.config)
        for turn in self.turns:
            job, model = self._fit_job(turn), Model(self.config)
            if turn.refit:
                model.adopt(earlier)
            trainable = []
            for series in job.sites:
                try:
                    check_trainable(series, self.horizon)
                    trainable.append(series)
                except WsfError as error:
                    self._carry_on(turn, error)
            if trainable:
                names = {series.site for series in trainable}
                whole = [series for series in job.whole if series.site in names]
                others = [*job.others, *(series for series in job.sites if series.site not in names)]
                try:
                    model.adopt(replace(job, sites=trainable, whole=whole, others=others)(turn.place and folder))
                except WsfError as error:
                    self._carry_on(turn, error)
            yield turn, model
            earlier = model

    def _carry_on(self, turn: Turn, error: WsfError) -> None:
        if not turn.refit:
            raise error
        log.warning("%s keeps its earlier fit at %s, as it cannot be refitted. %s", self.name, turn.fold.stop, error)
