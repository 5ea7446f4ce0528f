"""Turns a kernel's forward and backward passes into a differentiable function with the reference's signature."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch._C import _has_storage

from wsf.kernels.swlstm import reference

# The arguments of `reference.swlstm`. A named tuple would add to the time of a small layer.
Operands: TypeAlias = tuple[Tensor, Tensor | None, Tensor | None, Tensor, Tensor, Tensor | None]
Results: TypeAlias = tuple[Tensor, Tensor, Tensor]
Gradients: TypeAlias = tuple[Tensor | None, ...]
Form: TypeAlias = Callable[[Tensor, Tensor | None, Tensor | None, Tensor, Tensor, Tensor | None], Results]

_PLAIN = Tensor, torch.nn.Parameter


def fuse(
    run: Callable[[Operands, bool], tuple[Tensor, Tensor, Tensor, Tensor | None]],
    run_back: Callable[[Operands, Tensor, Tensor, Gradients, Sequence[bool]], Gradients],
) -> Form:
    """Join the two passes of a kernel.

    Args:
        run: `(operands, keep)` to `output, h, c` and, if `keep`, whatever else the backward pass will need.
        run_back: `(operands, output, kept, the results' gradients, which arguments need one)` to the arguments'
            gradients. A result that the loss does not use has the gradient None.
    """

    class FusedSWLSTM(torch.autograd.Function):
        @staticmethod
        def forward(ctx: Any, *operands: Any) -> Results:
            output, h, c, kept = run(operands, True in ctx.needs_input_grad)
            ctx.save_for_backward(*operands, output, kept)
            ctx.set_materialize_grads(False)
            return output, h, c

        @staticmethod
        def backward(ctx: Any, *d_results: Tensor | None) -> Gradients:
            saved = ctx.saved_tensors
            if torch.is_grad_enabled() or not in_memory(d_results):
                return _through_reference(saved[:6], d_results, ctx.needs_input_grad)
            return run_back(saved[:6], saved[6], saved[7], d_results, ctx.needs_input_grad)

    # `Function.apply` wraps this in Python for the sake of `torch.func`, whose tensors never come here.
    apply: Form = super(torch.autograd.Function, FusedSWLSTM).apply

    def swlstm(
        x: Tensor, h: Tensor | None, c: Tensor | None, weight_ih: Tensor, weight_hh: Tensor, bias: Tensor | None
    ) -> Results:
        if not torch.is_grad_enabled():
            return run((x, h, c, weight_ih, weight_hh, bias), False)[:3]
        return apply(x, h, c, weight_ih, weight_hh, bias)

    return swlstm


def in_memory(tensors: Sequence[Tensor | None]) -> bool:
    """Say whether a kernel can read these through their addresses: none is fake, sparse, lazy or under `vmap`."""
    for tensor in tensors:
        if tensor is not None and (type(tensor) not in _PLAIN or not _has_storage(tensor) or tensor.is_neg()):
            return False
    return True


def _through_reference(operands: Operands, d_results: Gradients, needed: Sequence[bool]) -> Gradients:
    """Differentiate the reference instead, whose gradients can be differentiated again."""
    again = torch.is_grad_enabled()
    with torch.enable_grad(), torch.autocast(operands[0].device.type, enabled=False):
        # Fresh views keep the gradients apart when one tensor is passed twice, or one argument was made from another.
        views: list[Any] = [None if tensor is None else tensor.view_as(tensor) for tensor in operands]
        used = [(result, d) for result, d in zip(reference.swlstm(*views), d_results, strict=True) if d is not None]
    if not used:
        return (None,) * len(operands)
    wanted = [view for view, need in zip(views, needed, strict=True) if need]
    found = iter(torch.autograd.grad([result for result, _ in used], wanted, [d for _, d in used], create_graph=again))
    return tuple(next(found) if need else None for need in needed)
