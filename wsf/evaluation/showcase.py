"""The origins that a report draws. They are chosen by position alone, so that no model is flattered."""

import numpy as np

from wsf.data.series import Rows
from wsf.evaluation.splits import Case

SITES_DRAWN = 4
STRETCH_STEPS = 120


def stretch(case: Case) -> Rows:
    """Return the origins of a run of steps around the middle of the test period."""
    middle = case.origins[len(case.origins) // 2]
    return np.asarray(case.origins[np.abs(case.origins - middle) <= STRETCH_STEPS // 2])


def examples(case: Case, horizon: int) -> Rows:
    """Return origins a third and two thirds into the test period, or the next that have most targets measured."""
    chosen = []
    for third in (1, 2):
        candidates = case.origins[third * len(case.origins) // 3 :][: 4 * STRETCH_STEPS]
        chosen.append(candidates[np.isfinite(case.observed(candidates, horizon)).sum(axis=1).argmax()])
    return np.unique(chosen)
