"""Decompositions of a series into a fixed number of components that sum to it."""

from wsf.decomposition.base import Decomposition
from wsf.decomposition.eemd import EEMD
from wsf.decomposition.ewt import EWT
from wsf.decomposition.wavelets import MODWT, WT

__all__ = ["EEMD", "EWT", "MODWT", "WT", "Decomposition"]
