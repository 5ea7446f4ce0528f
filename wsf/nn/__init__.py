"""Plain torch modules."""

from wsf.nn.stack import RBM, Autoencoder, Stack
from wsf.nn.swlstm import SWLSTM

__all__ = ["RBM", "SWLSTM", "Autoencoder", "Stack"]
