"""How far `auto` leans on the pre-trained network."""

import numpy as np

from wsf.data.series import Series
from wsf.distribution import LEVELS, Floats
from wsf.errors import WsfError
from wsf.learners.pretrained.weights import BUILTIN, Weights

SHARES = np.linspace(0, 1, 11)
JUDGED_LEVELS = slice(3, -3, 4)


def usable_weights(source: str | None, series: Series, label: str) -> Weights | None:
    """Return the weights to build on. Built-in ones that do not suit the data are left out, and a user's refused."""
    if source is None:
        return None
    weights = Weights.find(source)
    refusal = weights.refusal(series.step, series.quantity.name)
    if refusal and source != BUILTIN:
        raise WsfError(f"{refusal.partition('. ')[0]}. Leave learner.weights out.")
    return None if refusal else weights


def losses(own: Floats, theirs: Floats, observed: Floats) -> Floats:
    """Return `(share, lead)`: the mean pinball loss with each of `SHARES` of `theirs`."""
    leads, levels = slice(theirs.shape[1]), LEVELS[JUDGED_LEVELS]
    own, theirs, observed = own[:, leads, JUDGED_LEVELS], theirs[..., JUDGED_LEVELS], observed[:, leads, None]
    errors = (observed - (own + share * (theirs - own)).clip(min=0) for share in SHARES)
    sums = np.stack([np.nansum(error * (levels - (error < 0)), axis=(0, 2)) for error in errors])
    return np.asarray(sums / np.maximum(np.isfinite(observed).sum(axis=(0, 2)), 1))


def pretrained_share(own: Floats, theirs: Floats, observed: Floats, rows: int, hours: float) -> Floats:
    global LAST
    LAST = losses(own, theirs, observed), rows, hours
    return np.full(theirs.shape[1], 0.5)
