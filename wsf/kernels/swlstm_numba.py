"""The SWLSTM recurrence on the CPU, in float32: hands tensors to the compiled loops."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from wsf.kernels import swlstm_loops as loops
from wsf.kernels.matrices import LANES
from wsf.kernels.swlstm_autograd import Gradients, Layer, fuse
from wsf.kernels.threads import share

# A second thread takes about 0.1 ms to wake, so each thread should have a few times that much to do.
WORK_PER_THREAD = 5_000_000  # multiplications
ACTIVATION_WORK = 70  # what one unit's sigmoid and tanh cost, in multiplications


def _forward(layer: Layer, keep: bool) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
    x = layer.x
    steps, batch, inputs = x.shape
    hidden = layer.weight_hh.shape[0]
    output, h, c = x.new_empty((steps, batch, hidden)), x.new_empty((batch, hidden)), x.new_empty((batch, hidden))
    kept = (
        x.new_empty((_blocks(batch), steps, 2, min(loops.BLOCK, batch + batch % 2), _padded(hidden))) if keep else None
    )
    _run(loops.forward, (steps, batch, inputs, hidden), layer, (output, h, c, kept))
    return output, h, c, kept


def _backward(layer: Layer, output: Tensor, kept: Tensor, d_results: Gradients, needed: Sequence[bool]) -> Gradients:
    x, h, _, weight_ih, weight_hh, _ = layer
    steps, batch, inputs = x.shape
    hidden = weight_hh.shape[0]
    sizes = steps, batch, inputs, hidden
    d_x = x.new_empty(x.shape) if needed[0] else None
    d_h = x.new_empty((batch, hidden)) if needed[1] else None
    d_c = x.new_empty((batch, hidden)) if needed[2] else None
    sums = x.new_empty((_blocks(batch), inputs + hidden + 1, _padded(hidden)))
    _run(loops.backward, sizes, (x, h, weight_ih, weight_hh, output, kept, *d_results), (d_x, d_h, d_c, sums))
    d_weight_ih, d_weight_hh, d_bias = x.new_empty((hidden, inputs)), x.new_empty((hidden, hidden)), x.new_empty(hidden)
    loops.add_blocks(_blocks(batch), sizes, _addresses((sums, d_weight_ih, d_weight_hh, d_bias)))
    return d_x, d_h, d_c, d_weight_ih, d_weight_hh, d_bias if needed[5] else None


def _run(
    loop: Callable[..., None], sizes: loops.Sizes, given: Sequence[Tensor | None], results: Sequence[Tensor | None]
) -> None:
    # The closure holds the tensors, so their memory outlives a helper thread even if the caller is interrupted.
    def work(first: int, stop: int) -> None:
        loop(first, stop, sizes, tuple(map(_strided, given)), _addresses(results))

    steps, batch, inputs, hidden = sizes
    worthwhile = steps * batch * hidden * (inputs + hidden + ACTIVATION_WORK) // WORK_PER_THREAD
    share(work, _blocks(batch), min(torch.get_num_threads(), worthwhile))


def _strided(tensor: Tensor | None) -> loops.Strided:
    """Return the address and the last three strides, with 0 for what is absent."""
    return (0, 0, 0, 0) if tensor is None else (tensor.data_ptr(), *(0, 0, *tensor.stride())[-3:])


def _addresses(tensors: Sequence[Tensor | None]) -> tuple[int, ...]:
    return tuple([0 if tensor is None else tensor.data_ptr() for tensor in tensors])


def _blocks(batch: int) -> int:
    return -(-batch // loops.BLOCK)


def _padded(hidden: int) -> int:
    return -(-hidden // LANES) * LANES


swlstm = fuse(_forward, _backward)
