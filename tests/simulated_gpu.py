"""A simulated GPU, on which `device="cuda"` works without one.

    with simulated_gpu() as gpu:
        wsf.Forecaster("auto", device="cuda").fit(data)
    assert gpu.calls["_fused_adamw_"]

Its tensors are CPU tensors with marked memory, so they hold real values. They give their device as cuda:0, and follow
CUDA's rules: no operation mixes them with CPU tensors, and NumPy cannot read them. Not simulated: what happens within
a backward pass, mixed precision, other threads and processes, and the Triton kernel, for which its reference stands in.
"""

from collections import Counter
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import pytorch_lightning  # noqa: F401  (at its import, it must find torch unchanged)
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from wsf.kernels.swlstm import dispatch, reference

CUDA, NAME = torch.device("cuda", 0), "Simulated GPU"
ARCHITECTURES = ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120"]

_PROPERTIES = {"device": CUDA, "is_cuda": True, "is_cpu": False}
# These take tensors of both devices, and their result is where their first argument is.
_ACROSS = {"copy_", "expand_as", "view_as", "reshape_as", "new_tensor", "_has_compatible_shallow_copy_type"}
# Elsewhere, CUDA takes a CPU tensor without axes as a number.
_NO_CPU_SCALARS = {"cat", "stack"}


def on_gpu(tensor):
    with torch._C.DisableTorchFunction():
        return getattr(tensor.untyped_storage(), "simulated", False)


def _mark(tensor):
    tensor.untyped_storage().simulated = True
    return tensor


def _tensors(value):
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _tensors(each)


def _moved(tensor, to_gpu):
    if on_gpu(tensor) == to_gpu:
        return tensor
    return _mark(tensor.clone()) if to_gpu else tensor.clone()


class SimulatedGpu(TorchFunctionMode):
    """The rules of the device.

    Attributes:
        calls: How often each of torch's functions has run on it, by name.
        shapes: The shapes that the first argument of each had.
    """

    def __init__(self):
        super().__init__()
        self.calls, self.shapes = Counter(), {}

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, kwargs or {}
        if name == "__get__":
            return self._property(function, args[0])
        if name in ("__set__", "_parse_to", "device"):
            return function(*args, **kwargs)
        if name in ("to", "cpu", "cuda", "type_as"):
            return self._transfer(name, *args, **kwargs)
        given = list(_tensors((args, tuple(kwargs.values()))))
        there = [tensor for tensor in given if on_gpu(tensor)]
        if kwargs.get("device") is not None:
            to_gpu = torch.device(kwargs["device"]).type == "cuda"
            if to_gpu or there:
                self._check_generator(to_gpu, kwargs)
                return _moved(function(*args, **kwargs | {"device": "cpu"}), to_gpu)
        if not there:
            return function(*args, **kwargs)
        self._check_generator(True, kwargs)
        self._check(name, args, given)
        self.calls[name] += 1
        self.shapes.setdefault(name, set()).add(tuple(given[0].shape))
        result = function(*args, **kwargs)
        if name not in _ACROSS or on_gpu(args[0]):
            staying = [tensor.untyped_storage() for tensor in given if not on_gpu(tensor)]
            for tensor in _tensors(result):
                if not any(tensor.untyped_storage() is memory for memory in staying):
                    _mark(tensor)
        return result

    def _property(self, getter, tensor):
        name, value = getattr(getter.__self__, "__name__", ""), getter(tensor)
        if name in _PROPERTIES and on_gpu(tensor):
            return _PROPERTIES[name]
        if name in ("grad", "_grad") and value is not None and on_gpu(tensor):
            _mark(value)
        return value

    def _transfer(self, name, tensor, *args, copy=False, **kwargs):
        if name in ("cpu", "cuda"):
            return _moved(tensor, name == "cuda")
        if args and isinstance(args[0], Tensor):
            to_gpu, dtype = on_gpu(args[0]), args[0].dtype
        else:
            device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
            if device and device.type not in ("cpu", "cuda"):
                return tensor.to(*args, **kwargs)
            to_gpu = device.type == "cuda" if device else on_gpu(tensor)
        converted = tensor.to(dtype=dtype, copy=copy)
        return _moved(_mark(converted) if on_gpu(tensor) else converted, to_gpu)

    def _check_generator(self, on_device, kwargs):
        if on_device and kwargs.get("generator") is not None:
            raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")

    def _check(self, name, args, given):
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
        if name in _ACROSS:
            return
        if name in ("__getitem__", "__setitem__"):  # an index may be on the CPU, and writing to a slice is a copy
            indices = list(_tensors(args[1]))
            if not on_gpu(args[0]) and any(on_gpu(index) and index.dim() for index in indices):
                raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor (cpu)")
            given = [args[0], *_tensors(args[2:])] if indices else []
            if not any(map(on_gpu, given)):
                return
        for tensor in given:
            written = tensor is given[0] and name.endswith("_") and not name.endswith("__")
            if not on_gpu(tensor) and (tensor.dim() or written or name in _NO_CPU_SCALARS):
                raise RuntimeError(f"Expected all tensors to be on the same device, but {name} got cuda:0 and cpu")


@contextmanager
def visible_gpus(*capabilities, cuda="13.0"):
    """Make a CUDA build of torch find cards of these compute capabilities, such as (8, 6). No tensor can go there."""

    def properties(device=None):
        major, minor = capabilities[getattr(device, "index", None) or (device if isinstance(device, int) else 0)]
        return SimpleNamespace(name=NAME, major=major, minor=minor, total_memory=2**33)

    with (
        patch.object(torch.version, "cuda", cuda),
        patch.multiple(
            torch.cuda,
            is_available=lambda: bool(capabilities),
            device_count=lambda: len(capabilities),
            current_device=lambda: 0,
            get_arch_list=lambda: ARCHITECTURES,
            get_device_properties=properties,
        ),
    ):
        yield


@contextmanager
def simulated_gpu():
    """Give torch and Lightning one GPU within the block, and yield its `SimulatedGpu`."""

    def nothing(*_, **__):
        return None

    with ExitStack() as stack:
        stack.enter_context(visible_gpus((8, 6)))
        idle = dict.fromkeys(("set_device", "synchronize", "manual_seed_all", "set_rng_state"), nothing)
        stack.enter_context(patch.multiple(torch.cuda, get_rng_state=lambda *_: torch.zeros(1).byte(), **idle))
        stack.enter_context(patch.dict("os.environ"))  # Lightning sets CUDA_DEVICE_ORDER
        stack.enter_context(patch.object(dispatch, "_triton_kernel", lambda *_: reference.swlstm))
        stack.callback(dispatch._form.cache_clear)
        yield stack.enter_context(SimulatedGpu())
