"""The learner slot's interface."""

from typing import Any, ClassVar, NamedTuple

from wsf.data.series import Rows, spaced
from wsf.distribution import Floats
from wsf.fronts.base import AnyFront
from wsf.parts import Part, S, Settings
from wsf.training.calibration import CalibrationSettings
from wsf.training.run import Run, SplitSettings
from wsf.training.task import Task
from wsf.training.windows import Windows


class Prediction(NamedTuple):
    """In m/s: the mean `(origin, lead)`, and the quantiles `(origin, lead, level)` if the learner has its own."""

    mean: Floats
    quantiles: Floats | None = None


class Learner(Part[S]):
    """Forecasts all leads from each origin's window, with one fit per component or class of its front."""

    training_type: ClassVar[type[Settings]] = SplitSettings
    own_distribution: ClassVar[bool] = False
    """Whether `predict` gives quantiles, unless the front splits the series."""
    calibration_type: ClassVar[type[CalibrationSettings]] = CalibrationSettings
    """How that distribution is calibrated on recent errors by default."""
    uses_covariates: ClassVar[bool] = False
    """Whether it reads more than the speed: the other columns, neighbouring sites and weather forecasts."""

    def __init__(self, settings: S, front: AnyFront, horizon: int) -> None:
        super().__init__(settings)
        self.front, self.horizon = front, horizon
        self.device = "cpu"

    @property
    def length(self) -> int:
        """Values per window."""
        return 1

    @property
    def memory(self) -> int:
        """How many rows before an origin's window are read as well, where the history has them."""
        return 0

    def fit(self, task: Task, run: Run) -> None:
        """Fill `state`."""
        raise NotImplementedError

    def predict(self, windows: Windows, origins: Rows) -> Prediction:
        """Forecast from measured rows, each from its own past alone."""
        raise NotImplementedError

    def held_out(self, task: Task, limit: int) -> tuple[Rows, Prediction, Floats]:
        """Return at most `limit` origins that the fit did not learn from, their forecasts and their targets."""
        origins = spaced(task.validation.origins, limit)
        return origins, self.predict(task.windows, origins), task.validation.targets(origins)


AnyLearner = Learner[Any]
