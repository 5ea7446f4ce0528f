"""Conditioning a Gaussian process with known hyperparameters on many small training sets at once."""

import torch
from torch import Tensor

# Noise this large makes a row count for nothing, so that sets with gaps keep one shape.
IGNORED = 1e12


def condition(inputs: Tensor, targets: Tensor, valid: Tensor, query: Tensor, noise: float) -> tuple[Tensor, Tensor]:
    """Return the posterior mean `(set, target)` and the variance of an observation `(set,)` at each set's query.

    The kernel is `exp(-|d|^2 / 2)`, so inputs come divided by their length scales and `noise` by the signal's variance.
    `inputs` is `(set, row, input)`, `targets` `(set, row, target)`, `valid` `(set, row)` and `query` `(set, input)`.
    All targets share one Cholesky factor.
    """
    inputs = inputs - query[:, None]
    closeness = -0.5 * inputs.square().sum(-1, keepdim=True)
    ones = torch.ones_like(closeness)
    # One product gives x.y - |x|^2 / 2 - |y|^2 / 2, which spares two passes over the matrix.
    kernel = (torch.cat([inputs, closeness, ones], -1) @ torch.cat([inputs, ones, closeness], -1).mT).exp_()
    kernel.diagonal(dim1=-2, dim2=-1).add_(torch.where(valid, kernel.new_tensor(noise), IGNORED))
    # The matrix is symmetric, and its transpose has the column-major layout that LAPACK wants.
    factor = torch.linalg.cholesky_ex(kernel.mT).L
    half = torch.linalg.solve_triangular(factor, closeness.exp(), upper=False)
    weights = torch.linalg.solve_triangular(factor.mT, half, upper=True)
    mean = (weights.mT @ torch.where(valid[..., None], targets, 0.0))[:, 0]
    return mean, (1 - half.square().sum((1, 2))).clamp_min(0) + noise
