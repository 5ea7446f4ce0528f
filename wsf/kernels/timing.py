"""Times recurrent layers side by side."""

import math
import statistics
import time
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

SHAPES = ((32, 1, 8), (32, 32, 8), (32, 256, 8), (48, 256, 32), (96, 256, 64))  # (time, batch, hidden)
INPUTS = 10


def training_pass(layer: nn.Module, x: Tensor, d_output: Tensor) -> Callable[[], None]:
    """Return a call that runs `layer` forward on `x` and back to its parameters, and waits for the device."""
    parameters = list(layer.parameters())

    def call() -> None:
        torch.autograd.grad(layer(x)[0], parameters, d_output)
        if x.is_cuda:
            torch.cuda.synchronize(x.device)

    return call


def race(
    calls: Sequence[Callable[[], object]],
    seconds: float,
    clock: Callable[[], float] = time.perf_counter,
    turns: int = 5,
) -> list[float]:
    """Return each call's median time in its fastest turn, in seconds, spending about `seconds` on each.

    The calls take turns, so that a change in the machine's load falls on them all. Only the fastest turn counts, since
    a busy core slows torch's threads many times over. A first run, which may compile, is not counted.
    """
    for call in calls:
        call()
    best = [math.inf] * len(calls)
    for _ in range(turns):
        for index, call in enumerate(calls):
            taken = []
            deadline, now = time.perf_counter() + seconds / turns, -math.inf
            while now < deadline:
                start = clock()
                call()
                taken.append(clock() - start)
                now = time.perf_counter()
            best[index] = min(best[index], statistics.median(taken))
    return best
