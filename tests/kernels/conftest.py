import importlib.util
import sys

import pytest
import torch


@pytest.fixture
def draw_layer():
    """Return a function that draws an SWLSTM layer's `[x, h, c, weight_ih, weight_hh, bias]`."""

    def draw(steps, batch, inputs, hidden, **options):
        torch.manual_seed(steps + batch + hidden)
        layer = [torch.randn(steps, batch, inputs), torch.randn(1, batch, hidden), torch.randn(1, batch, hidden)]
        layer += [torch.randn(hidden, size) / size**0.5 for size in (inputs, hidden)] + [torch.randn(hidden)]
        return [tensor.to(**options).requires_grad_() for tensor in layer]

    return draw


@pytest.fixture
def triton_installed():
    if sys.platform != "linux":
        pytest.skip("Triton is published for Linux only")
    assert importlib.util.find_spec("triton"), "install the dev extra"
