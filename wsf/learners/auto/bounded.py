"""The pinball loss of forecasts that are cut off at zero and a capacity."""

import torch
from torch import Tensor

ON_BOUND, PULL_BEYOND = 1e-4, 0.1


def cut_off(excess: Tensor, least: Tensor, most: Tensor) -> Tensor:
    """Return the quantiles' `excess` over the outcome, limited to the `least` and the `most` that the bounds allow.

    A quantile beyond a bound has the bound's loss, so it is free to lie well out, and the bound gets its full
    probability. If the bound was not the outcome, a faint gradient remains, lest the quantile stay out there for good.
    """
    with torch.no_grad():
        cut = excess.clamp(least, most)
        pull = torch.where(cut == excess, 1.0, cut.abs().gt_(ON_BOUND).mul_(PULL_BEYOND))
        rest = torch.addcmul(cut, pull, excess, value=-1)
    return torch.addcmul(rest, pull, excess)
