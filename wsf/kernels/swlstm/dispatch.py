"""Runs the SWLSTM recurrence in the fastest form that covers its arguments.

Numba and Triton are imported only when a tensor first needs them.
"""

import logging
from functools import cache

import torch
from torch import Tensor
from torch.autograd import forward_ad

from wsf.kernels.swlstm import reference
from wsf.kernels.swlstm.autograd import Form, Operands, Results, in_memory
from wsf.kernels.swlstm.check import disagreement, tolerance
from wsf.kernels.swlstm.toolchain import missing_tool

log = logging.getLogger(__name__)

MAX_CPU_HIDDEN = 256  # larger weights leave the processor's cache, and BLAS catches up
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
    operands = Operands(x, h, c, weight_ih, weight_hh, bias)
    kind = "cuda" if x.is_cuda else "cpu"
    if torch.is_autocast_enabled(kind):
        with torch.autocast(kind, enabled=False):
            return swlstm(*_widened(operands))
    if x.dtype in _HALF:
        output, h, c = swlstm(*_widened(operands))
        return output.to(x.dtype), h.to(x.dtype), c.to(x.dtype)
    if _transformed() or x.is_meta or not in_memory(operands) or not _well_formed(operands):
        return reference.swlstm(*operands)
    return _form(x.device, x.dtype, weight_hh.shape[0])(*operands)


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


def _widened(operands: Operands) -> Operands:
    return Operands._make(
        tensor.float() if tensor is not None and tensor.dtype in _HALF else tensor for tensor in operands
    )


def _transformed() -> bool:
    """Say whether torch is following each operation (export, compile, trace, vmap, forward-mode derivatives)."""
    return (
        torch.compiler.is_compiling()
        or torch._C._get_tracing_state() is not None
        or torch._C._len_torch_dispatch_stack() > 0
        or torch._C._are_functorch_transforms_active()
        or forward_ad._current_level >= 0
    )


def _well_formed(operands: Operands) -> bool:
    """Kernels read raw memory, so anything of a stray shape, dtype or device goes to the reference to be refused."""
    x = operands.x
    if x.dim() != 3 or operands.weight_hh.dim() != 2 or not x.numel() or not operands.weight_hh.numel():
        return False
    _, batch, inputs = x.shape
    hidden, dtype, device = operands.weight_hh.shape[0], x.dtype, x.device
    shapes = (1, batch, hidden), (1, batch, hidden), (hidden, inputs), (hidden, hidden), (hidden,)
    for tensor, shape in zip(operands[1:], shapes, strict=True):
        if tensor is not None and (tensor.shape != shape or tensor.dtype != dtype or tensor.device != device):
            return False
    return True
