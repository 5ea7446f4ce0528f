"""A loader that slices whole batches out of tensors already on the device."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

B = TypeVar("B")

MIN_STEPS_PER_EPOCH = 8


@dataclass
class InOrder(Generic[B]):
    """Batches of `origins` as they come. Every process sees them all."""

    origins: Tensor
    size: int
    gather: Callable[[Tensor], B]

    def __len__(self) -> int:
        return -(-len(self.origins) // self.size)

    def __iter__(self) -> Iterator[B]:
        return map(self.gather, self.origins.split(self.size))


class Shuffled(Generic[B]):
    """Each epoch, `count` of `origins` in a new order. Under DDP each process takes its share of every batch."""

    def __init__(
        self,
        origins: Tensor,
        count: int,
        size: int,
        gather: Callable[[Tensor], B],
        seed: int,
        trainer: pl.Trainer | None,
    ) -> None:
        self.origins, self.gather, self.seed, self.trainer = origins, gather, seed, trainer
        self.rank, self.processes = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        size = min(size, count // MIN_STEPS_PER_EPOCH)
        self.size = max(size - size % self.processes, self.processes)
        self.steps = max(count // self.size, 1)
        self.passes = 0

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[B]:
        epoch = self.trainer.current_epoch if self.trainer else self.passes
        self.passes += 1
        order = np.random.default_rng([self.seed, epoch]).permutation(len(self.origins))
        drawn = self.origins[torch.from_numpy(np.resize(order, (self.steps, self.size))).to(self.origins.device)]
        for origins in drawn:
            yield self.gather(origins[self.rank :: self.processes])
