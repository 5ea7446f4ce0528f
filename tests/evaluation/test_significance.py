import numpy as np
import pytest
from scipy.signal import lfilter

from wsf.evaluation.significance import diebold_mariano


def rejections(lead, count, worse=1.0, memory=0.0, runs=1500):
    """The share of p-values below 0.05 for two forecasts whose errors are sums of `lead` shocks."""
    shocks = np.random.default_rng(lead).normal(size=(2, runs, count + 100))
    first, second = lfilter(np.ones(lead), [1, -memory], shocks)[..., 100:]
    return np.mean([diebold_mariano(row, lead)[1] < 0.05 for row in (worse * first) ** 2 - second**2])


@pytest.mark.parametrize(("lead", "count", "memory"), [(1, 72, 0), (1, 1000, 0.7), (12, 150, 0), (12, 1000, 0)])
def test_equal_forecasts_are_told_apart_one_time_in_twenty(lead, count, memory):
    assert 0.03 < rejections(lead, count, memory=memory) < 0.07


def test_a_worse_forecast_is_found_out():
    assert rejections(12, 2000, worse=1.4, runs=200) > 0.9


def test_a_value_worked_out_by_hand():
    # Mean 1, and the first of two cosine terms holds a sum of squares of 6: t = 1 / sqrt(3 / 12), with 2 degrees.
    difference = 1 + np.cos(np.pi * (np.arange(12) + 0.5) / 12)
    assert diebold_mariano([np.nan, *difference]) == pytest.approx((2, 1 - 2 / np.sqrt(6)))


def test_identical_forecasts_and_too_few_origins():
    assert diebold_mariano(np.zeros(100)) == (0, 1)
    assert np.isnan(diebold_mariano(np.arange(70.0), 12)).all()
