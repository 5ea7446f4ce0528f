from concurrent.futures import ThreadPoolExecutor

import torch

from wsf.kernels import threads
from wsf.kernels.swlstm import numba_kernel as swlstm_numba


def everything(layer):
    results = swlstm_numba.swlstm(*layer)
    return results + torch.autograd.grad(results, layer, [result.detach() for result in results])


def test_threads_follow_torch_and_change_no_bit(draw_layer, monkeypatch):
    layer, asked, found = draw_layer(24, 333, 10, 32), [], []

    def share(work, blocks, count):
        asked.append(count)
        threads.share(work, blocks, count)

    monkeypatch.setattr(swlstm_numba, "share", share)
    for count in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda count=count: count)
        found.append(everything(layer))
    assert asked == [1, 1, 3, 3]
    with ThreadPoolExecutor(3) as callers:
        found += callers.map(everything, [layer] * 3)
    for other in found[1:]:
        torch.testing.assert_close(other, found[0], rtol=0, atol=0)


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

    def fenced(like, *shape):
        memory = torch.full((torch.Size(shape).numel() + 128,), 7.0)
        margins.extend([memory[:64], memory[-64:]])
        return memory[64:-64].view(shape)

    monkeypatch.setattr(torch.Tensor, "new_empty", fenced)
    for shape in [(1, 1, 1, 1), (2, 3, 9, 7), (3, 31, 3, 17), (2, 33, 8, 24)]:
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
