"""The default learner."""

from wsf.learners.auto.measured import MeasurementEnsemble


class Auto(MeasurementEnsemble):
    """The default learner."""

    uses_weather = True
