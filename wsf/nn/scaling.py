"""Scaling that is fitted once and then travels with the weights."""

from typing import Literal

import torch
from torch import Tensor, nn

Scaling = Literal["standard", "minmax"]


class Scaler(nn.Module):
    """`(x - centre) / scale`, with statistics of the given shape. It is the identity until fitted."""

    centre: Tensor
    scale: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(shape))
        self.register_buffer("scale", torch.ones(shape))

    @torch.no_grad()
    def fit(self, values: Tensor, dim: int, scaling: Scaling = "standard", floor: float = 1e-3) -> None:
        """Take the statistics along `dim`. `floor` keeps a flat input from being blown up."""
        if scaling == "standard":
            centre, scale = values.mean(dim), values.std(dim, correction=0)
        else:
            centre, scale = values.amin(dim), values.amax(dim) - values.amin(dim)
        self.centre.copy_(centre.view_as(self.centre))
        self.scale.copy_(scale.clamp_min(floor).view_as(self.scale))

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.centre) / self.scale

    def restore(self, scaled: Tensor) -> Tensor:
        """Undo `forward`."""
        return scaled * self.scale + self.centre
