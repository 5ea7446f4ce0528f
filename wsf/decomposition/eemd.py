"""Ensemble empirical mode decomposition (Wu and Huang, 2009), with a fixed shape and parts that sum to the input."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from wsf.decomposition.base import Decomposition, Floats, check_keep
from wsf.decomposition.cache import WindowCache
from wsf.kernels.threads import share

# Fewer values than this in all windows, as in a live forecast, are not worth a visit to the disk.
FEWEST_CACHED = 8192
# The cache holds at least this many values of a component, so that models with different lags share an entry.
CACHED_VALUES = 48


class EEMD(Decomposition):
    """Ensemble empirical mode decomposition: a window's intrinsic mode functions (IMFs), and the residue.

    The IMFs are means over trials with added noise. Every window gets the same block of noise, scaled by its own
    deviation, so its result depends on its values alone.

    Args:
        window: The number of values in the trailing window that is decomposed.
        imfs: The number of IMFs; the residue takes the rest.
        trials: The number of noisy copies to average, which is even.
        sifts: How often the envelopes' mean is subtracted to get one IMF.
        noise: The deviation of the added noise, as a share of the window's.
        seed: The seed of the added noise.
        engine: "numba", or "pyemd", which gives the same result far more slowly.
    """

    window: int = Field(256, ge=8, le=16384, description="Values in the trailing window that is decomposed")
    imfs: int = Field(5, ge=1, le=16, description="Number of intrinsic mode functions; the residue takes the rest")
    trials: int = Field(
        32, ge=2, le=2048, multiple_of=2, description="Noisy copies to average; even, as noise comes in +/- pairs"
    )
    sifts: int = Field(10, ge=1, le=1000, description="Times that the envelopes' mean is subtracted to get one IMF")
    noise: float = Field(0.2, ge=0.001, le=2, description="Deviation of the added noise, as a share of the window's")
    seed: int = Field(0, ge=0, lt=2**32, description="Seed of the added noise")
    engine: Literal["numba", "pyemd"] = Field(
        "numba", description="The compiled engine, or PyEMD, which gives the same result hundreds of times slower"
    )

    @property
    def names(self) -> list[str]:
        return ["residue", *(f"imf{imf}" for imf in range(self.imfs, 0, -1))]

    def raw_lookback(self, keep: int) -> int:
        check_keep(keep, self.window)
        return self.window

    def _chunk_size(self, raw_lookback: int) -> int:
        # PyEMD takes a second a window: small chunks keep the progress bar moving.
        return 1 if self.engine == "pyemd" else 2 * super()._chunk_size(raw_lookback)

    def _tails(self, windows: Floats, keep: int) -> NDArray[np.floating]:
        if windows.size < FEWEST_CACHED and self.engine == "numba":
            return super()._tails(windows, keep)
        stored = min(max(keep, CACHED_VALUES), self.window)
        settings = self.model_dump_json(include=set(EEMD.model_fields))  # not those that a subclass adds
        cache = WindowCache(f"EEMD {settings}", (len(self.names), stored))
        return cache.through(windows, lambda missing: self._split(missing)[..., -stored:])[..., -keep:]

    def _split(self, windows: Floats) -> Floats:
        centred = windows - windows.mean(axis=1, keepdims=True)
        deviation = centred.std(axis=1, keepdims=True)
        standard = np.divide(centred, deviation, out=np.zeros_like(centred), where=deviation > 0)
        imfs = self._mean_imfs(standard)[:, ::-1] * deviation[..., np.newaxis]
        return np.concatenate([(windows - imfs.sum(axis=1))[:, np.newaxis], imfs], axis=1)

    def _mean_imfs(self, windows: Floats) -> Floats:
        noise = self._noise(windows.shape[1])
        if self.engine == "pyemd":
            from wsf.kernels.eemd import reference as eemd_reference

            return eemd_reference.mean_imfs(windows, noise, self.imfs, self.sifts)

        from wsf.kernels.eemd import numba_kernel as eemd_numba

        imfs = np.empty((len(windows), self.imfs, windows.shape[1]))

        def work(first: int, stop: int) -> None:
            imfs[first:stop] = eemd_numba.mean_imfs(windows[first:stop], noise, self.imfs, self.sifts)

        share(work, len(windows), _threads())
        return imfs

    def _noise(self, length: int) -> Floats:
        """Return `(trials, length)`. `RandomState` is the generator whose stream NumPy promises never to change."""
        half = self.noise * np.random.RandomState(self.seed).standard_normal((self.trials // 2, length))
        return np.stack([half, -half], axis=1).reshape(self.trials, length)


def _threads() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` if that is set."""
    from numba.core import config

    return int(vars(config)["NUMBA_NUM_THREADS"])
