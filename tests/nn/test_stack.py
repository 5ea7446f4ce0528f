import itertools

import numpy as np
import pytest
import torch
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


def test_the_eight_layer_detail_networks_learn():
    """The speed has one cycle in the band of each detail, which only that detail's network can forecast."""
    data = wind(1200)
    data["wind_speed"] = 8 + sum(np.sin(np.arange(1200) * 2 * np.pi / period) for period in (2.7, 5.5, 11.3))
    data["wind_speed"] += np.random.default_rng(0).normal(0, 0.05, 1200)
    learner, task, run = unfitted_learner("wt-dbn", data, learner__targets="component", training__max_epochs=12)
    learner.fit(task, run)
    origins = task.validation.origins[:-3]
    component_targets = torch.tensor(task.validation.component_targets, dtype=torch.float32)
    windows = torch.tensor(task.windows.at(origins), dtype=torch.float32)
    parts = learner.network(windows, torch.zeros(len(origins)).long(), component_targets[origins, :, None])[:, 1:, 0, 0]
    unexplained = (parts - component_targets[origins + 1, 1:]).var(0) / component_targets[origins + 1, 1:].var(0)
    assert unexplained.max() < 0.25
