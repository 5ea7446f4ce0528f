"""Ensemble empirical mode decomposition as a plain loop over PyEMD's `EMD`: the meaning of the compiled kernel.

PyEMD's own `EEMD` will not do: its row count varies, and its rows do not sum to the input.
"""

import numpy as np
from numpy.typing import NDArray


def mean_imfs(windows: NDArray[np.float64], noise: NDArray[np.float64], imfs: int, sifts: int) -> NDArray[np.float64]:
    """Return `(windows, imfs, time)`, fastest first: the mean over trials of the IMFs of a window plus its noise.

    `windows` is `(windows, time)` and `noise` is `(trials, time)`. Each IMF is sifted exactly `sifts` times. Once a
    trial is down to two extrema it is a trend, and adds nothing to that IMF or to the slower ones.
    """
    from PyEMD import EMD

    emd = EMD(FIXE=sifts, MAX_ITERATION=sifts + 1, range_thr=0, total_power_thr=0)
    total = np.zeros((len(windows), imfs, windows.shape[1]))
    if windows.shape[1] < 2:  # PyEMD cannot tell the step
        return total
    for window, into in zip(windows, total, strict=True):
        for trial in noise:
            emd.emd(window + trial, max_imf=imfs)
            found, _ = emd.get_imfs_and_residue()
            into[: len(found)] += found
    return total / len(noise)
