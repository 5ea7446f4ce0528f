"""The inputs of the pre-trained network: what one site's past says of itself, in terms that hold at any site.

Speeds are in units of the site's trailing spread. Directions are seen from the present wind, and mirrored so that the
site's usual turning is clockwise. The time of day is known only from the trailing daily cycles. So a forecast is the
same in any unit, on any compass and clock, and in either hemisphere.

Stored weights depend on every line here. Other features need a new `FEATURE_SET`, beside these.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from wsf.learners.averages import Array, averages, change, delayed, details, flat, library, moving_average, totals

FEATURE_SET = 1
DAY = 24
# All widths and lags are in hours.
LONGEST, LONGEST_LAG = 100 * DAY, 2 * DAY
SPEED_WIDTHS = (1 / 6, 1 / 3, 1 / 2, 2 / 3, 1, 1.5, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 96, 240, 720, LONGEST)
WIND_WIDTHS = (1 / 6, 1 / 2, 1, 2, 3, 6, 12, 24, 48, 96, 480, LONGEST)
TEMPERATURE_WIDTHS = (1 / 6, 1 / 2, 1, 2, 3, 6, 12, 24, 48, 96, 480)
# The Fourier series of cos(angle / 2) ** 8, which falls to a half at 47 degrees.
SECTOR_KERNEL = (1.6, 0.8, 8 / 35, 1 / 35)
SEQUENCE_CHANNELS = 4


class Inputs(NamedTuple):
    features: Array
    """`(origin, feature)`, NaN where a sensor gave nothing"""
    scale: Array
    """`(origin,)`: the speed that counts as 1"""


@dataclass(frozen=True)
class SiteFeatures:
    """The features at one step.

    Attributes:
        step: Seconds between rows.
        sequence: Hours of hourly means to append, oldest first, for a recurrent network to read.
    """

    step: float
    sequence: int = 0

    @property
    def lookback(self) -> int:
        """How many rows, up to and including an origin, its features depend on."""
        return self._rows(LONGEST) + self._rows(LONGEST_LAG)

    def __call__(self, speed: Array, direction: Array, temperature: Array, origins: Array) -> Inputs:
        """Each column is `(row,)` in float64 with NaN in gaps. `origins` rise, and their speeds were measured."""
        xp = library(speed)
        angle = xp.ones_like(speed).cumsum(0) * (2 * math.pi * self.step / 86_400)
        clock = _harmonics(xp.cos(angle), xp.sin(angle), 3)
        moments = averages(xp.stack([speed, speed**2, speed * speed**2]), origins, [self._rows(LONGEST)])[:, 0]
        mean = moments[:, :1]
        variance = (moments[:, 1:2] - mean * mean).clip(min=0)
        # A few days' deviation is a poor guide to the site's, and the mean steadies it.
        scale = xp.sqrt(0.7 * variance + 0.07 * mean * mean + 1e-4)
        skew = (moments[:, 2:] - 3 * mean * variance - mean**3) / scale**3
        wind, frame = self._direction(speed, direction, clock, origins, mean, scale)
        found = [self._speed(speed, clock, origins, mean, scale), skew, wind]
        found.append(self._temperature(temperature, clock, origins))
        if self.sequence:
            found.append(self._sequence(speed, direction, temperature, origins, frame, scale))
        return Inputs(xp.concat(found, axis=1), scale[:, 0])

    def _speed(self, speed: Array, clock: Array, origins: Array, mean: Array, scale: Array) -> Array:
        xp, jump, latest = library(speed), abs(change(speed)), speed[origins, None]
        means = averages(speed, origins, self._widths(*SPEED_WIDTHS))
        moments = averages(xp.stack([speed, speed * speed, jump]), origins, self._widths(0.5, 1, 3, 6, 24, 96, 720))
        deviation = xp.sqrt((moments[..., 1] - moments[..., 0] ** 2).clip(min=0) + 1e-6)
        # How far the speed moves in each of these times tells the sensor's noise and the weather's memory apart.
        moves = xp.stack([jump, *(abs(speed - delayed(speed, lag)) for lag in self._widths(1, 3, 6, 12, 24, 48))])
        sizes = xp.concat([deviation, moments[..., 2], averages(moves, origins, self._widths(LONGEST))[:, 0]], axis=1)
        known = xp.asarray(~xp.isnan(speed), dtype=speed.dtype)
        calm = averages(xp.asarray(speed == 0, dtype=speed.dtype) + 0 * speed, origins, self._widths(6, LONGEST))
        widths = self._widths(3, 24, 240, LONGEST)
        seen = totals(known[None], origins, widths)[..., 0] / xp.asarray(widths, dtype=speed.dtype)
        anomaly = speed - moving_average(speed, self._rows(DAY))
        cycles = [
            self._cycle(anomaly, clock[:4], origins, (24, 72, 240)),
            self._cycle(anomaly, clock, origins, (720, LONGEST)),
            3 * self._cycle(jump - moving_average(jump, self._rows(DAY)), clock[:2], origins, (720,)),
        ]
        speeds = [details(means), latest, *(means[:, place] - mean for place in (0, 7, 13)), *cycles]
        return xp.concat(
            [
                xp.concat(speeds, axis=1) / scale,
                xp.sqrt(latest / scale),
                xp.log(sizes / scale + 0.02),
                xp.sqrt(flat(calm).clip(min=0)),
                xp.log(seen),
                _phase(cycles[1][:, :1] / scale, cycles[1][:, 3:4] / scale, 0.05),
                xp.full_like(latest, math.log(self.step / 3600)),
            ],
            axis=1,
        )

    def _direction(
        self, speed: Array, direction: Array, clock: Array, origins: Array, mean: Array, scale: Array
    ) -> tuple[Array, "_Frame"]:
        xp, angle = library(speed), direction * (math.pi / 180) + 0 * speed
        compass = _harmonics(xp.cos(angle), xp.sin(angle), len(SECTOR_KERNEL))
        # A calm has no direction, but its wind vector is known.
        vector = xp.where(speed == 0, 0.0, compass[:2] * speed)
        hourly = xp.sin(angle - delayed(angle, self._rows(1)))
        slow = xp.sin(angle - delayed(angle, self._rows(4)))
        handed = averages(slow, origins, self._widths(LONGEST))[:, 0]
        now = averages(compass[:2], origins, self._widths(0.5))[:, 0]
        now = now / xp.sqrt((now * now).sum(1)[:, None] + 1e-6)
        frame = _Frame(now[:, :1], now[:, 1:], xp.where(xp.isnan(handed), 0.0, handed * 300).clip(-1, 1))

        wind = averages(vector, origins, self._widths(*WIND_WIDTHS))
        along, across = frame.view(wind[..., 0], wind[..., 1])
        units = averages(compass[:2], origins, self._widths(1, 3, 12, 48))
        turning = averages(xp.stack([hourly, abs(hourly)]), origins, self._widths(1, 3, 12, 48, LONGEST))
        day = self._rows(DAY)
        breeze = [self._cycle(part - moving_average(part, day), clock[:2], origins, (72, 720)) for part in vector]
        speeds = [details(along[..., None]), details(across[..., None]), *frame.view(*breeze)]
        speeds.append(xp.sqrt((wind[:, 5:] ** 2).sum(2) + 1e-6))
        found = [xp.concat(speeds, axis=1) / scale, *frame.view(units[..., 0], units[..., 1])]
        found += [turning[..., 0] * frame.hand, xp.log(turning[..., 1] + 0.02), 0 * frame.cos]
        found.append(self._sectors(speed, compass, origins, frame, mean, scale))
        features = xp.concat(found, axis=1)
        # With no direction at the origin, the sensor counts as absent.
        return features + 0 * frame.cos, frame

    def _sectors(
        self, speed: Array, compass: Array, origins: Array, frame: "_Frame", mean: Array, scale: Array
    ) -> Array:
        """What the speed was, and how it went on, whenever the wind came from near its present direction."""
        xp, orders = library(speed), len(SECTOR_KERNEL)
        lag = self._rows(DAY)
        earlier = delayed(speed, lag)
        outcomes = [earlier, *(delayed(speed, lag - later) - earlier for later in self._widths(2, 6, 12, 24))]
        outcomes = xp.stack([xp.ones_like(speed), *outcomes])
        terms = xp.concat([xp.ones_like(speed)[None] + 0 * compass[:1], compass])
        terms = xp.stack([delayed(term, lag) for term in terms]) + 0 * earlier
        outcomes, terms = (xp.where(xp.isnan(part), 0.0, part) for part in (outcomes, terms))
        products = (outcomes[:, None] * terms).reshape(6 * (2 * orders + 1), -1)
        sums = totals(products, origins, self._widths(LONGEST)).reshape(-1, 6, 2 * orders + 1) / self._rows(DAY)
        now = _harmonics(frame.cos[:, 0], frame.sin[:, 0], orders).T[:, None]
        kernel = xp.asarray(SECTOR_KERNEL, dtype=speed.dtype)
        cos, sin, a, b = now[..., 0::2] * kernel, now[..., 1::2] * kernel, sums[..., 1::2], sums[..., 2::2]
        near, aside = sums[..., 0] + (a * cos + b * sin).sum(2), (b * cos - a * sin).sum(2) * frame.hand
        # A few days of no effect are mixed in, so that a rare direction says little.
        days, found = near[:, :1].clip(min=0) + 4, []
        for part in (near, aside):
            found += [xp.concat([part[:, 1:2] - mean * part[:, :1], part[:, 2:]], axis=1) / days / scale]
        return xp.concat([*found, xp.log(days / (sums[:, :1, 0] + 4)), aside[:, :1] / days], axis=1)

    def _temperature(self, temperature: Array, clock: Array, origins: Array) -> Array:
        """Only tendencies count, as the level would mostly tell the site and the date."""
        xp = library(temperature)
        means = averages(temperature, origins, self._widths(*TEMPERATURE_WIDTHS))
        hourly = abs(temperature - delayed(temperature, self._rows(1)))
        jumps = flat(averages(hourly, origins, self._widths(3, 24, 720)))
        anomaly = temperature - moving_average(temperature, self._rows(DAY))
        cycle = self._cycle(anomaly, clock[:4], origins, (720, 72, 24))
        # Halfway between kelvin and the site's own variability, which is several times less at sea.
        unit = xp.sqrt(jumps[:, 2:] + 0.05)
        found = [details(means)[:, :-1] / unit, cycle / unit, xp.log(jumps + 0.03)]
        return xp.concat([*found, _phase(cycle[:, :1], cycle[:, 2:3], 0.05)], axis=1) + 0 * means[:, 2]

    def _cycle(self, anomaly: Array, clock: Array, origins: Array, hours: tuple[float, ...]) -> Array:
        """Return the daily harmonics over each width, turned to the origin's hour: their values, then their slopes."""
        harmonics = averages(anomaly * clock, origins, self._widths(*hours))
        a, b, now = harmonics[..., 0::2], harmonics[..., 1::2], clock.T[origins, None]
        cos, sin = now[..., 0::2], now[..., 1::2]
        return flat(library(anomaly).concat([a * cos + b * sin, b * cos - a * sin], axis=2))

    def _sequence(
        self, speed: Array, direction: Array, temperature: Array, origins: Array, frame: "_Frame", scale: Array
    ) -> Array:
        xp, angle = library(speed), direction * (math.pi / 180)
        columns = speed, xp.cos(angle) * speed, xp.sin(angle) * speed, temperature
        rows = origins[:, None] + self._rows(self.sequence)
        rows = rows - xp.asarray([round(back * 3600 / self.step) for back in reversed(range(self.sequence))])
        blank = xp.full((self._rows(self.sequence),), math.nan, dtype=speed.dtype)
        own, x, y, warmth = (xp.concat([blank, moving_average(c, self._rows(1))])[rows] for c in columns)
        speeds = [part / scale for part in (own, *frame.view(x, y))]
        return flat(xp.stack([*speeds, warmth - warmth[:, -1:]], axis=2))

    def _rows(self, hours: float) -> int:
        return max(round(hours * 3600 / self.step), 1)

    def _widths(self, *hours: float) -> list[int]:
        return [self._rows(width) for width in hours]


class _Frame(NamedTuple):
    """The present direction, and `hand`: 1 where the wind mostly veers and -1 where it backs. Each is `(origin, 1)`."""

    cos: Array
    sin: Array
    hand: Array

    def view(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the parts of vectors along and across the present wind."""
        return x * self.cos + y * self.sin, (y * self.cos - x * self.sin) * self.hand


def _harmonics(cos: Array, sin: Array, orders: int) -> Array:
    """Return `(2 * orders, row)`: the cosine and the sine of an angle, of twice the angle, and so on."""
    found = [cos, sin]
    for _ in range(orders - 1):
        found += [found[-2] * cos - found[-1] * sin, found[-1] * cos + found[-2] * sin]
    return library(cos).stack(found)


def _phase(value: Array, slope: Array, floor: float) -> Array:
    """Return where a cycle stands, as a vector of length 1 unless the cycle is as faint as `floor`."""
    xp = library(value)
    return xp.concat([value, slope], axis=1) / xp.sqrt(value * value + slope * slope + floor * floor)
