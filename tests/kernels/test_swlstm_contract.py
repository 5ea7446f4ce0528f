"""What every fused form of the SWLSTM recurrence is held to.

Triton chooses its interpreter when it is imported, so `test_swlstm_triton` runs this file again in another process.
"""

import os

import pytest
import torch

from wsf.kernels.swlstm import numba_kernel
from wsf.kernels.swlstm import reference as swlstm_reference
from wsf.kernels.swlstm.dispatch import kernel

INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"
GPU = pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU"))

# (time, batch, input, hidden), on both sides of every vector, tile, block and on-chip limit.
SHAPES = [(1, 1, 1, 1), (5, 3, 2, 7), (9, 2, 10, 8), (2, 33, 9, 17), (3, 5, 17, 41), (2, 2, 3, 128), (4, 3, 5, 131)]
if not INTERPRETED:
    SHAPES += [(32, 70, 10, 8), (96, 65, 1, 64), (7, 32, 40, 24), (32, 7, 10, 20), (70, 1, 3, 100), (3, 9, 2, 512)]


@pytest.fixture(params=["cpu"] if INTERPRETED else ["cpu", GPU])
def device(request):
    return torch.device(request.param)


@pytest.fixture
def form(device):
    if INTERPRETED:
        from wsf.kernels.swlstm import triton_kernel as swlstm_triton

        return swlstm_triton.swlstm
    return kernel(device, torch.float32, 8)


@pytest.fixture(params=[9, 130])
def layer(request, draw_layer, device):
    return draw_layer(3, 3, 4, request.param, device=device)


@pytest.fixture(autouse=True)
def _nan_memory(monkeypatch):
    """Fill fresh tensors with NaN, so that a kernel which reads or leaves a value unset cannot pass by luck."""
    # The public switch also imports torch's compiler, which takes seconds.
    torch._C._set_deterministic_algorithms(True, warn_only=True)
    assert torch.zeros(1).new_empty(3).isnan().all()
    monkeypatch.setattr(numba_kernel, "_empty", numba_kernel._plain_empty)  # the faster allocator ignores the switch
    assert numba_kernel._empty((3,), (1,), torch.float32).isnan().all()
    yield
    torch._C._set_deterministic_algorithms(False, warn_only=False)


def assert_matches_reference(form, layer, used=(0, 1, 2), make_gradient=torch.randn_like):
    found = form(*layer)
    right = swlstm_reference.swlstm(*(None if tensor is None else tensor.double() for tensor in layer))
    leaves = [tensor for tensor in layer if tensor is not None and tensor.requires_grad]
    d_results = [make_gradient(found[index]) for index in used]
    found += torch.autograd.grad([found[index] for index in used], leaves, d_results)
    right += torch.autograd.grad([right[index] for index in used], leaves, [d.double() for d in d_results])
    for ours, theirs in zip(found, right, strict=True):
        torch.testing.assert_close(ours, theirs.float(), rtol=0, atol=1e-5 * max(1, theirs.abs().max().item()))
    with torch.no_grad():
        torch.testing.assert_close(form(*layer), found[:3], rtol=0, atol=0)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_output_state_and_every_gradient(form, draw_layer, device, shape):
    assert_matches_reference(form, draw_layer(*shape, device=device))


def test_no_state_no_bias_and_no_gradient_for_the_input(form, layer):
    assert_matches_reference(form, [layer[0].detach(), None, None, layer[3], layer[4], None])


@pytest.mark.parametrize("used", [(0,), (1,), (2,)])
def test_a_loss_on_one_result(form, layer, used):
    assert_matches_reference(form, layer, used)


def test_transposed_arguments_and_gradients(form, layer):
    def column_major(tensor):
        axes = tuple(reversed(range(tensor.dim())))
        return tensor.permute(axes).contiguous().permute(axes)

    layer[5] = layer[5].repeat_interleave(2)[::2]
    assert_matches_reference(form, list(map(column_major, layer)), make_gradient=lambda r: column_major(r.detach()))


def test_overlapping_windows_and_the_gradient_of_a_sum(form, layer, device):
    layer[0] = torch.randn(20, device=device)[1:].as_strided((3, 3, 4), (1, 2, 1)).requires_grad_()
    assert_matches_reference(form, layer, make_gradient=lambda result: result.new_ones(()).expand_as(result))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_saturated_gates_give_finite_gradients(form, layer):
    layer[5] = layer[5] + torch.tensor([-1e4, -95, -30, 0, 30, 95, 1e4]).repeat(20)[: len(layer[5])].to(layer[5])
    layer[2] = layer[2] * 100
    assert_matches_reference(form, layer)


def test_small_values_keep_their_precision(form, layer):
    small = [layer[0] * 1e-6, None, None, layer[3], layer[4], None]
    torch.testing.assert_close(form(*small), swlstm_reference.swlstm(*small), rtol=0, atol=1e-11)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nan_stays_in_its_row_and_is_not_hidden(form, layer):
    x = layer[0].detach().clone()
    x[1, 1, 0] = torch.nan
    output, clean = form(x, *layer[1:])[0], form(*layer)[0]
    assert output[1:, 1].isnan().all()
    assert torch.equal(output[:, ::2], clean[:, ::2])
    assert torch.equal(output[0], clean[0])


def test_a_row_does_not_depend_on_its_batch(form, layer):
    alone = form(*(tensor[:, 2:] for tensor in layer[:3]), *layer[3:])
    torch.testing.assert_close(alone, [result[:, 2:] for result in form(*layer)], rtol=0, atol=1e-6)


def test_backward_repeats_exactly_and_changes_nothing_that_it_is_given(form, layer):
    before = [tensor.detach().clone() for tensor in layer]
    results = form(*layer)
    d_results = [torch.ones_like(result) for result in results]
    first, second = (torch.autograd.grad(results, layer, d_results, retain_graph=True) for _ in range(2))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    torch.testing.assert_close(layer, before, rtol=0, atol=0)
    assert all((d == 1).all() for d in d_results)


def test_second_derivatives(form, layer):
    def penalty_gradients(form):
        # One tensor as both states: its two gradients must each be counted once.
        leaves = [layer[0], layer[1], *layer[3:]]
        output = form(layer[0], layer[1], layer[1], *layer[3:])[0]
        slopes = torch.autograd.grad(output.square().sum(), leaves, create_graph=True)
        return torch.autograd.grad(sum(slope.square().mean() for slope in slopes), leaves)

    torch.testing.assert_close(
        penalty_gradients(form), penalty_gradients(swlstm_reference.swlstm), rtol=1e-4, atol=1e-4
    )
