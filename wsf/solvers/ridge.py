"""Ridge regression with an unpenalised intercept, for targets with gaps."""

import numpy as np

from wsf.distribution import Floats


def with_intercept(inputs: Floats) -> Floats:
    """Append a column of ones to `(..., input)`."""
    return np.concatenate([inputs, np.ones((*inputs.shape[:-1], 1))], axis=-1)


def ridge(inputs: Floats, targets: Floats, penalty: float | Floats, weights: Floats | None = None) -> Floats:
    """Return coefficients `(input + 1, target)`, the intercept last, for `(row, input)` and `(row, target)`.

    Each target is fitted on the rows where it is not NaN. `weights` `(row,)` count each row that many times.
    An array of penalties adds its axes in front.
    """
    design = with_intercept(inputs)
    weighted = design if weights is None else design * weights[:, None]
    gram = weighted.T @ design + 1e-10 * np.eye(design.shape[1])
    # Gaps are few, so taking their rows out of one Gram matrix is far cheaper than a matrix per target.
    grams = np.stack([gram - weighted[gaps].T @ design[gaps] for gaps in np.isnan(targets).T])
    grams = grams + np.asarray(penalty)[..., None, None, None] * np.diag([*[1.0] * inputs.shape[1], 0.0])
    moments = np.nan_to_num(targets).T @ weighted
    return np.asarray(np.linalg.solve(grams, moments[..., None])[..., 0].mT)
