"""Trained layers in NumPy, for the one row that each site has in a live forecast.

On so little, a call to NumPy costs a third of one to torch. And each row gets a product of its own, where torch would
round it according to its place in the batch. So a site's forecast does not depend on which others are made with it.
"""

import numpy as np
from numpy.typing import NDArray
from torch import nn

Values = NDArray[np.float32]


def arrays_of(module: nn.Module) -> dict[str, Values]:
    """Return the parameters and buffers of a module on the CPU, by name. They share its memory."""
    return {name: own.detach().numpy() for name, own in (*module.named_parameters(), *module.named_buffers())}


def dense(values: Values, weight: Values) -> Values:
    """Multiply `(row, input)` by `(input, output)`, or `(row, group, input)` by `(group, input, output)`."""
    return np.asarray((values[..., None, :] @ weight)[..., 0, :])


def silu(values: Values) -> Values:
    half = 0.5 * values
    return np.asarray(half + half * np.tanh(half))


def bounded(values: Values, lowest: float, highest: float) -> Values:
    """Return what `clip` does, without its checks."""
    return np.asarray(np.minimum(np.maximum(values, lowest), highest))
