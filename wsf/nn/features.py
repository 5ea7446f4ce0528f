"""The inputs of `auto`: one-sided averages of every sensor at many scales.

Every feature is made of averages over the latest `width` rows, taken over whatever was measured in them. So nothing
is filled, a feature is NaN only if its sensor gave nothing, and one cumulative sum serves all origins and widths.
Differences between successive widths are the details of a one-sided Haar wavelet transform.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from wsf.data.series import DIRECTION, NEIGHBOUR, SPEED, TEMPERATURE, WEATHER

SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class Features:
    """Which features to make.

    Attributes:
        columns: The names of the raw table's columns, `SPEED` first. A neighbour's are `neighbour/<k>/<name>`, and
            the weather model's `weather/<lead>/<name>`, as known at the row's own time.
        step: Seconds between rows.
        longest: The widest average, in rows.
        without: Any of "volatility", "hour", "daily_cycle" and "season", to leave out.
    """

    columns: Sequence[str]
    step: float
    longest: int
    without: Sequence[str] = ()

    @property
    def reach(self) -> int:
        """How many rows, up to and including an origin, its features depend on."""
        return self.longest + self._rows(24)

    def __call__(self, table: Tensor, seconds: Tensor, origins: Tensor) -> list[Tensor]:
        """Return `(origin, feature)` for each sensor: first the speed and the clock, which never drop out.

        `table` is `(row, column)` in float64 with NaN in gaps, and `seconds` `(row,)` the time since 1970.
        """
        column = dict(zip(self.columns, table.unbind(1), strict=True))
        speed = column[SPEED]
        angle = seconds % SECONDS_PER_DAY * (2 * math.pi / SECONDS_PER_DAY)
        clock = torch.stack([angle.cos(), angle.sin(), (2 * angle).cos(), (2 * angle).sin()], dim=1)
        sensors = [self._speed(speed, clock, origins)]
        if "season" not in self.without:
            sensors[0] = torch.cat([sensors[0], self._season(seconds[origins], clock[origins])], dim=1)
        if DIRECTION in column:
            sensors.append(self._direction(speed, column[DIRECTION], origins))
        if TEMPERATURE in column:
            sensors.append(self._temperature(column[TEMPERATURE], clock, origins))
        for name, values in column.items():
            if name.startswith(NEIGHBOUR) and name.endswith(SPEED):
                sensors.append(self._neighbour(speed, values, column.get(name.replace(SPEED, DIRECTION)), origins))
            elif name not in (SPEED, DIRECTION, TEMPERATURE) and not name.startswith((NEIGHBOUR, WEATHER)):
                sensors.append(_details(_averages(values[:, None], origins, self._widths([1, 2, 4], [3, 12, 24, 96]))))
        if forecast := {name: values for name, values in column.items() if name.startswith(WEATHER)}:
            sensors.append(self._weather(speed, forecast, origins))
        return sensors

    def _speed(self, speed: Tensor, clock: Tensor, origins: Tensor) -> Tensor:
        # Averages over more than four days mostly tell the date, and invite learning the training period by heart.
        means = _averages(speed[:, None], origins, self._widths([1, 2, 3, 4, 6, 9, 12, 18], [3, 6, 12, 18, 24, 48, 96]))
        latest = means[:, 0]
        channels = torch.stack([speed, speed.square(), _change(speed).abs()], dim=1)
        level, square, jump = _averages(channels, origins, self._widths([3, 6, 12], [6, 24, 96])).unbind(2)
        anomaly = latest - level
        found = [_details(means), latest, latest.sqrt()]
        if "volatility" not in self.without:
            variance = (square - level.square()).clamp_min(0)
            found += [(jump + 0.05).log(), (variance + 0.02).log(), anomaly.abs(), anomaly[:, :2] * jump[:, :2]]
        if "hour" not in self.without:
            now = clock[origins]
            found += [now, now * latest, now[:, :2] * anomaly[:, -2:].mean(1, keepdim=True)]
        if "daily_cycle" not in self.without:
            found.append(self._daily_cycle(speed, clock, origins, [72, 240, 720]))
        return torch.cat(found, dim=1)

    def _direction(self, speed: Tensor, direction: Tensor, origins: Tensor) -> Tensor:
        angle = direction * (math.pi / 180)
        east, north = angle.sin(), angle.cos()
        vectors = torch.stack([east * speed, north * speed, speed + 0 * east], dim=1)
        wind = _averages(vectors, origins, self._widths([1, 2, 4], [3, 6, 12, 24, 48]))
        u, v, scalar = wind.unbind(2)
        # The past wind as seen along and across the present one, which means the same in every sector.
        along, across = (
            u * east[origins, None] + v * north[origins, None],
            u * north[origins, None] - v * east[origins, None],
        )
        relative = (torch.stack([along, across, (u.square() + v.square()).sqrt()], 2) / (scalar[..., None] + 0.5))[
            :, 1:
        ]
        # The sine of the turn from one row to the next: its average veers or backs, and its size shows unsteadiness.
        turn = _change(angle).sin()
        turning = _averages(torch.stack([turn, turn.abs()], 1), origins, self._widths([3], [3, 12]))
        harmonics = angle[origins, None] * angle.new_tensor([1, 2, 3])
        sector = torch.cat([harmonics.sin(), harmonics.cos()], dim=1)
        found = [wind[:, 0, :2], _details(wind[..., :2])[:, :-2], relative.flatten(1), turning.flatten(1)]
        return torch.cat([*found, sector, sector[:, 1::3] * speed[origins, None]], dim=1)

    def _temperature(self, temperature: Tensor, clock: Tensor, origins: Tensor) -> Tensor:
        """Only tendencies count, as the level too would mostly tell the date."""
        means = _averages(temperature[:, None], origins, self._widths([1, 2, 4], [3, 6, 12, 24, 48, 96]))
        jumps = _averages(_change(temperature).abs()[:, None], origins, self._widths([4], [24]))
        found = [_details(means)[:, :-1], (jumps.flatten(1) + 0.02).log()]
        if "daily_cycle" not in self.without:
            found.append(self._daily_cycle(temperature, clock[:, :2], origins, [24, 240]))
        return torch.cat(found, dim=1)

    def _season(self, seconds: Tensor, clock: Tensor) -> Tensor:
        """The time of year, and its products with the time of day, which follow the length of the day."""
        angle = seconds * (2 * math.pi / (365.2425 * SECONDS_PER_DAY))
        year = torch.stack([angle.cos(), angle.sin()], dim=1)
        return torch.cat([year, year * clock[:, :1], year * clock[:, 1:2]], dim=1)

    def _neighbour(self, own: Tensor, speed: Tensor, direction: Tensor | None, origins: Tensor) -> Tensor:
        found = [_details(_averages((speed - own)[:, None], origins, self._widths([1, 2, 4], [12, 96])))]
        if direction is not None:
            angle = direction * (math.pi / 180)
            wind = torch.stack([angle.sin(), angle.cos()], 1) * speed[:, None]
            found.append(_averages(wind, origins, self._widths([1, 3], [])).flatten(1))
        return torch.cat(found, dim=1)

    def _weather(self, own: Tensor, forecast: dict[str, Tensor], origins: Tensor) -> Tensor:
        """The model's values at the leads, and how far it has lately been from the measured speed."""
        error = (next(iter(forecast.values())) - own)[:, None]  # the first is the speed at the nearest lead
        ahead = torch.stack([values[origins] for values in forecast.values()], dim=1)
        return torch.cat([ahead, _averages(error, origins, self._widths([1, 3], [12, 96])).flatten(1)], dim=1)

    def _daily_cycle(self, values: Tensor, clock: Tensor, origins: Tensor, hours: list[float]) -> Tensor:
        """Return the recent daily harmonics, turned to the origin's hour: each one's value now, and its slope."""
        anomaly = values - _averages(values[:, None], torch.arange(values.shape[0]), [self._rows(24)])[:, 0, 0]
        harmonics = _averages(anomaly[:, None] * clock, origins, self._widths([], hours))
        a, b = harmonics[..., 0::2], harmonics[..., 1::2]
        cos, sin = clock[origins, None, 0::2], clock[origins, None, 1::2]
        return torch.cat([a * cos + b * sin, b * cos - a * sin], dim=1).flatten(1)

    def _rows(self, hours: float) -> int:
        return min(max(round(hours * 3600 / self.step), 1), self.longest)

    def _widths(self, rows: list[int], hours: list[float]) -> list[int]:
        return sorted({*(min(count, self.longest) for count in rows), *map(self._rows, hours)})


def _averages(values: Tensor, origins: Tensor, widths: list[int]) -> Tensor:
    """Return `(origin, width, channel)`: the means of `(row, channel)` over the rows that end at each origin."""
    known = ~values.isnan()
    both = torch.cat([torch.where(known, values, 0.0), known.to(values.dtype)], dim=1)
    totals = torch.cat([both.new_zeros(1, both.shape[1]), both.cumsum(0)])
    stops = origins[:, None] + 1
    sums, counts = (totals[stops] - totals[(stops - torch.tensor(widths)).clamp_min(0)]).chunk(2, dim=2)
    return torch.where(counts > 0, sums / counts.clamp_min(1), math.nan)


def _details(means: Tensor) -> Tensor:
    """Return each average less the next wider one, and then the widest."""
    return torch.cat([means[:, :-1] - means[:, 1:], means[:, -1:]], dim=1).flatten(1)


def _change(values: Tensor) -> Tensor:
    return torch.cat([values.new_full((1,), math.nan), values[1:] - values[:-1]])
