"""The SWLSTM recurrence in plain torch: the definition that the fused kernels are held to."""

import torch
from torch import Tensor
from torch.nn.functional import linear


def swlstm(
    x: Tensor, h: Tensor | None, c: Tensor | None, weight_ih: Tensor, weight_hh: Tensor, bias: Tensor | None
) -> tuple[Tensor, Tensor, Tensor]:
    """Run one layer over a sequence (Zhang et al., Applied Energy, 2019, equations 1 to 5).

    Args:
        x: `(time, batch, input)`.
        h, c: the initial state, each `(1, batch, hidden)` as in `torch.nn.LSTM`, or None for zeros.
        weight_ih: `(hidden, input)`.
        weight_hh: `(hidden, hidden)`.
        bias: `(hidden,)`.

    Returns:
        `h` at every step, `(time, batch, hidden)`, and the final `h` and `c`.
    """
    zeros = x.new_zeros(x.shape[1], weight_hh.shape[0])
    h = zeros if h is None else h.squeeze(0)
    c = zeros if c is None else c.squeeze(0)
    outputs = []
    for drive in linear(x, weight_ih, bias).unbind():
        net = drive + linear(h, weight_hh)
        gate = torch.sigmoid(net)
        c = gate * c + (1 - gate) * torch.tanh(net)
        h = gate * torch.tanh(c)
        outputs.append(h)
    return torch.stack(outputs), h.unsqueeze(0), c.unsqueeze(0)
