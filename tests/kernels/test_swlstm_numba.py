import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from wsf.kernels import openmp, threads
from wsf.kernels.swlstm import numba_kernel as swlstm_numba
from wsf.kernels.swlstm import numba_loops


def everything(layer):
    results = swlstm_numba.swlstm(*layer)
    return results + torch.autograd.grad(results, layer, [result.detach() for result in results])


@pytest.fixture
def set_threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.mark.parametrize("shape", [(24, 333, 10, 32), (32, 5, 3, 200)], ids=str)
@pytest.mark.parametrize("count", [2, 3])
def test_threads_change_no_bit(draw_layer, set_threads, shape, count):
    layer = draw_layer(*shape)
    set_threads(1)
    alone = everything(layer)
    set_threads(count)
    found = [everything(layer)]
    with ThreadPoolExecutor(3) as callers:
        found += callers.map(everything, [layer] * 3)
    torch.testing.assert_close(found, [alone] * 4, rtol=0, atol=0)


@pytest.mark.skipif(sys.platform != "linux", reason="torch's threads are borrowed on Linux only")
def test_a_large_batch_borrows_torchs_threads_and_a_small_one_does_not(draw_layer, set_threads, monkeypatch):
    teams, forward = [], numba_loops.forward
    monkeypatch.setattr(numba_loops, "forward", lambda team, *rest: (teams.append(team), forward(team, *rest)))
    for count, batch in [(3, 333), (1, 333), (3, 8)]:
        set_threads(count)
        swlstm_numba.swlstm(*draw_layer(24, batch, 10, 32))
    assert teams == [(openmp.entry(), 3), (0, 1), (0, 1)]


def test_without_openmp_plain_threads_give_the_same_bits(draw_layer, set_threads, monkeypatch):
    layer, asked = draw_layer(24, 333, 10, 32), []

    def share(work, blocks, count):
        asked.append(count)
        threads.share(work, blocks, count)

    set_threads(3)
    usual = everything(layer)
    monkeypatch.setattr(swlstm_numba, "share", share)
    monkeypatch.setattr(openmp, "entry", lambda: 0)
    torch.testing.assert_close(everything(layer), usual, rtol=0, atol=0)
    assert asked == [3, 3]


FORK = """
import os, signal, torch
from wsf.nn import SWLSTM

torch.set_num_threads(2)
layer, x, ones = SWLSTM(10, 32), torch.randn(24, 333, 10), torch.ones(24, 333, 32)  # `ones` starts torch's threads


def gradient():
    return torch.autograd.grad(layer(x)[0], layer.bias_l0, ones)[0].tolist()


for _ in ("before the kernel is imported", "after it has run"):
    reader, writer = os.pipe()
    if not os.fork():
        signal.alarm(120)  # ends a child that hangs
        os.write(writer, repr(gradient()).encode())
        os._exit(0)
    assert os.wait()[1] == 0
    os.close(writer)
    assert os.read(reader, 4096).decode() == repr(gradient())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="torch can be forked on Linux only")
def test_a_forked_child_does_not_wait_for_its_parents_threads():
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": ""}  # with a GPU, torch refuses gradients after a fork
    subprocess.run([sys.executable, "-c", FORK], env=environment, check=True)


def test_a_row_has_the_same_bits_in_any_batch(draw_layer):
    x, h, c, *weights = draw_layer(8, 71, 10, 20)
    whole = swlstm_numba.swlstm(x, h, c, *weights)[0]
    for rows in (slice(0, 1), slice(30, 37), slice(70, 71)):
        assert torch.equal(swlstm_numba.swlstm(x[:, rows], h[:, rows], c[:, rows], *weights)[0], whole[:, rows])


def test_an_infinite_input_leaves_nothing_behind_for_the_next_block(draw_layer):
    x, *rest = draw_layer(3, 40, 2, 5)
    spoilt = x.detach().clone()
    spoilt[0, 0] = torch.inf
    assert torch.equal(swlstm_numba.swlstm(spoilt, *rest)[0][:, 1:], swlstm_numba.swlstm(x, *rest)[0][:, 1:])


def test_nothing_is_written_outside_a_tensor(draw_layer, monkeypatch):
    margins = []

    def fenced(shape, strides, dtype):
        memory = torch.full((torch.Size(shape).numel() + 128,), 7.0)
        margins.extend([memory[:64], memory[-64:]])
        return memory[64:-64].view(shape)

    monkeypatch.setattr(swlstm_numba, "_empty", fenced)
    for shape in [(1, 1, 1, 1), (2, 3, 9, 7), (3, 31, 3, 17), (2, 33, 8, 24), (32, 5, 3, 201)]:
        everything(draw_layer(*shape))
    assert margins
    assert (torch.cat(margins) == 7).all()


def test_activations_are_accurate_over_their_whole_range():
    size = torch.logspace(-12, 2, 4001)
    net = torch.cat([-size, size]).view(1, -1, 1)
    _, h, c = swlstm_numba.swlstm(net, None, None, torch.ones(1, 1), torch.zeros(1, 1), None)
    gate = net.double().sigmoid()
    cell = (1 - gate) * net.double().tanh()
    scale = net.abs().clamp(max=1)
    assert ((c - cell).abs() / scale).max() < 4e-7
    assert ((h - gate * cell.tanh()).abs() / scale).max() < 4e-7
