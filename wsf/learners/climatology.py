"""Climatology: what the site is like, whatever the wind is doing now."""

import numpy as np

from wsf.data.series import Rows
from wsf.distribution import LEVELS
from wsf.learners.base import Learner, Prediction
from wsf.parts import Settings
from wsf.training.run import Run
from wsf.training.task import Task
from wsf.training.windows import Windows


class Climatology(Learner[Settings]):
    """The mean and quantiles of all past speeds, at every lead."""

    own_distribution = True

    def fit(self, task: Task, run: Run) -> None:
        speed = task.everything.speed
        self.state = {"mean": np.nanmean(speed, keepdims=True), "quantiles": np.nanquantile(speed, LEVELS)}

    def predict(self, windows: Windows, origins: Rows) -> Prediction:
        shape = (len(origins), self.horizon)
        return Prediction(np.tile(self.state["mean"], shape), np.tile(self.state["quantiles"], (*shape, 1)))
