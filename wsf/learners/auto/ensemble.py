"""The network of `auto`: small members on a linear path, each giving a median and a spread to either side."""

from collections.abc import Sequence
from itertools import accumulate

import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, hardtanh, one_hot, silu

from wsf.nn.grouped import GroupedLinear
from wsf.nn.scaling import Scaler

# Scaled inputs are cut off here, so that one wild reading cannot throw a forecast.
INPUT_LIMIT = 8.0
FILL_PENALTIES, FILL_BLOCKS = (30.0, 200.0, 1000.0, 5000.0), 4
LEAD_KNOTS, SPREAD_LIMIT = 8, 4.0
SIDE_LEADS, SIDE_VARIABLES = 4, 3
# The members start from this share of the linear forecast. On all of it they overfit what is left at once.
LINEAR_START = 0.5


class SensorInputs(nn.Module):
    """Scales features `(batch, feature)`, and stands in for those of a sensor that has dropped out.

    A missing feature becomes its linear prediction from the sensors before it, which leaves a linear forecast what it
    would have been without that sensor. One flag per sensor tells the members how much is missing.
    """

    fill: Tensor

    def __init__(self, sizes: Sequence[int]) -> None:
        super().__init__()
        self.stops = list(accumulate(sizes))
        self.outputs = self.stops[-1] + len(sizes) - 1
        self.scaler = Scaler(self.stops[-1])
        self.register_buffer("fill", torch.zeros(self.stops[-1], self.stops[-1]))

    @torch.no_grad()
    def fit(self, features: Tensor) -> None:
        """Take the statistics from training rows."""
        centre = features.nanmean(0).nan_to_num()
        self.scaler.centre.copy_(centre)
        self.scaler.scale.copy_((features - centre).square().nanmean(0).sqrt().nan_to_num(1.0).clamp_min(1e-3))
        for start, stop in zip(self.stops, self.stops[1:], strict=False):
            known = ~features[:, start:stop].isnan().any(1)
            scaled = self(features[known]).double()
            self.fill[:start, start:stop] = _stand_in(scaled[:, :start], scaled[:, start:stop])

    def forward(self, features: Tensor, outages: float = 0.0) -> Tensor:
        """`outages` is the chance that each sensor is treated as missing, to practise on."""
        scaled = self.scaler(features)
        missing = scaled.isnan()
        scaled = torch.where(missing, 0.0, scaled).clamp(-INPUT_LIMIT, INPUT_LIMIT)
        filled, flags = scaled[:, : self.stops[0]], []
        for start, stop in zip(self.stops, self.stops[1:], strict=False):
            gone = missing[:, start:stop]
            if outages:
                gone = gone | (torch.rand_like(scaled[:, :1]) < outages)
            own = torch.where(gone, filled @ self.fill[:start, start:stop], scaled[:, start:stop])
            filled = torch.cat([filled, own], dim=1)
            flags.append(gone.to(scaled.dtype).mean(1, keepdim=True))
        return torch.cat([filled, *flags], dim=1)


class QuantileEnsemble(nn.Module):
    """Features `(batch, feature)` to `(member, batch, 3, lead)`: the median's change from the latest value, and the
    spreads below and above it.

    `linear` is fitted in closed form and not trained. What the members add is given at a few leads and interpolated
    between them, as neighbouring leads' own weights would mostly fit noise. After training, `blend` moves each lead's
    median that share of the way to the linear forecast, and `widening` is the logarithm of the factor by which each
    sensor's loss widens each lead's spread.
    """

    unit: Tensor
    base_spread: Tensor
    blend: Tensor
    widening: Tensor
    interpolation: Tensor

    def __init__(
        self, sizes: Sequence[int], members: int, hidden: int, horizon: int, dropout: float, outages: float
    ) -> None:
        super().__init__()
        self.members, self.dropout, self.outages = members, dropout, outages
        self.inputs = SensorInputs(sizes)
        width, knots = self.inputs.outputs, min(LEAD_KNOTS, horizon)
        self.linear = GroupedLinear(members, width, horizon, gain=0).requires_grad_(False)
        self.first = GroupedLinear(members, width, hidden, gain=0.5)
        self.second = GroupedLinear(members, hidden, hidden)
        self.last = GroupedLinear(members, hidden, 3 * knots, gain=0)
        self.side = GroupedLinear(members, hidden, SIDE_LEADS * SIDE_VARIABLES, gain=0.1)
        self.register_buffer("unit", torch.ones(horizon))
        self.register_buffer("base_spread", torch.ones(horizon))
        self.register_buffer("blend", torch.zeros(horizon))
        self.register_buffer("widening", torch.zeros(len(sizes) - 1, horizon))
        self.register_buffer("interpolation", _interpolation(knots, horizon), persistent=False)

    def forward(self, features: Tensor) -> Tensor:
        return self.head(*self.trunk(features))

    def out_of_fold(self, features: Tensor, fold: Tensor) -> Tensor:
        """Return `(origin, 3, lead)`: each origin's output by the member `fold`, which did not train on it."""
        place = one_hot(fold, self.members).cumsum(0).gather(1, fold[:, None])[:, 0] - 1
        own = self.inputs(features)
        inputs = own.new_zeros(self.members, int(place.max()) + 1, own.shape[1])
        inputs[fold, place] = own
        return self.head(inputs, self._hidden(inputs))[fold, place]

    def trunk(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the inputs `(1, batch, input)` and the hidden units `(member, batch, unit)`, for `side` too."""
        inputs = self.inputs(features, self.outages if self.training else 0.0)[None]
        # One dropout mask serves all members: drawing one each is slow, and forecasts no better.
        return inputs, self._hidden(dropout(inputs, self.dropout, self.training))

    def head(self, inputs: Tensor, hidden: Tensor, leads: Tensor | None = None) -> Tensor:
        """Return the outputs at all leads, or at those whose places are `leads`."""
        by_lead = [self.interpolation, self.unit, self.base_spread, self.blend, self.widening]
        by_lead += [self.linear.weight, self.linear.bias]
        if leads is not None:
            by_lead = [part.index_select(-1, leads) for part in by_lead]
        tents, unit, base, blend, widening, weight, bias = by_lead
        shift, sides = self.last(hidden).unflatten(2, (3, -1)).split([1, 2], dim=2)
        base = base * unit
        if widening.shape[0]:
            base = base * (inputs[:, :, None, self.inputs.stops[-1] :] @ widening).exp()
        spreads = base * hardtanh(sides.contiguous() @ tents, -SPREAD_LIMIT, SPREAD_LIMIT).exp()
        # The median is the members' own, `LINEAR_START * linear + shift`, moved by `blend` towards `linear`.
        linear, own = torch.baddbmm(bias, inputs.expand(self.members, -1, -1), weight), (1 - blend) * unit
        median = torch.addcmul(
            shift.contiguous() @ (tents * own), linear[:, :, None], blend * unit + LINEAR_START * own
        )
        return torch.cat([median, spreads], dim=2)

    def _hidden(self, inputs: Tensor) -> Tensor:
        hidden = silu(self.first(inputs.expand(self.members, -1, -1)))
        return hidden + silu(self.second(hidden))


def _stand_in(before: Tensor, own: Tensor) -> Tensor:
    """Return ridge coefficients `(before, own)`, each column's penalty cross-validated on blocks of time."""
    penalties = torch.tensor(FILL_PENALTIES).double()[:, None, None] * torch.eye(before.shape[1])
    blocks = zip(before.tensor_split(FILL_BLOCKS), own.tensor_split(FILL_BLOCKS), strict=True)
    grams, crosses = (torch.stack(parts) for parts in zip(*((x.T @ x, x.T @ y) for x, y in blocks), strict=True))
    gram, moments = grams.sum(0) + penalties, crosses.sum(0)
    without = torch.linalg.inv(gram[:, None] - grams) @ (moments - crosses)
    # Each block's squared errors, less the squares of `own`, which are the same for every penalty.
    errors = (without * (grams @ without - 2 * crosses)).sum((1, 2))
    fits: Tensor = torch.linalg.inv(gram) @ moments
    return fits[errors.argmin(0), :, torch.arange(own.shape[1])].T


def _interpolation(knots: int, horizon: int) -> Tensor:
    """Return `(knot, lead)` tent functions, closer together at the near leads."""
    if knots == horizon:
        return torch.eye(horizon)
    place = (torch.arange(1, horizon + 1).sqrt() - 1) / (horizon**0.5 - 1) * (knots - 1)
    return torch.relu(1 - (place - torch.arange(knots)[:, None]).abs())
