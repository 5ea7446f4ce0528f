"""Ridge regression with an unpenalised intercept, for targets with gaps."""

import numpy as np

from wsf.distribution import Floats


def with_intercept(inputs: Floats) -> Floats:
    """Append a column of ones to `(..., input)`."""
    return np.concatenate([inputs, np.ones((*inputs.shape[:-1], 1))], axis=-1)


def ridge(inputs: Floats, targets: Floats, penalty: float, weights: Floats | None = None) -> Floats:
    """Return coefficients `(input + 1, target)`, the intercept last, for `(row, input)` and `(row, target)`.

    Each target is fitted on the rows where it is not NaN. `weights` `(row,)` count each row that many times.
    """
    design = with_intercept(inputs)
    weighted = design if weights is None else design * weights[:, None]
    gram = weighted.T @ design + np.diag([*[penalty] * inputs.shape[1], 0.0]) + 1e-10 * np.eye(design.shape[1])
    # Gaps are few, so taking their rows out of one Gram matrix is far cheaper than a matrix per target.
    grams = np.stack([gram - weighted[gaps].T @ design[gaps] for gaps in np.isnan(targets).T])
    moments = np.nan_to_num(targets).T @ weighted
    return np.asarray(np.linalg.solve(grams, moments[..., None])[..., 0].T)
