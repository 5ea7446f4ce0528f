import numpy as np
import pytest
from scipy.signal import lfilter


@pytest.fixture
def speed():
    """1,200 values as persistent as hourly wind."""
    return np.abs(8 + lfilter([1], [1, -0.94], np.random.default_rng(0).normal(size=1200)))


@pytest.fixture(autouse=True)
def no_window_cache(monkeypatch):
    """A cached result would hide a fault in the code that computes it."""
    monkeypatch.setenv("WSF_CACHE_MB", "0")
