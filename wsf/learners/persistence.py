"""Persistence, the yardstick of every score."""

import numpy as np

from wsf.data.series import Rows
from wsf.distribution import LEVELS
from wsf.fit_context import FitContext
from wsf.learners.base import Learner, Prediction
from wsf.settings import Settings
from wsf.splits import TrainValSplit
from wsf.windows import Windows


class Persistence(Learner[Settings]):
    """The latest value, spread by the quantiles of all past changes over each lead."""

    own_distribution = True

    def fit(self, splits: TrainValSplit, context: FitContext) -> None:
        target = splits.everything.target
        changes = [target[lead:] - target[:-lead] for lead in range(1, self.horizon + 1)]
        self.state = {"changes": np.stack([np.nanquantile(change, LEVELS) for change in changes])}

    def predict(self, windows: Windows, origins: Rows) -> Prediction:
        mean = np.repeat(windows.series.target[origins, None], self.horizon, axis=1)
        return Prediction(mean, mean[..., None] + self.state["changes"])
