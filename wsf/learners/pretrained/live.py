"""The pre-trained network in NumPy, for live forecasts; `wsf.nn.by_row` says why."""

import numpy as np

from wsf.learners.pretrained.features import HOURLY_COUNT, SENSOR_COUNT
from wsf.learners.pretrained.network import GAP_LIMITS, INPUT_LIMIT, OWN_LEVELS
from wsf.learners.pretrained.stacked import StackedMLP, StackedNetwork
from wsf.nn.by_row import Values, arrays_of, bounded, dense, silu

NORM_FLOOR = 1e-5  # as in torch's layer norm


class LiveNetwork:
    """Features `(row, feature)` to the `(row, own level, knot)` of a `stacked` network without SWLSTM layers."""

    def __init__(self, stacked: StackedNetwork) -> None:
        self._own, self._main, self._fine = arrays_of(stacked.network), _MLP(stacked.main), _MLP(stacked.fine)

    def __call__(self, features: Values) -> Values:
        own = self._own
        scaled = (features - own["scaler.centre"]) / own["scaler.scale"]
        inputs = bounded(np.where(np.isnan(scaled), 0, scaled), -INPUT_LIMIT, INPUT_LIMIT)
        outputs = self._main(inputs[:, :HOURLY_COUNT]) + self._fine(inputs[:, SENSOR_COUNT:])
        outputs = outputs.reshape(len(features), len(OWN_LEVELS), -1)
        quantiles = outputs[:, :1] + own["outwards"] @ np.exp(bounded(outputs[:, 1:], *GAP_LIMITS))
        return np.asarray(quantiles * own["unit"][: outputs.shape[2]])


class _MLP:
    def __init__(self, stacked: StackedMLP) -> None:
        self._own, self._blocks = arrays_of(stacked), [arrays_of(block) for block in stacked.blocks]
        self._count, self._width = stacked.count, stacked.width

    def __call__(self, inputs: Values) -> Values:
        own, width = self._own, self._width
        hidden = (dense(inputs, own["first_weight"].T) + own["first_bias"]).reshape(-1, self._count, width)
        for block in self._blocks:
            centred = hidden - hidden.sum(2, keepdims=True) / width
            normed = centred / np.sqrt((centred * centred).sum(2, keepdims=True) / width + NORM_FLOOR)
            inner = silu(dense(normed, block["inner_weight"]) + block["inner_bias"][:, 0])
            hidden = hidden + dense(inner, block["outer_weight"]) + block["outer_bias"][:, 0]
        return dense(hidden.reshape(len(inputs), -1), own["last_weight"].T) + own["last_bias"]
