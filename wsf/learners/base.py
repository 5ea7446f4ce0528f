"""The learner slot's interface."""

from typing import Any, ClassVar, NamedTuple

from wsf.data.series import Rows, spaced
from wsf.distribution import Floats
from wsf.fit_context import FitContext, SplitSettings
from wsf.fronts.base import AnyFront
from wsf.parts import Part, S, Settings
from wsf.splits import TrainValSplit
from wsf.uncertainty.calibration import CalibrationSettings
from wsf.windows import Windows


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
    def lookback(self) -> int:
        """Values per window."""
        return 1

    @property
    def extra_lookback(self) -> int:
        """How many rows before an origin's window are read as well, where the history has them."""
        return 0

    def fit(self, splits: TrainValSplit, context: FitContext) -> None:
        """Fill `state`."""
        raise NotImplementedError

    def predict(self, windows: Windows, origins: Rows) -> Prediction:
        """Forecast from measured rows, each from its own past alone."""
        raise NotImplementedError

    def held_out(self, splits: TrainValSplit, limit: int) -> tuple[Rows, Prediction, Floats]:
        """Return at most `limit` origins that the fit did not learn from, their forecasts and their targets."""
        origins = spaced(splits.validation.origins, limit)
        return origins, self.predict(splits.windows, origins), splits.validation.targets(origins)


AnyLearner = Learner[Any]
