"""The SWLSTM recurrence on the CPU, in float32: hands tensors to the compiled loops."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from wsf.kernels.matrices import LANES
from wsf.kernels.swlstm import numba_loops as loops
from wsf.kernels.swlstm.autograd import Gradients, Operands, fuse
from wsf.kernels.threads import share

# A second thread takes about 0.1 ms to wake, so each thread should have a few times that much to do.
WORK_PER_THREAD = 5_000_000  # multiplications
ACTIVATION_WORK = 70  # what one unit's sigmoid and tanh cost, in multiplications

_ABSENT = (0, 0, 0, 0)


def _forward(operands: Operands, keep: bool) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
    new = operands.x.new_empty
    steps, batch, inputs = operands.x.shape
    hidden = operands.weight_hh.shape[0]
    output, h, c = new(steps, batch, hidden), new(1, batch, hidden), new(1, batch, hidden)
    kept = new(_blocks(batch), steps, 2, min(loops.BLOCK, batch + batch % 2), _padded(hidden)) if keep else None
    _run(loops.forward, (steps, batch, inputs, hidden), operands, (output, h, c, kept))
    return output, h, c, kept


def _backward(
    operands: Operands, output: Tensor, kept: Tensor, d_results: Gradients, needed: Sequence[bool]
) -> Gradients:
    x, h, _, weight_ih, weight_hh, _ = operands
    new = x.new_empty
    steps, batch, inputs = x.shape
    hidden = weight_hh.shape[0]
    sizes, blocks = (steps, batch, inputs, hidden), _blocks(batch)
    d_x = new(steps, batch, inputs) if needed[0] else None
    d_h = new(1, batch, hidden) if needed[1] else None
    d_c = new(1, batch, hidden) if needed[2] else None
    sums = new(blocks, inputs + hidden + 1, _padded(hidden))
    _run(loops.backward, sizes, (x, h, weight_ih, weight_hh, output, kept, *d_results), (d_x, d_h, d_c, sums))
    d_weight_ih, d_weight_hh, d_bias = new(hidden, inputs), new(hidden, hidden), new(hidden)
    loops.add_blocks(blocks, sizes, sums.data_ptr(), d_weight_ih.data_ptr(), d_weight_hh.data_ptr(), d_bias.data_ptr())
    return d_x, d_h, d_c, d_weight_ih, d_weight_hh, d_bias if needed[5] else None


def _run(
    loop: Callable[..., None], sizes: loops.Sizes, given: Sequence[Tensor | None], results: Sequence[Tensor | None]
) -> None:
    # The closure holds the tensors, so their memory outlives a helper thread even if the caller is interrupted.
    def work(first: int, stop: int) -> None:
        strided = [
            _ABSENT if tensor is None else (tensor.data_ptr(), *(0, 0, *tensor.stride())[-3:]) for tensor in given
        ]
        addresses = [0 if tensor is None else tensor.data_ptr() for tensor in results]
        loop(first, stop, sizes, tuple(strided), tuple(addresses))

    steps, batch, inputs, hidden = sizes
    worthwhile = steps * batch * hidden * (inputs + hidden + ACTIVATION_WORK) // WORK_PER_THREAD
    if worthwhile < 2:
        work(0, _blocks(batch))
    else:
        share(work, _blocks(batch), min(torch.get_num_threads(), worthwhile))


def _blocks(batch: int) -> int:
    return -(-batch // loops.BLOCK)


def _padded(hidden: int) -> int:
    return -(-hidden // LANES) * LANES


swlstm = fuse(_forward, _backward)
