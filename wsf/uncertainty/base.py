"""The uncertainty slot's interface."""

from typing import Any

from wsf.distribution import Floats
from wsf.parts import Part, S


class UncertaintyLayer(Part[S]):
    """Turns point forecasts into distributions, each lead on its own. Speeds are m/s."""

    @property
    def in_sample(self) -> bool:
        """Whether to fit on the learner's training rows rather than on held-out ones."""
        return False

    def fit(self, forecasts: Floats, observed: Floats) -> None:
        """Learn from `(origin, lead)` forecasts in time order, and observations that are NaN where unknown."""
        raise NotImplementedError

    def predict(self, forecasts: Floats) -> tuple[Floats, Floats]:
        """Return the mean `(origin, lead)` and the quantiles `(origin, lead, level)`."""
        raise NotImplementedError


AnyUncertaintyLayer = UncertaintyLayer[Any]
