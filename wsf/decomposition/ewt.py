"""The empirical wavelet transform (Gilles, 2013), with a residual band as Hu and Wang (2015) use it.

Frequencies are in radians per step, from 0 to pi.
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from wsf.decomposition.base import Decomposition, Floats, check_keep


class EWT(Decomposition):
    """The empirical wavelet transform: Meyer filters between the peaks of each window's spectrum, and a residual.

    Args:
        window: The number of values in the trailing window that is decomposed.
        modes: The number of bands below the residual.
        residual_share: The largest share of a window's variance that the residual band may hold.
    """

    window: int = Field(360, ge=8, le=16384, description="Values in the trailing window that is decomposed")
    modes: int = Field(3, ge=1, le=16, description="Number of bands below the residual")
    residual_share: float = Field(
        0.01, gt=0, le=0.5, description="Largest share of a window's variance that the residual band may hold"
    )

    @property
    def names(self) -> list[str]:
        return [*(f"mode{mode}" for mode in range(1, self.modes + 1)), "residual"]

    def raw_lookback(self, keep: int) -> int:
        check_keep(keep, self.window)
        return self.window

    def _split(self, windows: Floats) -> Floats:
        length = windows.shape[1]
        level = windows.mean(axis=1, keepdims=True)
        centred = windows - level
        # Mirrored, so that the transform does not wrap the window's start onto its end.
        spectrum = np.fft.rfft(np.concatenate([centred, centred[:, ::-1]], axis=1))
        floor = residual_floor(spectrum, self.residual_share)
        boundaries, gamma = with_residual(mode_boundaries(centred, floor, self.modes), floor)
        gains = band_gains(boundaries, gamma, np.linspace(0, np.pi, length + 1))
        bands = np.fft.irfft(gains * spectrum[:, np.newaxis])[..., :length]
        bands[:, 0] += level
        return bands


def residual_floor(spectrum: NDArray[np.complex128], share: float) -> Floats:
    """Return for each spectrum the lowest frequency above which lies at most `share` of its power: `(windows,)`."""
    power = spectrum.real**2 + spectrum.imag**2
    from_top = np.cumsum(power[:, :0:-1], axis=1)
    bins = from_top.shape[1]
    last_kept = (from_top > share * from_top[:, -1:]).sum(axis=1)
    return np.asarray(np.clip(last_kept, 0.5, bins - 0.5) * np.pi / bins)


def mode_boundaries(windows: Floats, floor: Floats, modes: int) -> Floats:
    """Return the midpoints between frequency zero and the highest spectral peaks up to `floor`: `(windows, modes - 1)`.

    A window with too few peaks, such as a flat one, is cut into equal bands.
    """
    even = floor[:, np.newaxis] * np.arange(1, modes) / modes
    magnitude = np.abs(np.fft.rfft(windows))
    frequency = 2 * np.pi * np.fft.rfftfreq(windows.shape[1])[1:-1]
    if len(frequency) < modes - 1:
        return even
    inner = magnitude[:, 1:-1]
    magnitude[:, 0] = np.inf  # the level is the first peak, and the bin beside it its flank
    is_peak = (inner > magnitude[:, :-2]) & (inner >= magnitude[:, 2:])
    # A peak on the floor itself counts, whatever the rounding; one as small as rounding does not.
    is_peak &= (frequency <= floor[:, np.newaxis] + 1e-9) & (inner > 1e-9 * inner.max(axis=1, keepdims=True, initial=0))
    highest = np.argsort(np.where(is_peak, -inner, 0), axis=1, kind="stable")[:, : modes - 1]
    peaks = np.pad(frequency[np.sort(highest, axis=1)], ((0, 0), (1, 0)))
    enough = is_peak.sum(axis=1, keepdims=True) >= modes - 1
    return np.where(enough, (peaks[:, :-1] + peaks[:, 1:]) / 2, even)


def with_residual(boundaries: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """Add the residual's boundary, so that its filter starts to rise at `floor`, and choose the transitions' width.

    Returns the boundaries `(windows, modes)` and gamma `(windows,)`. The transition at boundary w runs from
    (1 - gamma) w to (1 + gamma) w, and gamma is the largest for which none overlap, as a tight frame requires.
    """
    top = floor[:, np.newaxis]
    limits = (
        np.diff(boundaries, axis=1) / (boundaries[:, 1:] + boundaries[:, :-1]),
        top / boundaries[:, -1:] - 1,
        (np.pi - top) / (np.pi + top),
    )
    gamma = np.concatenate(limits, axis=1).min(axis=1)
    return np.column_stack([boundaries, floor / (1 - gamma)]), gamma


def band_gains(boundaries: Floats, gamma: Floats, frequency: Floats) -> Floats:
    """Return the squares of the Meyer filters, `(windows, boundaries + 1, frequencies)`, which sum to one.

    A band passes its filter twice, once to its coefficients and once back.
    """
    centre, width = boundaries[..., np.newaxis], gamma[:, np.newaxis, np.newaxis]
    above = np.clip((frequency - (1 - width) * centre) / (2 * width * centre), 0, 1)
    rising = (above > 0) & (above < 1)
    x = above[rising]
    above[rising] = np.sin(np.pi / 2 * (x * x) ** 2 * (35 + x * (-84 + x * (70 - 20 * x)))) ** 2
    return -np.diff(above, axis=1, prepend=1, append=0)
