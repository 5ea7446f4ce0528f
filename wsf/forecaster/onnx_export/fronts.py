"""The fronts as graph modules. Each takes gapless speeds `(batch, reach)` in m/s, and returns the learner's inputs
`(batch, component, length)` and each window's class `(batch,)`.
"""

import torch
from torch import Tensor, nn

from wsf.fronts.base import AnyFront
from wsf.fronts.decomposed import MODWTFront, WTFront
from wsf.fronts.variance_classes import VarianceClasses


class PlainGraph(nn.Module):
    """The measured speed, in one class."""

    def __init__(self, front: AnyFront, length: int) -> None:
        super().__init__()
        self.length = length

    def forward(self, speeds: Tensor) -> tuple[Tensor, Tensor]:
        return self.inputs(speeds), self.routes(speeds)

    def inputs(self, speeds: Tensor) -> Tensor:
        return speeds[:, None, -self.length :]

    def routes(self, speeds: Tensor) -> Tensor:
        return torch.zeros_like(speeds[:, 0], dtype=torch.int64)


class WaveletGraph(PlainGraph):
    """A linear decomposition is one matrix product."""

    def __init__(self, front: WTFront | MODWTFront, length: int) -> None:
        super().__init__(front, length)
        matrix = front.holding(length).matrix(length)
        self.matrix = nn.Buffer(torch.tensor(matrix).flatten(0, 1).T.contiguous())

    def inputs(self, speeds: Tensor) -> Tensor:
        return torch.unflatten(speeds @ self.matrix, 1, (-1, self.length))


class VarianceClassGraph(PlainGraph):
    def __init__(self, front: VarianceClasses, length: int) -> None:
        super().__init__(front, length)
        self.window = front.settings.window
        # A last edge that nothing reaches keeps the table from being empty when there is one class.
        self.edges = nn.Buffer(torch.tensor([*front.state["edges"], torch.inf], dtype=torch.float64))

    def routes(self, speeds: Tensor) -> Tensor:
        latest = speeds[:, -self.window :]
        deviations = latest - latest.mean(1, keepdim=True)
        variance = (deviations * deviations).mean(1, keepdim=True)
        # Rounded as the front rounds it, so that a window exactly on an edge gets the same class.
        return ((variance * 1e9).round() / 1e9 >= self.edges).long().sum(1)
