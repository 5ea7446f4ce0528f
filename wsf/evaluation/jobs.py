"""A backtest's job: one model with one seed at one site, through all its seasons and refits."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from wsf.errors import WsfError
from wsf.evaluation.folder import job_folder, receiving
from wsf.evaluation.outcome import Outcome
from wsf.evaluation.recorder import Recorder
from wsf.evaluation.splits import Case, TrainTestSplit
from wsf.fit_context import TrainingSettings
from wsf.forecaster.config import Config
from wsf.forecaster.jobs import FitJob, counting
from wsf.forecaster.model import Model
from wsf.progress import progress
from wsf.splits import check_trainable

log = logging.getLogger(__name__)


class JobKey(NamedTuple):
    """Which job. `case` is None for a model that is fitted to all sites at once; the first seed is `shown`."""

    label: str
    seed: int
    case: str | None
    shown: bool

    def folder(self, label: str) -> str:
        """Return where the results under one of the model's labels are kept."""
        return job_folder(label, self.seed, self.case)


@dataclass(frozen=True, eq=False)
class Refit:
    """One fit and its origins, cut down to the job's own cases and the `others` that are their neighbours.

    `place` is its run folder, if it gets one. A `repeated` follows another fit of the same step and season.
    """

    split: TrainTestSplit
    others: Sequence[Case]
    neighbours: Mapping[str, list[str]]
    one_of_many: bool
    repeated: bool
    place: Path | None


class JobResult(NamedTuple):
    """An outcome per label, and each turn's model if the driver has a use for it."""

    outcomes: list[Outcome]
    models: list[Model | None]


@dataclass(frozen=True, eq=False)
class BacktestJob:
    """All that the job needs, and no other site's data."""

    key: JobKey
    name: str
    labels: Sequence[str]
    config: Config
    horizon: int
    cases: list[Case]
    refits: Sequence[Refit]

    @property
    def device(self) -> str:
        return self.config.device

    @property
    def checkpoints(self) -> list[Path]:
        return [path for refit in self.refits if refit.place for path in self._fit_job(refit).checkpoints]

    def __call__(self, folder: Path | None) -> JobResult:
        if isinstance(self.config.training, TrainingSettings):
            import_module("wsf.training.loop")  # or Lightning's import would count as the first network's training
        shown, models = self.key.shown, []
        with ExitStack() as stack:
            recorders = []
            for label in self.labels:
                sink = stack.enter_context(receiving(folder / self.key.folder(label))) if folder and shown else None
                recorders.append(Recorder(label, self.cases, self.horizon, shown, sink))
            done = stack.enter_context(counting(f"{self.name}, fit", len(self.refits)))
            for refit, model in self._fitted(folder):
                for recorder in recorders:
                    with progress(
                        f"{recorder.label}, origin", sum(len(c.origins) for c in refit.split.cases)
                    ) as advance:
                        recorder.add(self.scored_as(recorder.label, model), refit.split, refit.others, advance)
                # With no folder, the forecasts are made again from the models when they are asked for.
                models.append(model if shown and (refit.place or not folder) else None)
                done()
        return JobResult([recorder.outcome() for recorder in recorders], models)

    def scored_as(self, label: str, model: Model) -> Model:
        return model if label == self.key.label else model.fed_live()

    def _fit_job(self, refit: Refit) -> FitJob:
        split, others = refit.split, replace(refit.split, cases=list(refit.others)).training()
        place = refit.place or Path()
        return FitJob(self.config, split.training(), refit.neighbours, others, split.sites, refit.one_of_many, place)

    def _fitted(self, folder: Path | None) -> Iterator[tuple[Refit, Model]]:
        """Where a refit is not possible, as after a long gap, the site's earlier fit stays in use."""
        earlier = Model(self.config)
        for refit in self.refits:
            job, model = self._fit_job(refit), Model(self.config)
            if refit.repeated:
                model.adopt(earlier)
            trainable = []
            for series in job.sites:
                try:
                    check_trainable(series, self.horizon)
                    trainable.append(series)
                except WsfError as error:
                    self._carry_on(refit, error)
            if trainable:
                names = {series.site for series in trainable}
                whole = [series for series in job.whole if series.site in names]
                others = [*job.others, *(series for series in job.sites if series.site not in names)]
                try:
                    model.adopt(replace(job, sites=trainable, whole=whole, others=others)(refit.place and folder))
                except WsfError as error:
                    self._carry_on(refit, error)
            yield refit, model
            earlier = model

    def _carry_on(self, refit: Refit, error: WsfError) -> None:
        if not refit.repeated:
            raise error
        log.warning("%s keeps its earlier fit at %s, as it cannot be refitted. %s", self.name, refit.split.stop, error)
