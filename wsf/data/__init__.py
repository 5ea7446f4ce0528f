"""Files to a clean table on a regular grid."""

from wsf.data.options import ReadOptions
from wsf.data.reader import read

__all__ = ["ReadOptions", "read"]
