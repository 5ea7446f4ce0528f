"""Decompositions of a series into a fixed number of components that sum to it."""

from wsf.decomposition.base import Decomposition
from wsf.decomposition.ewt import EWT
from wsf.decomposition.wavelets import MODWT, WT

__all__ = ["EWT", "MODWT", "WT", "Decomposition"]
