"""Many small networks as one: each group has its own weights, and all groups run in one batched product."""

import torch
from torch import Tensor, nn


class GroupedLinear(nn.Module):
    """`(group, batch, inputs)` to `(group, batch, outputs)`. Weights start with deviation `gain / sqrt(inputs)`."""

    def __init__(self, groups: int, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(groups, inputs, outputs) * gain / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(groups, 1, outputs))

    def forward(self, values: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, values, self.weight)
