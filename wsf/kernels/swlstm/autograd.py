"""Turns a kernel's forward and backward passes into a differentiable function with the reference's signature."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import torch
from torch import Tensor

from wsf.kernels.swlstm import reference


class Operands(NamedTuple):
    """The arguments of `reference.swlstm`."""

    x: Tensor
    h: Tensor | None
    c: Tensor | None
    weight_ih: Tensor
    weight_hh: Tensor
    bias: Tensor | None


Results: TypeAlias = tuple[Tensor, Tensor, Tensor]
Gradients: TypeAlias = tuple[Tensor | None, ...]
Form: TypeAlias = Callable[[Tensor, Tensor | None, Tensor | None, Tensor, Tensor, Tensor | None], Results]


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
        def forward(ctx: Any, *arguments: Any) -> Results:
            output, h, c, kept = run(Operands(*arguments), any(ctx.needs_input_grad))
            ctx.save_for_backward(*arguments, output, kept)
            ctx.set_materialize_grads(False)
            return output, h, c

        @staticmethod
        def backward(ctx: Any, *d_results: Tensor | None) -> Gradients:
            *arguments, output, kept = ctx.saved_tensors
            if torch.is_grad_enabled() or not in_memory(d_results):
                return _through_reference(Operands(*arguments), d_results, ctx.needs_input_grad)
            return run_back(Operands(*arguments), output, kept, d_results, ctx.needs_input_grad)

    def swlstm(
        x: Tensor, h: Tensor | None, c: Tensor | None, weight_ih: Tensor, weight_hh: Tensor, bias: Tensor | None
    ) -> Results:
        if not torch.is_grad_enabled():
            return run(Operands(x, h, c, weight_ih, weight_hh, bias), False)[:3]
        results: Results = FusedSWLSTM.apply(x, h, c, weight_ih, weight_hh, bias)  # type: ignore[no-untyped-call]
        return results

    return swlstm


def in_memory(tensors: Sequence[Tensor | None]) -> bool:
    """Say whether a kernel can read these through their addresses: none is fake, sparse, lazy or under `vmap`."""
    for tensor in tensors:
        if tensor is not None and (
            type(tensor) not in (Tensor, torch.nn.Parameter) or not torch._C._has_storage(tensor) or tensor.is_neg()
        ):
            return False
    return True


def _through_reference(operands: Operands, d_results: Gradients, needed: Sequence[bool]) -> Gradients:
    """Differentiate the reference instead, whose gradients can be differentiated again."""
    again = torch.is_grad_enabled()
    with torch.enable_grad(), torch.autocast(operands.x.device.type, enabled=False):
        # Fresh views keep the gradients apart when one tensor is passed twice, or one argument was made from another.
        views: list[Any] = [None if tensor is None else tensor.view_as(tensor) for tensor in operands]
        used = [(result, d) for result, d in zip(reference.swlstm(*views), d_results, strict=True) if d is not None]
    if not used:
        return (None,) * len(operands)
    wanted = [view for view, need in zip(views, needed, strict=True) if need]
    found = iter(torch.autograd.grad([result for result, _ in used], wanted, [d for _, d in used], create_graph=again))
    return tuple(next(found) if need else None for need in needed)
