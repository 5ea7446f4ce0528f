"""Which form runs, and what is said about it."""

import logging
import sys

import pytest
import torch
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint

import wsf.kernels
from wsf.kernels.swlstm import check as swlstm_check
from wsf.kernels.swlstm import dispatch as choice
from wsf.kernels.swlstm.dispatch import swlstm
from wsf.kernels.swlstm.reference import swlstm as reference

CPU, GPU = torch.device("cpu"), torch.device("cuda", 0)


@pytest.fixture(autouse=True)
def _nothing_chosen_yet():
    choice._form.cache_clear()
    choice._say_fallback.cache_clear()
    yield
    choice._form.cache_clear()


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def test_float32_on_the_cpu_is_fused(draw_layer, caplog):
    assert "FusedSWLSTM" in swlstm(*draw_layer(3, 2, 3, 4))[0].grad_fn.name()
    assert not warnings_in(caplog)


@pytest.mark.parametrize(("hidden", "dtype", "reason"), [(4, torch.float64, "float64"), (513, torch.float32, "512")])
def test_what_is_not_covered_falls_back_and_says_so_once(draw_layer, caplog, hidden, dtype, reason):
    for size in (hidden, hidden, hidden + 1):
        layer = draw_layer(3, 2, 3, size, dtype=dtype)
        torch.testing.assert_close(swlstm(*layer), reference(*layer), rtol=0, atol=0)
    (said,) = warnings_in(caplog)
    assert reason in said


def test_without_numba_the_reference_runs(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "numba", None)
    assert choice._form(CPU, torch.float32, 8) is reference
    assert "Numba does not load" in caplog.text


def test_without_triton_the_reference_runs(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "triton", None)
    monkeypatch.delitem(sys.modules, "wsf.kernels.swlstm.triton_kernel", raising=False)
    monkeypatch.delattr(wsf.kernels, "swlstm_triton", raising=False)
    assert choice._form(GPU, torch.float32, 8) is reference
    assert "needs Triton" in caplog.text


def sound(*layer):
    return reference(*layer)


def wrong_gradient(x, h, c, *weights):
    return reference(x, h, c.detach() + 0.9 * (c - c.detach()), *weights)


def nan_state(*layer):
    output, h, c = reference(*layer)
    return output, h, c * torch.nan


def unbuildable(*layer):
    raise RuntimeError("Failed to find C compiler")


@pytest.mark.usefixtures("triton_installed")
@pytest.mark.parametrize(
    ("form", "said"), [(sound, None), (wrong_gradient, "differs"), (nan_state, "differs"), (unbuildable, "C compiler")]
)
def test_a_gpu_kernel_is_used_only_if_it_passes_its_check(monkeypatch, caplog, form, said):
    monkeypatch.setattr("wsf.kernels.swlstm.triton_kernel.swlstm", form)
    monkeypatch.setattr(choice, "disagreement", lambda form, _, hidden: swlstm_check.disagreement(form, CPU, hidden))
    assert choice._form(GPU, torch.float32, 8) is (reference if said else form)
    assert [said in warning for warning in warnings_in(caplog)] == ([True] if said else [])


def test_the_check_disturbs_neither_the_seed_nor_inference_mode():
    seed = torch.get_rng_state()
    with torch.inference_mode():
        assert swlstm_check.disagreement(swlstm, CPU, 8) < 1e-5
    assert torch.equal(torch.get_rng_state(), seed)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_worked_in_float32(draw_layer, dtype):
    layer = draw_layer(50, 2, 3, 4, dtype=dtype)
    widened = swlstm(*(tensor.float() for tensor in layer))
    torch.testing.assert_close(swlstm(*layer), [result.to(dtype) for result in widened], rtol=0, atol=0)


def test_autocast_keeps_the_cell_in_float32(draw_layer):
    x, *rest = draw_layer(50, 2, 3, 4)
    with torch.autocast("cpu", torch.bfloat16):
        found = swlstm(x.bfloat16(), *rest)
    torch.testing.assert_close(found, swlstm(x.bfloat16().float(), *rest), rtol=0, atol=0)


@pytest.mark.parametrize("index", range(1, 6))
@pytest.mark.parametrize("spoil", [lambda tensor: tensor[..., :2], torch.Tensor.double], ids=["shape", "dtype"])
def test_a_stray_argument_never_reaches_raw_memory(draw_layer, monkeypatch, index, spoil):
    monkeypatch.setattr(choice, "_form", lambda *key: pytest.fail("a kernel was chosen"))
    layer = draw_layer(3, 2, 3, 4)
    layer[index] = spoil(layer[index])
    with pytest.raises(RuntimeError):
        swlstm(*layer)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script:DeprecationWarning")
def test_every_way_to_a_jacobian_agrees(draw_layer, caplog):
    x, *rest = draw_layer(3, 2, 3, 4)

    def run(x):
        return swlstm(x, *rest)[0]

    right = torch.autograd.functional.jacobian(lambda x: reference(x, *rest)[0], x)
    torch.testing.assert_close(torch.autograd.functional.jacobian(run, x, vectorize=True), right)
    torch.testing.assert_close(torch.func.jacrev(run)(x), right)
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(run(forward_ad.make_dual(x, torch.ones_like(x)))).tangent
    torch.testing.assert_close(tangent, right.sum((3, 4, 5)))
    assert not warnings_in(caplog)


def test_activation_checkpointing_even_around_the_check(draw_layer):
    layer, checked = draw_layer(3, 2, 3, 4), []

    def first_use(*layer):
        if not checked:
            checked.append(swlstm_check.disagreement(swlstm, CPU, 4))
        return swlstm(*layer)[0]

    found = torch.autograd.grad(checkpoint(first_use, *layer, use_reentrant=False).sum(), layer)
    torch.testing.assert_close(found, torch.autograd.grad(swlstm(*layer)[0].sum(), layer), rtol=0, atol=0)
