import ewtpy
import numpy as np
import pytest

from wsf.decomposition import EWT
from wsf.decomposition.ewt import band_gains, mode_boundaries, with_residual

TIME = np.arange(1000)
# Each is symmetric about both ends of the window, so that mirroring continues it exactly.
SLOW, FAST = (size * np.cos(2 * np.pi * cycles * (TIME + 0.5) / 1000) for size, cycles in ((2, 30), (1, 140)))


@pytest.mark.parametrize("modes", [1, 2, 3, 8])
def test_the_filters_are_a_tight_frame(modes):
    random = np.random.default_rng(modes)
    cuts = np.sort(random.uniform(0.01, 3.1, (200, modes)))
    boundaries, gamma = with_residual(cuts[:, :-1], cuts[:, -1])
    gains = band_gains(boundaries, gamma, np.linspace(0, np.pi, 500))
    assert gains.min() > -1e-12
    np.testing.assert_allclose((np.sqrt(gains.clip(0)) ** 2).sum(axis=1), 1, atol=1e-12)
    edges = np.column_stack([boundaries, np.full(200, np.pi)])
    assert ((gains > 1e-12).sum(axis=1) <= 2).all()
    assert ((1 + gamma) * boundaries[:, -1] <= np.pi + 1e-12).all()
    assert (gamma[:, None] <= np.diff(boundaries) / (edges[:, 1:-1] + edges[:, :-2]) + 1e-12).all()


def test_the_filters_are_ewtpys():
    boundaries, size = np.array([0.3, 0.9, 1.5]), 512
    gamma = (1 - 1 / size) * (1.5 - 0.9) / (1.5 + 0.9)
    theirs = ewtpy.EWT_Meyer_FilterBank(boundaries, size)[: size // 2 + 1].T
    frequency = np.linspace(0, np.pi, size // 2 + 1)
    ours = band_gains(boundaries[None], np.array([gamma]), frequency)[0]
    np.testing.assert_allclose(ours[:3], theirs[:3] ** 2, atol=1e-12)
    below_the_top = frequency < (1 - gamma) * np.pi  # ewtpy rolls its last filter off towards pi, losing that energy
    np.testing.assert_allclose(ours[3, below_the_top], theirs[3, below_the_top] ** 2, atol=1e-12)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_known_signal_splits_as_in_ewtpy():
    signal = 8 + SLOW + FAST
    theirs, _, their_boundaries = ewtpy.EWT1D(signal, N=3, reg="none")
    ours = EWT().whole(signal)
    np.testing.assert_allclose(ours, [np.full(1000, 8), SLOW, FAST, np.zeros(1000)], atol=1e-9)
    np.testing.assert_allclose(ours[:3, 100:-100], theirs.T[:, 100:-100], atol=0.02)
    one_bin = 2 * np.pi / 1000  # ewtpy counts its bins from one
    np.testing.assert_allclose(mode_boundaries(signal[None], np.array([3.0]), 3)[0], their_boundaries - one_bin)


@pytest.mark.parametrize("share", [0.002, 0.01, 0.1])
def test_the_residual_holds_a_good_part_of_its_share_and_no_more(speed, share):
    components = EWT(residual_share=share).trailing(speed, np.arange(359, 1200, 7), 360)
    held = components[:, -1].var(axis=1) / components.sum(axis=1).var(axis=1)
    assert held.max() <= share
    assert held.mean() > share / 5


def test_dropping_the_residual_removes_noise():
    clean = 8 + SLOW + FAST
    noise = np.random.default_rng(0).normal(0, 0.2, 1000)
    denoised = EWT(residual_share=0.02).whole(clean + noise)[:-1].sum(axis=0)
    assert (denoised - clean).std() < 0.8 * noise.std()


def test_the_start_of_a_window_does_not_wrap_onto_its_end():
    ramp = np.linspace(0, 20, 360)
    assert EWT().whole(ramp)[:-1, -1].sum() == pytest.approx(20, abs=2)
