import itertools

import numpy as np
import pytest
import torch
from sklearn.metrics import r2_score
from support import unfitted_learner, wind

from wsf.nn import RBM, Autoencoder


def descend(layer, data, steps, rate):
    optimizer = torch.optim.SGD(layer.parameters(), rate)
    for _ in range(steps):
        optimizer.zero_grad()
        layer.pretraining_loss(data).backward()
        optimizer.step()


def states(units):
    return torch.tensor(list(itertools.product([0.0, 1.0], repeat=units)))


@torch.no_grad()
def exact_log_likelihood(rbm, data):
    """By summing exp(-E) over every joint state, with the energy as the papers print it."""
    w, a, b = rbm.linear.weight[0], rbm.visible_bias[0, 0], rbm.linear.bias[0, 0]
    hidden = states(len(b))

    def log_weight(visible):
        return ((visible @ a)[:, None] + hidden @ b + visible @ w @ hidden.T).logsumexp(1)

    return (log_weight(data) - log_weight(states(len(a))).logsumexp(0)).mean().item()


@pytest.mark.parametrize("gibbs_steps", [1, 3])
def test_contrastive_divergence_raises_the_exact_likelihood(gibbs_steps):
    torch.manual_seed(0)
    data = torch.tensor([[1.0, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]]).repeat(32, 1)
    rbm = RBM(1, 6, 3, standardise=False, gibbs_steps=gibbs_steps)
    before = exact_log_likelihood(rbm, data)
    descend(rbm, data[None], 400, 0.5)
    # Independent units reach 6 log(1/2) = -4.16 at best, and the truth is log(1/2).
    assert before < -4
    assert exact_log_likelihood(rbm, data) > -1.5


def test_the_gradient_is_the_papers_update():
    rbm, visible = RBM(1, 4, 3, standardise=False), torch.rand(1, 7, 4)
    torch.manual_seed(1)
    rbm.pretraining_loss(visible).backward()
    torch.manual_seed(1)
    with torch.no_grad():
        hidden = rbm.encode(visible)
        again = rbm.decode((torch.rand_like(hidden) < hidden).float())
        update = (visible.mT @ hidden - again.mT @ rbm.encode(again)) / 7
    torch.testing.assert_close(-rbm.linear.weight.grad, update)
    torch.testing.assert_close(-rbm.visible_bias.grad, (visible - again).mean(1, keepdim=True))


@pytest.mark.parametrize("kind", [RBM, lambda *sizes: Autoencoder(*sizes, noise=0.3)])
def test_gaussian_layers_learn_each_groups_own_structure(kind):
    torch.manual_seed(0)
    data = torch.randn(2, 300, 1) * torch.tensor([[[1.0, 1, 1, 1]], [[1.0, -1, 1, -1]]])
    layer = kind(2, 4, 6)
    descend(layer, data, 400, 0.05)
    assert layer.reconstruction_error(data) < 0.15
    assert layer.reconstruction_error(data.flip(0)) > 0.5


@pytest.mark.parametrize("tied", [True, False])
def test_a_binary_autoencoder_s_loss_is_chens_equation_10(tied):
    torch.manual_seed(0)
    layer, visible = Autoencoder(1, 5, 3, standardise=False, tied=tied), torch.rand(1, 40, 5)
    descend(layer, visible, 20, 0.5)
    encoder = layer.linear.weight
    decoder = encoder.mT if tied else layer.decoder
    code = torch.sigmoid(visible @ encoder + layer.linear.bias)
    restored = torch.sigmoid(code @ decoder + layer.visible_bias)
    torch.testing.assert_close(layer.pretraining_loss(visible), (visible - restored).square().sum(-1).mean())
    assert torch.allclose(decoder, encoder.mT) == tied


def test_the_eight_layer_detail_networks_learn():
    """The speed has one cycle in the band of each detail, which only that detail's network can forecast.

    A detail's lags are ill-conditioned, and gradient descent does not find their weakest directions. So the networks
    are held to least squares on the directions whose singular value is at least a hundredth of the largest.
    """
    data = wind(1200)
    data["wind_speed"] = 8 + sum(np.sin(np.arange(1200) * 2 * np.pi / period) for period in (2.7, 5.5, 11.3))
    data["wind_speed"] += np.random.default_rng(0).normal(0, 0.2, 1200)
    learner, task, run = unfitted_learner("wt-dbn", data, learner__targets="component", training__max_epochs=30)
    learner.fit(task, run)
    seen, unseen = task.train.origins[:-3], task.validation.origins[:-3]
    windows = torch.tensor(task.windows.at(unseen), dtype=torch.float32)
    latest = torch.tensor(task.validation.component_targets[unseen, :, None], dtype=torch.float32)
    forecasts = learner.network(windows, torch.zeros(len(unseen)).long(), latest)[:, :, 0, 0].numpy()
    for detail in (1, 2, 3):
        lags, targets = task.windows.at(seen)[:, detail], task.train.component_targets[seen + 1, detail]
        weights = np.linalg.lstsq(lags - lags.mean(0), targets - targets.mean(), rcond=0.01)[0]
        linear = (task.windows.at(unseen)[:, detail] - lags.mean(0)) @ weights + targets.mean()
        observed = task.validation.component_targets[unseen + 1, detail]
        assert r2_score(observed, forecasts[:, detail]) > 0.9 * r2_score(observed, linear) > 0.5
