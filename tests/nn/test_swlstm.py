import copy
import subprocess
import sys

import pytest
import torch
from torch import nn
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.func import functional_call
from torch.nn.utils import parametrizations, prune

from wsf.nn.swlstm import SWLSTM


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def tied_lstm(model, **options):
    """Return the torch.nn.LSTM that computes what `model` does: its input gate is 1 - s = sigmoid(-net)."""
    lstm = nn.LSTM(model.input_size, model.hidden_size, **options)
    state = {name: torch.zeros_like(value) for name, value in lstm.state_dict().items()}
    for name, value in model.state_dict().items():
        state[name.replace("bias_", "bias_ih_")] = torch.cat([-value, value, value, value])
    lstm.load_state_dict(state)
    return lstm


@pytest.mark.parametrize("with_state", [False, True])
@pytest.mark.parametrize("shape", [(6, 2, 3), (6, 3), (1, 1, 3)], ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"batch_first": True},
        {"bias": False, "num_layers": 3},
        {"bidirectional": True},
        {"num_layers": 2, "bidirectional": True, "batch_first": True},
        {"num_layers": 2, "dropout": 1.0},
    ],
    ids=str,
)
def test_it_stands_in_for_an_lstm(options, shape, with_state):
    model = SWLSTM(3, 5, **options)
    lstm = tied_lstm(model, **options)
    x = torch.randn(shape, requires_grad=True)
    state = tuple(torch.randn_like(part).requires_grad_() for part in lstm(x)[1]) if with_state else None

    def evaluate(layer):
        output, (h, c) = layer(x, state)
        return output, h, c, torch.autograd.grad(output.sin().sum() + (h * c).sum(), [x, *(state or ())])

    torch.testing.assert_close(evaluate(model), evaluate(lstm))


def test_it_has_the_papers_number_of_parameters():
    assert sum(parameter.numel() for parameter in SWLSTM(10, 8).parameters()) == 8 * (10 + 8 + 1)
    assert list(SWLSTM(10, 8).state_dict()) == ["weight_ih_l0", "weight_hh_l0", "bias_l0"]


def test_a_sequence_can_be_fed_in_pieces():
    model, x = SWLSTM(3, 5, 2), torch.randn(9, 2, 3)
    head, state = model(x[:4])
    tail, state = model(x[4:], state)
    torch.testing.assert_close((torch.cat([head, tail]), state), model(x), rtol=0, atol=0)


def test_dropout_acts_in_training_only():
    model, x = SWLSTM(3, 5, 2, dropout=0.5), torch.randn(9, 2, 3)
    assert not torch.equal(model(x)[0], model(x)[0])
    assert torch.equal(model.eval()(x)[0], copy.deepcopy(model)(x)[0])
    with pytest.warns(UserWarning, match="num_layers=1"):
        SWLSTM(3, 5, dropout=0.5)


@pytest.mark.parametrize("name", ["weight_hh_l0", "weight_ih_l1"])
@pytest.mark.parametrize("replace", [parametrizations.orthogonal, lambda *target: prune.l1_unstructured(*target, 0.5)])
def test_a_pruned_or_parametrized_weight_is_the_one_that_runs(replace, name):
    model, x = SWLSTM(3, 5, 2), torch.randn(9, 2, 3)
    plain = copy.deepcopy(model)
    replace(model, name)
    right = functional_call(plain, {name: getattr(model, name)}, x)
    torch.testing.assert_close(model(x), right, rtol=0, atol=0)
    torch.testing.assert_close(torch.compile(model, backend="eager", fullgraph=True)(x), right)


def test_an_empty_batch():
    output, (h, c) = SWLSTM(3, 5)(torch.zeros(4, 0, 3))
    assert (output.shape, h.shape, c.shape) == ((4, 0, 5), (1, 0, 5), (1, 0, 5))


def test_its_repr_is_an_lstms():
    assert repr(SWLSTM(3, 5, 2, batch_first=True)) == "SW" + repr(nn.LSTM(3, 5, 2, batch_first=True))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda kind: kind(0, 5),
        lambda kind: kind(3, 5.0),
        lambda kind: kind(3, 5, 0),
        lambda kind: kind(3, 5, bias=1),
        lambda kind: kind(3, 5, 2, dropout=1.5),
        lambda kind: kind(3, 5)(torch.zeros(3)),
        lambda kind: kind(3, 5)(torch.zeros(4, 2, 9)),
        lambda kind: kind(3, 5)(torch.zeros(0, 2, 3)),
        lambda kind: kind(3, 5)(torch.zeros(4, 2, 3, dtype=torch.float64)),
        lambda kind: kind(3, 5)(torch.zeros(4, 2, 3), (torch.zeros(1, 1, 5),) * 2),
        lambda kind: kind(3, 5)(torch.zeros(4, 2, 3), (torch.zeros(2, 5),) * 2),
        lambda kind: kind(3, 5)(torch.zeros(4, 3), (torch.zeros(1, 1, 5),) * 2),
        lambda kind: kind(3, 5)(torch.zeros(4, 2, 3), (torch.zeros(1, 2, 5), torch.zeros(1, 2, 5).double())),
    ],
)
def test_mistakes_raise_what_an_lstm_raises(mistake):
    with pytest.raises((TypeError, ValueError, RuntimeError)) as expected:
        mistake(nn.LSTM)
    with pytest.raises(expected.type):
        mistake(SWLSTM)


def test_a_packed_sequence_is_refused():
    with pytest.raises(TypeError, match="pad_packed_sequence"):
        SWLSTM(3, 5)(nn.utils.rnn.pack_sequence([torch.zeros(4, 3)]))


# Without a GPU, torch aborts the process when autograd meets a CUDA tensor, even a fake one.
OTHER_DEVICE = "cuda" if torch.cuda.is_available() else "meta"


def test_forward_and_backward_stay_on_another_device():
    with FakeTensorMode():
        model = SWLSTM(3, 5, 2, batch_first=True, bidirectional=True, device=OTHER_DEVICE)
        output, (h, c) = model(torch.zeros(2, 4, 3, device=OTHER_DEVICE))
        (output.sum() + h.sum() + c.sum()).backward()
    assert {parameter.grad.device.type for parameter in model.parameters()} == {OTHER_DEVICE}


@pytest.mark.parametrize("planted", ["weight_ih_l0", "weight_hh_l0", "bias_l0"])
def test_a_planted_cpu_weight_fails_on_fake_cuda(planted):
    model = SWLSTM(3, 5)
    with FakeTensorMode(), torch.no_grad():
        weights = {name: torch.empty(value.shape, device="cuda") for name, value in model.named_parameters()}
        x = torch.empty(4, 2, 3, device="cuda")
        assert functional_call(model, weights, x)[0].is_cuda
        weights[planted] = torch.empty(weights[planted].shape)
        with pytest.raises(RuntimeError, match="device"):
            functional_call(model, weights, x)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "capture",
    [
        lambda model, x: torch.export.export(model, (x,), dynamic_shapes=({0: torch.export.Dim("batch")},)).module(),
        lambda model, x: torch.jit.trace(model, x),
        lambda model, x: torch.compile(model, backend="eager", fullgraph=True),
    ],
    ids=["export", "trace", "compile"],
)
def test_a_captured_graph_holds_the_whole_cell(capture):
    model, x = SWLSTM(3, 5, batch_first=True), torch.randn(7, 4, 3)
    torch.testing.assert_close(capture(model, torch.zeros(2, 4, 3))(x), model(x))


def test_numba_and_triton_are_not_imported_until_needed():
    code = "import sys, wsf.nn.swlstm as m; m.SWLSTM(3, 5); sys.exit(bool({'numba', 'triton'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
