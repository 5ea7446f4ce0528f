"""A trained `SiteNetwork` rearranged for forecasting: all members in one product, and only the wanted leads."""

from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, silu

from wsf.learners.pretrained.features import FEATURE_COUNT, HOURLY_COUNT, SENSOR_COUNT
from wsf.learners.pretrained.network import MLP, OWN_LEVELS, Member, SiteNetwork


class StackedNetwork(nn.Module):
    """Gives what `network` does at its first `knots` knots, in a third of the calls. It cannot be trained."""

    def __init__(self, network: SiteNetwork, knots: int) -> None:
        super().__init__()
        self.network, members = network, cast(list[Member], list(network.members))
        self.main = StackedMLP([member.main for member in members], members[0].hourly_knots[:knots])
        self.fine = StackedMLP([member.fine for member in members], torch.arange(knots, device=network.unit.device))
        self.recurrent, self.knots = members[0].swlstm is not None, knots

    def forward(self, features: Tensor) -> Tensor:
        if self.recurrent:
            return self.network.forward(features)[..., : self.knots]
        inputs = self.network.scaled(features)
        outputs = self.main.forward(inputs[:, :HOURLY_COUNT]) + self.fine.forward(inputs[:, SENSOR_COUNT:FEATURE_COUNT])
        return self.network.quantiles(outputs.reshape(-1, len(OWN_LEVELS), self.knots))


class StackedMLP(nn.Module):
    """`(batch, input)` to the mean of the `members`' outputs at some `knots`, `(batch, own level * knot)`."""

    def __init__(self, members: list[MLP], knots: Tensor) -> None:
        super().__init__()
        self.count, self.width = len(members), members[0].first.out_features
        self.first_weight = nn.Buffer(torch.cat([member.first.weight for member in members]))
        self.first_bias = nn.Buffer(torch.cat([member.first.bias for member in members]))
        self.blocks = nn.ModuleList(map(_StackedBlock, zip(*(member.blocks for member in members), strict=True)))
        wanted = (torch.arange(len(OWN_LEVELS), device=knots.device)[:, None] * members[0].knots + knots).flatten()
        self.last_weight = nn.Buffer(torch.cat([member.last.weight[wanted] for member in members], 1) / self.count)
        self.last_bias = nn.Buffer(torch.stack([member.last.bias[wanted] for member in members]).mean(0))

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = nn.functional.linear(inputs, self.first_weight, self.first_bias).reshape(-1, self.count, self.width)
        for block in self.blocks:
            hidden = block.forward(hidden)
        return nn.functional.linear(hidden.flatten(1), self.last_weight, self.last_bias)


class _StackedBlock(nn.Module):
    """On `(batch, member, unit)`. The layer norm's scale and shift are folded into the layer after it."""

    def __init__(self, blocks: tuple[nn.Module, ...]) -> None:
        super().__init__()
        own = {name: torch.stack([block.get_parameter(name) for block in blocks]) for name in blocks[0].state_dict()}
        inner = own["inner.weight"].mT
        self.inner_weight = nn.Buffer((own["norm.weight"][..., None] * inner).contiguous())
        self.inner_bias = nn.Buffer(own["norm.bias"][:, None] @ inner + own["inner.bias"][:, None])
        self.outer_weight = nn.Buffer(own["outer.weight"].mT.contiguous())
        self.outer_bias = nn.Buffer(own["outer.bias"][:, None])

    def forward(self, hidden: Tensor) -> Tensor:
        normed = layer_norm(hidden, hidden.shape[-1:]).transpose(0, 1)
        inner = silu(torch.baddbmm(self.inner_bias, normed, self.inner_weight))
        return hidden + torch.baddbmm(self.outer_bias, inner, self.outer_weight).transpose(0, 1)
