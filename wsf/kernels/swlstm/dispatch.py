"""Runs the SWLSTM recurrence in the fastest form that covers its arguments.

Numba and Triton are imported only when a tensor first needs them.
"""

import logging
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from wsf.kernels.swlstm import reference
from wsf.kernels.swlstm.autograd import Form, Operands, Results, in_memory
from wsf.kernels.swlstm.check import disagreement, tolerance
from wsf.kernels.swlstm.toolchain import missing_tool

log = logging.getLogger(__name__)

MAX_CPU_HIDDEN = 512  # the kernel's lead over BLAS shrinks as the weights outgrow the processor's cache
_HALF = (torch.float16, torch.bfloat16)


class NoKernel(Exception):
    """No fused kernel covers the case. The message says why."""


class BrokenKernel(NoKernel):
    """A kernel should cover the case, but does not build or gives wrong results."""


def swlstm(
    x: Tensor, h: Tensor | None, c: Tensor | None, weight_ih: Tensor, weight_hh: Tensor, bias: Tensor | None
) -> Results:
    """Compute what `reference.swlstm` does.

    Half precision is worked in float32, since rounding would build up in the state. Under autocast the results stay
    float32; otherwise they have the dtype of `x`.
    """
    operands, dtype = (x, h, c, weight_ih, weight_hh, bias), x.dtype
    if torch._C._is_any_autocast_enabled() and torch.is_autocast_enabled(kind := "cuda" if x.is_cuda else "cpu"):
        with torch.autocast(kind, enabled=False):
            return swlstm(*_widened(operands))
    if dtype in _HALF:
        output, h, c = swlstm(*_widened(operands))
        return output.to(dtype), h.to(dtype), c.to(dtype)
    if _transformed() or not in_memory(operands):
        return reference.swlstm(*operands)
    device = x.device
    hidden = _hidden_size(operands, dtype, device)
    return (_form(device, dtype, hidden) if hidden else reference.swlstm)(*operands)


def kernel(device: torch.device, dtype: torch.dtype, hidden: int) -> Form:
    """Return the fused form for a layer, or raise `NoKernel`. On a GPU it is first checked against the reference."""
    if dtype != torch.float32:
        raise NoKernel(f"the fused kernels do not cover {dtype}")
    if device.type == "cpu":
        return _numba_kernel(hidden)
    if device.type == "cuda":
        return _triton_kernel(device, hidden)
    raise NoKernel(f"there is no fused kernel for {device.type} devices")


def _numba_kernel(hidden: int) -> Form:
    if hidden > MAX_CPU_HIDDEN:
        raise NoKernel(f"the CPU kernel covers hidden sizes up to {MAX_CPU_HIDDEN}")
    try:
        import numba
    except ImportError as error:
        raise BrokenKernel(f"Numba does not load ({error})") from error
    if vars(numba.config)["DISABLE_JIT"]:
        raise NoKernel("NUMBA_DISABLE_JIT is set")
    from wsf.kernels.swlstm import numba_kernel

    return numba_kernel.swlstm


def _triton_kernel(device: torch.device, hidden: int) -> Form:
    try:
        from wsf.kernels.swlstm import triton_kernel
    except ImportError as error:
        raise NoKernel(f"the GPU kernel needs Triton, which comes with torch on Linux only ({error})") from error
    log.info("Compiling the SWLSTM kernel for %s unless it is cached, and checking it.", device)
    try:
        with triton_kernel.user_cache():
            difference = disagreement(triton_kernel.swlstm, device, hidden)
    except Exception as error:  # an old GPU, no C compiler, a Triton that has changed: each raises its own kind
        if "out of memory" in str(error):
            raise  # the reference would need more, and the kernel must not be given up for good
        if advice := missing_tool():
            raise NoKernel(advice) from error
        raise BrokenKernel(f"the GPU kernel failed to build or run ({type(error).__name__}: {error})") from error
    if not difference <= tolerance(device):
        raise BrokenKernel(f"the GPU kernel differs from the reference by {difference:.1e}")
    return triton_kernel.swlstm


@cache
def _form(device: torch.device, dtype: torch.dtype, hidden: int) -> Form:
    try:
        return kernel(device, dtype, hidden)
    except NoKernel as error:
        _say_fallback(str(error))
        return reference.swlstm


@cache
def _say_fallback(reason: str) -> None:
    log.warning("SWLSTM is using its plain reference, which is slower: %s.", reason)


def _widened(operands: Operands) -> list[Any]:
    return [tensor.float() if tensor is not None and tensor.dtype in _HALF else tensor for tensor in operands]


def _transformed() -> bool:
    """Say whether torch is following each operation (export, compile, trace, vmap, forward-mode derivatives)."""
    return (
        torch.compiler.is_compiling()
        or torch._C._get_tracing_state() is not None
        or torch._C._len_torch_dispatch_stack() > 0
        or torch._C._are_functorch_transforms_active()
        or forward_ad._current_level >= 0
    )


def _hidden_size(operands: Operands, dtype: torch.dtype, device: torch.device) -> int:
    """Return 0 for a stray shape, dtype or device. Kernels read raw memory, so the reference must refuse those."""
    x, h, c, weight_ih, weight_hh, bias = operands
    shape, square = x.shape, weight_hh.shape
    if len(shape) != 3 or len(square) != 2 or 0 in shape or x.is_meta:
        return 0
    (_, batch, inputs), (hidden, columns) = shape, square
    if columns != hidden or weight_ih.shape != (hidden, inputs) or (bias is not None and bias.shape != (hidden,)):
        return 0
    for state in (h, c):
        if state is not None and state.shape != (1, batch, hidden):
            return 0
    for tensor in (h, c, weight_ih, weight_hh, bias):
        if tensor is not None and (tensor.dtype is not dtype or tensor.device != device):
            return 0
    return hidden
