"""Measures a fused SWLSTM kernel against the reference, on the hardware at hand."""

import math

import torch
from torch import Tensor

from wsf.kernels.swlstm import reference
from wsf.kernels.swlstm.autograd import Form


def tolerance(device: torch.device) -> float:
    """Return the largest disagreement that rounding explains. A GPU may be set to round its products to TF32."""
    return 5e-3 if device.type == "cuda" else 1e-4


def disagreement(form: Form, device: torch.device, hidden: int, steps: int = 5, batch: int = 3) -> float:
    """Return the largest error in output, final state or any gradient, relative to that tensor's largest value.

    The reference runs on the CPU in float64. A NaN counts as infinite. Torch's own random numbers are left alone.
    """
    generator = torch.Generator().manual_seed(0)

    def draw(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator, dtype=torch.float32, device="cpu")

    # The first use may come inside inference mode or activation checkpointing, which must not see this graph.
    unhooked = torch.autograd.graph.saved_tensors_hooks(Tensor.detach, lambda tensor: tensor)
    with torch.inference_mode(False), torch.enable_grad(), unhooked:
        inputs = 3
        arguments = [draw(steps, batch, inputs), draw(1, batch, hidden), draw(1, batch, hidden), draw(hidden, inputs)]
        arguments += [draw(hidden, hidden) / math.sqrt(hidden), draw(hidden)]
        d_results = [draw(steps, batch, hidden), draw(1, batch, hidden), draw(1, batch, hidden)]

        def evaluate(form: Form, device: torch.device, dtype: torch.dtype) -> list[Tensor]:
            leaves = [tensor.to(device, dtype, copy=True).requires_grad_() for tensor in arguments]
            results = form(*leaves)
            gradients = torch.autograd.grad(results, leaves, [tensor.to(device, dtype) for tensor in d_results])
            with torch.no_grad():
                return [tensor.to("cpu", torch.float64) for tensor in (*results, *gradients, *form(*leaves))]

        expected = evaluate(reference.swlstm, torch.device("cpu"), torch.float64)
        pairs = zip(evaluate(form, device, torch.float32), expected, strict=True)
        errors = [((found - right).abs().max() / right.abs().max()).item() for found, right in pairs]
    return math.inf if any(map(math.isnan, errors)) else max(errors)
