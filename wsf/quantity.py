"""The quantity that is forecast, with its unit and bounds."""

import math
from dataclasses import dataclass

import numpy as np

from wsf.distribution import Floats


@dataclass(frozen=True)
class Quantity:
    """What a series' target is. It lies between zero and `upper`.

    Attributes:
        name: "speed" or "power".
        unit: Such as "m/s" or "kW"; empty if the data states none.
        upper: The highest possible value, in that unit.
    """

    name: str
    unit: str
    upper: float = math.inf

    def clip(self, values: Floats) -> Floats:
        """Return `values` within the bounds."""
        return np.minimum(np.maximum(values, 0), self.upper)


WIND_SPEED = Quantity("speed", "m/s")
