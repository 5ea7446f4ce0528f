"""The shared-weight LSTM of Zhang et al. (Applied Energy, 2019)."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence

from wsf.kernels.swlstm.dispatch import swlstm

_KINDS = "weight_ih", "weight_hh", "bias"
_FIRST_LAYER = tuple(f"{kind}_l0" for kind in _KINDS)


class SWLSTM(nn.Module):
    """The shared-weight LSTM: a stand-in for `torch.nn.LSTM` whose gates share a quarter of the parameters.

    Each layer computes, at each step::

        net = weight_ih @ x + weight_hh @ h + bias
        s = sigmoid(net)
        c = s * c + (1 - s) * tanh(net)
        h = s * tanh(c)

    The arguments, shapes and kinds of error are those of `torch.nn.LSTM`, without `proj_size` and packed sequences.
    Layer `k` has the parameters `weight_ih_l{k}` `(hidden, input)`, `weight_hh_l{k}` `(hidden, hidden)` and a single
    `bias_l{k}` `(hidden,)`; those of the backward direction end in `_reverse`. The whole sequence runs in one fused
    kernel, chosen by device.

    Args:
        input_size: The number of features at each step.
        hidden_size: The number of units in `h` and in `c`.
        num_layers: The number of layers, each of which reads the `h` of the one below.
        bias: Whether each layer has a bias.
        batch_first: Whether inputs and outputs are `(batch, time, features)` and not `(time, batch, features)`.
        dropout: The probability of dropping each output of every layer but the last, in training.
        bidirectional: Whether each layer also runs backwards in time.
        device: Where the parameters are made.
        dtype: Their type. The default is torch's.
    """

    weight_ih_l0: Tensor
    weight_hh_l0: Tensor
    bias_l0: Tensor | None

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        num_layers: int = 1,
        bias: bool = True,
        batch_first: bool = False,
        dropout: float = 0.0,
        bidirectional: bool = False,
        *,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        for name, size in (("input_size", input_size), ("hidden_size", hidden_size), ("num_layers", num_layers)):
            if not isinstance(size, int):
                raise TypeError(f"{name} should be of type int, got: {type(size).__name__}")
            if size <= 0:
                raise ValueError(f"{name} must be greater than zero")
        for name, flag in (("bias", bias), ("batch_first", batch_first)):
            if not isinstance(flag, bool):
                raise TypeError(f"{name} should be of type bool, got: {type(flag).__name__}")
        if isinstance(dropout, bool) or not isinstance(dropout, int | float) or not 0 <= dropout <= 1:
            raise ValueError(f"dropout should be a probability in the range [0, 1], got: {dropout!r}")
        if dropout and num_layers == 1:
            warnings.warn("dropout acts between layers, so it does nothing with num_layers=1", stacklevel=2)

        self.input_size = input_size
        self.hidden_size = hidden_size
        self.num_layers = num_layers
        self.bias = bias
        self.batch_first = batch_first
        self.dropout = float(dropout)
        self.bidirectional = bidirectional
        self._directions = ("", "_reverse") if bidirectional else ("",)

        def parameter(*shape: int) -> nn.Parameter:
            return nn.Parameter(torch.empty(shape, device=device, dtype=dtype))

        for layer in range(num_layers):
            width = hidden_size * len(self._directions) if layer else input_size
            for suffix in self._directions:
                self.register_parameter(f"weight_ih_l{layer}{suffix}", parameter(hidden_size, width))
                self.register_parameter(f"weight_hh_l{layer}{suffix}", parameter(hidden_size, hidden_size))
                self.register_parameter(f"bias_l{layer}{suffix}", parameter(hidden_size) if bias else None)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw every parameter uniformly within `1 / sqrt(hidden_size)` of zero, as `torch.nn.LSTM` does."""
        bound = 1 / math.sqrt(self.hidden_size)
        for parameter in self.parameters():
            nn.init.uniform_(parameter, -bound, bound)

    def flatten_parameters(self) -> None:
        """Do nothing: code written for `torch.nn.LSTM` calls this for cuDNN's sake."""

    def forward(self, input: Tensor, hx: tuple[Tensor, Tensor] | None = None) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """Return `output, (h_n, c_n)`.

        Args:
            input: `(time, batch, input)`, `(batch, time, input)` if `batch_first`, or `(time, input)` unbatched.
            hx: The initial `(h, c)`, each `(layers * directions, batch, hidden)`, without `batch` if the input is
                unbatched. Zeros by default.

        Returns:
            The last layer's `h` at every step, laid out like the input with `directions * hidden` features, and the
            final state, shaped like `hx`.
        """
        weights = self._weights(_FIRST_LAYER)
        self._check(input, hx, weights[0].dtype)
        if input.dim() == 2:
            output, h, c = self._layers(input.unsqueeze(1), hx and (hx[0].unsqueeze(1), hx[1].unsqueeze(1)), weights)
            return output.squeeze(1), (h.squeeze(1), c.squeeze(1))
        output, h, c = self._layers(input.transpose(0, 1) if self.batch_first else input, hx, weights)
        return output.transpose(0, 1) if self.batch_first else output, (h, c)

    def _weights(self, names: Sequence[str]) -> tuple[Any, ...]:
        try:  # `Module.__getattr__` is slow enough to show in the time of a small layer
            return tuple(map(self._parameters.__getitem__, names))
        except KeyError:  # pruning and parametrizations replace a parameter with an attribute
            return tuple(getattr(self, name) for name in names)

    def _layers(
        self, x: Tensor, hx: tuple[Tensor, Tensor] | None, weights: tuple[Any, ...]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Run every layer. `weights` are those of the first."""
        if self.num_layers == 1 and not self.bidirectional:  # joining the states would cost a small call a fifth more
            h, c = hx or (None, None)
            return swlstm(x, h, c, *weights)
        final_h: list[Tensor] = []
        final_c: list[Tensor] = []
        for layer in range(self.num_layers):
            if layer and self.dropout:
                x = nn.functional.dropout(x, self.dropout, self.training)
            outputs = []
            for reverse in self._directions:
                if layer or reverse:
                    weights = self._weights([f"{name}_l{layer}{reverse}" for name in _KINDS])
                h, c = (None, None) if hx is None else (state.narrow(0, len(final_h), 1) for state in hx)
                output, h, c = swlstm(x.flip(0) if reverse else x, h, c, *weights)
                outputs.append(output.flip(0) if reverse else output)
                final_h.append(h)
                final_c.append(c)
            x = torch.cat(outputs, dim=2) if self.bidirectional else outputs[0]
        return x, torch.cat(final_h), torch.cat(final_c)

    def _check(self, input: Tensor, hx: tuple[Tensor, Tensor] | None, dtype: torch.dtype) -> None:
        if isinstance(input, PackedSequence):
            raise TypeError(
                "SWLSTM does not take a PackedSequence. Pad it with torch.nn.utils.rnn.pad_packed_sequence."
            )
        shape = input.shape
        if len(shape) not in (2, 3):
            raise ValueError(f"SWLSTM: Expected input to be 2D or 3D, got {len(shape)}D instead")
        if shape[-1] != self.input_size:
            raise RuntimeError(
                f"input.size(-1) must be equal to input_size. Expected {self.input_size}, got {shape[-1]}"
            )
        if input.dtype != dtype and not torch._C._is_any_autocast_enabled():
            raise ValueError(
                f"SWLSTM input dtype ({input.dtype}) does not match weight dtype ({dtype}). "
                "Convert the input or the model with .to(dtype)."
            )
        time_axis = int(self.batch_first and len(shape) == 3)
        if shape[time_axis] == 0:
            raise RuntimeError("Expected sequence length to be larger than 0 in SWLSTM")
        if hx is None:
            return
        if isinstance(hx, Tensor) or len(hx) != 2:
            raise RuntimeError("SWLSTM expects the initial state as a pair (h, c)")
        batch = (shape[1 - time_axis],) if len(shape) == 3 else ()
        expected = (self.num_layers * len(self._directions), *batch, self.hidden_size)
        for index, state in enumerate(hx):
            if state.shape != expected:
                raise RuntimeError(f"Expected hidden[{index}] size {expected}, got {list(state.shape)}")

    def extra_repr(self) -> str:
        """Return the arguments that differ from their defaults, for `repr`."""
        defaults = {"num_layers": 1, "bias": True, "batch_first": False, "dropout": 0.0, "bidirectional": False}
        changed = [f"{name}={getattr(self, name)}" for name, value in defaults.items() if getattr(self, name) != value]
        return ", ".join([str(self.input_size), str(self.hidden_size), *changed])
