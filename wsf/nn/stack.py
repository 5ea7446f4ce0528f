"""Stacks of sigmoid layers that can be pre-trained one at a time, without targets.

Every tensor here is `(group, batch, units)`.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from wsf.nn.forecast_network import Body
from wsf.nn.grouped import GroupedLinear
from wsf.nn.scaling import Scaler


class SigmoidLayer(nn.Module):
    """A sigmoid layer. With `standardise`, its input is first scaled by statistics that `adapt` fixes.

    That scaling folds into the weights, so the network is the same family of functions. Without it the signal
    shrinks about fourfold in each layer, and a deep stack does not train.
    """

    def __init__(self, groups: int, inputs: int, outputs: int, standardise: bool = True) -> None:
        super().__init__()
        self.standardise = standardise
        self.scaler = Scaler(groups, 1, inputs)
        self.linear = GroupedLinear(groups, inputs, outputs)

    def adapt(self, inputs: Tensor) -> None:
        """Fix the input scaling.

        Args:
            inputs: A sample of inputs, `(group, batch, inputs)`, in any unit.
        """
        if self.standardise:
            self.scaler.fit(inputs, dim=1)

    def forward(self, inputs: Tensor) -> Tensor:
        """Scale the inputs, and return the hidden activations `(group, batch, outputs)`.

        Args:
            inputs: `(group, batch, inputs)`, in any unit.
        """
        return self.encode(self.scaler(inputs))

    def encode(self, visible: Tensor) -> Tensor:
        """Return the hidden activations, `(group, batch, outputs)`.

        Args:
            visible: Inputs that are already scaled, `(group, batch, inputs)`.
        """
        return torch.sigmoid(self.linear(visible))


class PretrainableLayer(SigmoidLayer):
    """A layer that also decodes, through its own weights transposed.

    Standardised inputs are decoded linearly (Gaussian units); others must lie in [0, 1] and get a sigmoid.
    """

    def __init__(self, groups: int, inputs: int, outputs: int, standardise: bool = True) -> None:
        super().__init__(groups, inputs, outputs, standardise)
        self.visible_bias = nn.Parameter(torch.zeros(groups, 1, inputs))

    def decode(self, hidden: Tensor) -> Tensor:
        """Return the expected visible units, `(group, batch, inputs)`.

        Args:
            hidden: Hidden activations, `(group, batch, outputs)`.
        """
        visible = torch.baddbmm(self.visible_bias, hidden, self._decoder_weight())
        return visible if self.standardise else visible.sigmoid()

    def _decoder_weight(self) -> Tensor:
        return self.linear.weight.mT

    def reconstruction_error(self, visible: Tensor) -> Tensor:
        """Return the mean squared error of encoding and decoding.

        Args:
            visible: Inputs that are already scaled, `(group, batch, inputs)`.
        """
        return (self.decode(self.encode(visible)) - visible).square().mean()

    def pretraining_loss(self, visible: Tensor) -> Tensor:
        """Return the loss to descend, summed over groups so that each learns as it would alone.

        Args:
            visible: Inputs that are already scaled, `(group, batch, inputs)`.
        """
        raise NotImplementedError


class RBM(PretrainableLayer):
    """A restricted Boltzmann machine with binary hidden units, trained by contrastive divergence (CD-k).

    Args:
        groups: The number of independent networks that run side by side; 1 for a single one.
        inputs: The number of visible units.
        outputs: The number of hidden units.
        standardise: Scale the inputs by statistics that `adapt` fixes, and decode them linearly. Otherwise they must
            lie in [0, 1].
        gibbs_steps: The steps of the Gibbs chain, k.
    """

    def __init__(self, groups: int, inputs: int, outputs: int, standardise: bool = True, gibbs_steps: int = 1) -> None:
        super().__init__(groups, inputs, outputs, standardise)
        self.gibbs_steps = gibbs_steps

    def free_energy(self, visible: Tensor) -> Tensor:
        """Return `-log sum_h exp(-E(v, h))` as `(group, batch)`.

        Args:
            visible: Inputs that are already scaled, `(group, batch, inputs)`.
        """
        own = 0.5 * (visible - self.visible_bias).square() if self.standardise else -visible * self.visible_bias
        return own.sum(-1) - softplus(self.linear(visible)).sum(-1)

    def pretraining_loss(self, visible: Tensor) -> Tensor:
        """Return the free-energy gap to a Gibbs chain, whose gradient is the contrastive-divergence update.

        Args:
            visible: Inputs that are already scaled, `(group, batch, inputs)`.
        """
        with torch.no_grad():
            fantasy = visible
            for _ in range(self.gibbs_steps):
                hidden = self.encode(fantasy)
                fantasy = self.decode((torch.rand_like(hidden) < hidden).to(hidden.dtype))
        return (self.free_energy(visible) - self.free_energy(fantasy)).mean(1).sum()


class Autoencoder(PretrainableLayer):
    """An autoencoder, which is denoising if it is given noise.

    Args:
        groups: The number of independent networks that run side by side; 1 for a single one.
        inputs: The number of visible units.
        outputs: The number of hidden units.
        standardise: Scale the inputs by statistics that `adapt` fixes, and decode them linearly. Otherwise they must
            lie in [0, 1].
        noise: The deviation of the Gaussian noise that is added to the scaled inputs in pre-training.
        tied: Decode through the encoder's weights, transposed. Otherwise the decoder starts from a copy of them.
    """

    def __init__(
        self, groups: int, inputs: int, outputs: int, standardise: bool = True, noise: float = 0.0, tied: bool = True
    ) -> None:
        super().__init__(groups, inputs, outputs, standardise)
        self.noise = noise
        self.decoder = None if tied else nn.Parameter(self.linear.weight.detach().mT.contiguous().clone())

    def _decoder_weight(self) -> Tensor:
        return super()._decoder_weight() if self.decoder is None else self.decoder

    def pretraining_loss(self, visible: Tensor) -> Tensor:
        corrupted = visible + self.noise * torch.randn_like(visible)
        return (self.decode(self.encode(corrupted)) - visible).square().sum(-1).mean(1).sum()


class Stack(nn.Module):
    """A stack of sigmoid layers that can be pre-trained one at a time.

    Args:
        groups: The number of independent networks that run side by side; 1 for a single one.
        sizes: The number of units of the input, and then of each layer.
        layer: What makes each layer, as `layer(groups, inputs, outputs)`, such as `RBM` or `Autoencoder`.
    """

    def __init__(self, groups: int, sizes: Sequence[int], layer: Callable[[int, int, int], SigmoidLayer] = RBM) -> None:
        super().__init__()
        self.layers = nn.ModuleList(layer(groups, inputs, outputs) for inputs, outputs in pairwise(sizes))
        self.scaler = Scaler(groups, 1, sizes[-1])

    def forward(self, inputs: Tensor) -> Tensor:
        """Return the top layer's activations, `(group, batch, sizes[-1])`, standardised if that layer is.

        Args:
            inputs: `(group, batch, sizes[0])`, in any unit.
        """
        for layer in self.layers:
            inputs = layer(inputs)
        code: Tensor = self.scaler(inputs)
        return code

    def ascend(self, inputs: Tensor) -> Iterator[tuple[SigmoidLayer, Tensor]]:
        """Adapt each layer, bottom first, and yield it with its scaled inputs; it may be trained before the next.

        Args:
            inputs: A sample of inputs, `(group, batch, sizes[0])`.
        """
        for layer in self.layers:
            assert isinstance(layer, SigmoidLayer)
            layer.adapt(inputs)
            yield layer, layer.scaler(inputs)
            with torch.no_grad():
                inputs = layer(inputs)
            if layer is self.layers[-1] and layer.standardise:
                self.scaler.fit(inputs, dim=1)


class Branch(nn.Module):
    """A stack and its output layer, for the groups that share one architecture."""

    columns: Tensor

    def __init__(self, groups: range, lags: Sequence[int], stack: Stack, head: nn.Module) -> None:
        super().__init__()
        self.groups, self.stack, self.head = slice(groups.start, groups.stop), stack, head
        self.register_buffer("columns", -torch.tensor(lags), persistent=False)

    def select(self, windows: Tensor) -> Tensor:
        """Return this branch's groups and lags of the body's windows."""
        return windows[self.groups][:, :, self.columns]


class StackedBody(Body):
    """The body of the feed-forward sigmoid learners."""

    def __init__(self, branches: dict[str, Branch]) -> None:
        super().__init__()
        self.branches = branches
        for name, branch in branches.items():
            self.add_module(name, branch)

    def forward(self, windows: Tensor, steps: int = 1) -> Tensor:
        outputs = [branch.head(branch.stack(branch.select(windows))) for branch in self.branches.values()]
        return torch.cat(outputs)[:, :, None]

    def initialise(self, windows: Tensor) -> None:
        for stack, inputs in self.stacks(windows).values():
            for _ in stack.ascend(inputs):
                pass

    def stacks(self, windows: Tensor) -> dict[str, tuple[Stack, Tensor]]:
        """Return each branch's stack with its share of the windows."""
        return {name: (branch.stack, branch.select(windows)) for name, branch in self.branches.items()}
