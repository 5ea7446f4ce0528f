"""Chooses the form of the SWLSTM recurrence."""

from wsf.kernels.swlstm_reference import swlstm

__all__ = ["swlstm"]
