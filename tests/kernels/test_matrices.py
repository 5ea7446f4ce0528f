import numba
import numpy as np
import pytest

from wsf.kernels import matrices
from wsf.kernels.simd import pointer

# The tiles of both register widths are valid on any processor, so one without AVX-512 can check that width too.
narrow, wide = matrices.product(8), matrices.product(16)


@pytest.fixture(scope="module")
def both_products():
    def multiply(first, second, start, a, b, room, rows, depth, width):
        right, right_row = pointer(b), width
        if room:
            right, right_row = pointer(room), matrices.PACKED
            matrices.pack(right, depth, pointer(b), width, 1, depth, width)
        operands = pointer(start), width, pointer(a), depth, 1, right, right_row, rows, depth, width
        narrow(pointer(first), width, *operands)
        wide(pointer(second), width, *operands)

    return numba.njit(multiply)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("rows", [*range(1, 15), 32])
def test_the_tiles_of_avx2_and_avx512_give_the_same_right_product(both_products, rows, packed):
    random, depth = np.random.default_rng(rows), 5
    room = np.full(depth * 208, np.nan, "f4")
    for width in range(8, 208, 8):
        start, a, b = (random.normal(size=size).astype("f4") for size in [(rows, width), (rows, depth), (depth, width)])
        first, second = np.full((2, rows + 1, width), np.nan, "f4")
        addresses = (matrix.ctypes.data for matrix in (first, second, start, a, b))
        both_products(*addresses, packed * room.ctypes.data, rows, depth, width)
        np.testing.assert_allclose(first[:rows], start + a @ b, atol=1e-5)
        np.testing.assert_array_equal(second[:rows], first[:rows])
        assert np.isnan([first[rows], second[rows]]).all()
