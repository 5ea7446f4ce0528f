"""An ensemble of extreme learning machines as an output layer."""

import torch
from torch import Tensor, nn

from wsf.nn.grouped import GroupedLinear


class ELMEnsemble(nn.Module):
    """`(group, batch, inputs)` to `(group, batch, outputs)`: the mean of each group's members.

    The members' hidden layers lie side by side in `hidden`, and `output` holds their readouts, already divided by
    their number. Neither is trained by gradient. Until they are set, the output comes from `provisional`, a linear
    layer through which the encoder below can be trained.
    """

    def __init__(self, groups: int, inputs: int, units: int, outputs: int) -> None:
        super().__init__()
        self.provisional = GroupedLinear(groups, inputs, outputs, gain=0.1)
        self.hidden = GroupedLinear(groups, inputs, units, gain=0).requires_grad_(False)
        self.output = GroupedLinear(groups, units, outputs, gain=0).requires_grad_(False)

    def forward(self, code: Tensor) -> Tensor:
        forecast: Tensor = self.provisional(code)
        return forecast if self.training else forecast + self.output(self.hidden(code).sigmoid())

    @torch.no_grad()
    def set_members(self, group: int, hidden: Tensor, readout: Tensor) -> None:
        """Replace a group's provisional layer by members.

        `hidden` is `(member, inputs + 1, unit)` and `readout` `(member, unit + 1, outputs)`, with the biases last.
        """
        members, _, units = hidden.shape
        side_by_side = hidden.transpose(0, 1).flatten(1)
        self.hidden.weight[group, :, : members * units] = side_by_side[:-1]
        self.hidden.bias[group, :, : members * units] = side_by_side[-1]
        self.output.weight[group, : members * units] = readout[:, :-1].flatten(0, 1) / members
        self.output.bias[group] = readout[:, -1].mean(0)
        self.provisional.weight[group] = 0
        self.provisional.bias[group] = 0
