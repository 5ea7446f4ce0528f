"""The members' mean forecast in NumPy, for live forecasts; `wsf.nn.by_row` says why."""

from itertools import pairwise

import numpy as np

from wsf.learners.auto.ensemble import INPUT_LIMIT, LINEAR_START, SPREAD_LIMIT, QuantileEnsemble
from wsf.nn.by_row import Values, arrays_of, bounded, dense, silu


class LiveEnsemble:
    """Features `(row, feature)` to what a trained `network` gives on average over its members, `(row, 3, lead)`."""

    def __init__(self, network: QuantileEnsemble) -> None:
        self._own, self._stops = (own := arrays_of(network)), network.inputs.stops
        self._shift = (1 - own["blend"]) * own["unit"]
        share = own["blend"] * own["unit"] + LINEAR_START * self._shift
        self._linear, self._intercept = own["linear.weight"].mean(0) * share, own["linear.bias"].mean(0) * share

    def __call__(self, features: Values) -> Values:
        own, inputs = self._own, self._inputs(features)
        hidden = silu(self._layer("first", inputs[:, None]))
        hidden += silu(self._layer("second", hidden))
        outputs = self._layer("last", hidden).reshape(*hidden.shape[:2], 3, -1) @ own["interpolation"]
        outputs[:, :, 1:] = np.exp(bounded(outputs[:, :, 1:], -SPREAD_LIMIT, SPREAD_LIMIT))
        mean: Values = outputs.sum(1) / outputs.shape[1]
        mean[:, 0] = mean[:, 0] * self._shift + dense(inputs, self._linear) + self._intercept
        widening = np.exp(dense(inputs[:, None, self._stops[-1] :], own["widening"]))
        mean[:, 1:] *= own["base_spread"] * own["unit"] * widening
        return mean

    def _inputs(self, features: Values) -> Values:
        own, count = self._own, self._stops[-1]
        scaled = (features - own["inputs.scaler.centre"]) / own["inputs.scaler.scale"]
        missing, inputs = np.isnan(scaled), np.zeros((len(features), len(self._linear)), dtype=np.float32)
        inputs[:, :count] = bounded(np.where(missing, 0, scaled), -INPUT_LIMIT, INPUT_LIMIT)
        for flag, (start, stop) in enumerate(pairwise(self._stops) if missing.any() else (), count):
            stand_in, gone = dense(inputs[:, :start], own["inputs.fill"][:start, start:stop]), missing[:, start:stop]
            inputs[:, start:stop], inputs[:, flag] = np.where(gone, stand_in, inputs[:, start:stop]), gone.mean(1)
        return inputs

    def _layer(self, name: str, values: Values) -> Values:
        return dense(values, self._own[f"{name}.weight"]) + self._own[f"{name}.bias"][:, 0]
