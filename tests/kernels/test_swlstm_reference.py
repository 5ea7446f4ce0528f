import math

import pytest
import torch

from wsf.kernels.swlstm.reference import swlstm


def test_two_steps_follow_the_papers_equations():
    h, c, outputs = 0.1, -0.4, []
    for x in (1.0, -2.0):
        net = -0.7 * h + 0.5 * x + 0.2
        s = 1 / (1 + math.exp(-net))
        c = s * c + (1 - s) * math.tanh(net)
        h = s * math.tanh(c)
        outputs.append(h)
    layer = [[[1.0]], [[-2.0]]], [[[0.1]]], [[[-0.4]]], [[0.5]], [[-0.7]], [0.2]
    output, final_h, final_c = swlstm(*(torch.tensor(values, dtype=torch.float64) for values in layer))
    assert [*output.flatten().tolist(), final_h.item(), final_c.item()] == pytest.approx([*outputs, h, c], rel=1e-12)


def test_it_is_an_lstm_with_tied_gates(draw_layer):
    x, h, c, *weights = draw_layer(6, 3, 4, 5, dtype=torch.float64)
    lstm = torch.nn.LSTM(4, 5, dtype=torch.float64)
    # Torch's order is input, forget, cell, output, and the input gate is 1 - s = sigmoid(-net).
    tied = [torch.cat([-weight, weight, weight, weight]) for weight in weights]
    lstm.load_state_dict(dict(zip(lstm.state_dict(), [*tied, torch.zeros(20)], strict=True)))
    output, state = lstm(x, (h, c))
    torch.testing.assert_close(swlstm(x, h, c, *weights), (output, *state))


def test_gradcheck(draw_layer):
    assert torch.autograd.gradcheck(swlstm, draw_layer(4, 2, 3, 3, dtype=torch.float64))
