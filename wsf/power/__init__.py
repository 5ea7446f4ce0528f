"""From wind speed forecasts to power forecasts and economic dispatch."""

from wsf.power.conversion import to_power
from wsf.power.curve import PowerCurve
from wsf.power.scheduling import dispatch

__all__ = ["PowerCurve", "dispatch", "to_power"]
