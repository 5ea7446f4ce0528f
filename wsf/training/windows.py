"""What a learner sees at each origin, in training and in forecasting alike."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wsf.data.series import Rows, Series, fill_from_past
from wsf.distribution import Floats
from wsf.fronts.base import AnyFront


class Windows:
    """A series seen through a front, `length` values at a time.

    `fallback` (the training mean, m/s) stands in before the series starts and deep inside gaps.
    """

    def __init__(self, series: Series, front: AnyFront, length: int, fallback: float) -> None:
        self.series, self.front, self.length = series, front, length
        self.reach = front.reach(length)
        self._padded = np.concatenate([np.full(self.reach - 1, fallback), fill_from_past(series.speed, fallback)])
        self._kept: NDArray[np.float32] | None = None

    @property
    def sliced(self) -> bool:
        """Whether all windows are slices of `channels`, and so need no memory of their own."""
        return self.front.one_sided or self.front.lookahead

    @cached_property
    def channels(self) -> Floats:
        """The front's whole-series form, `(component, length - 1 + row)`."""
        if not self.front.lookahead:
            return self.front.whole(self._padded)[:, self.reach - self.length :]
        # Padding first would let made-up values into the decomposition.
        return np.pad(self.front.whole(self._padded[self.reach - 1 :]), [(0, 0), (self.length - 1, 0)], mode="edge")

    def at(self, origins: Rows) -> Floats:
        """Return `(origin, component, length)` in m/s, oldest first. Origins must be measured rows."""
        if self.sliced:
            return sliding_window_view(self.channels, self.length, axis=1).transpose(1, 0, 2)[origins]
        return (self._decompose(origins) if self._kept is None else self._kept[origins]).astype(float)

    def keep_all(self) -> NDArray[np.float32]:
        """Decompose at every measured row, once, and return `(row, component, length)`. For unsliced fronts."""
        if self._kept is None:
            self._kept = np.zeros((len(self.series), len(self.front.components), self.length), dtype=np.float32)
            self._kept[self.series.measured] = self._decompose(self.series.measured)
        return self._kept

    def goals(self, rows: Rows) -> Floats:
        """Return `(row, component)`: each component's latest value at `rows`, NaN in gaps. They sum to the speed."""
        speed = self.series.speed[rows]
        if not self.front.splits:
            return speed[:, None]
        measured = np.isfinite(speed)
        goals = np.full((len(rows), len(self.front.components)), np.nan)
        if self.sliced:
            goals[measured] = self.channels[:, self.length - 1 + rows[measured]].T
        else:
            goals[measured] = self.at(rows[measured])[..., -1]
        return goals

    def routes(self, origins: Rows) -> Rows:
        """Return each origin's class."""
        return self.front.route(self._padded, origins + self.reach - 1)

    def fit_front(self, origins: Rows) -> None:
        """Fit the front on the windows that end at `origins`."""
        self.front.fit(self._padded, origins + self.reach - 1)

    def _decompose(self, origins: Rows) -> NDArray[np.float32]:
        return self.front.trailing(self._padded, origins + self.reach - 1, self.length).astype(np.float32)
