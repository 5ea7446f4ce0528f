"""The front slot's interface, which is also the empty front: the learner sees the measured speed."""

from typing import Any, ClassVar

import numpy as np

from wsf.data.series import Rows
from wsf.distribution import Floats
from wsf.parts import Part, S


class Front(Part[S]):
    """Turns the values up to an origin into the learner's inputs. `values` never has gaps."""

    splits: ClassVar[bool] = False
    """Whether there are several components, which sum to the speed and each get their own learner."""

    @property
    def components(self) -> list[str]:
        """The names of the inputs."""
        return ["speed"]

    @property
    def classes(self) -> int:
        """How many learners the windows are routed among."""
        return 1

    @property
    def one_sided(self) -> bool:
        """Whether every origin's window is a slice of the one result of `whole`."""
        return True

    @property
    def lookahead(self) -> bool:
        """Whether an origin's inputs depend on later values."""
        return False

    def fit(self, values: Floats, origins: Rows) -> None:
        """Learn what the front needs from the training origins."""

    def raw_lookback(self, lookback: int) -> int:
        """Return how many values, up to and including an origin, determine its last `lookback` inputs."""
        return lookback

    def whole(self, values: Floats) -> Floats:
        """Return the inputs of the whole series as `(component, time)`."""
        return values[None]

    def trailing(self, values: Floats, origins: Rows, lookback: int) -> Floats:
        """Return `(origin, component, lookback)` from each origin's own past. Needed where the front is not one-sided."""
        raise NotImplementedError

    def classify(self, values: Floats, origins: Rows) -> Rows:
        """Return each origin's class."""
        return np.zeros(len(origins), dtype=np.int64)


AnyFront = Front[Any]
