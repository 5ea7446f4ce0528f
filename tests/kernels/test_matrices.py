import numba
import numpy as np
import pytest

from wsf.kernels import matrices
from wsf.kernels.simd import pointer

# The tiles of both register widths are valid on any processor, so one without AVX-512 can check that width too.
narrow, wide = matrices.product(8), matrices.product(16)


@pytest.fixture(scope="module")
def both_products():
    def multiply(first, second, start, a, b, rows, depth, width):
        operands = pointer(start), width, pointer(a), depth, 1, pointer(b), width, rows, depth, width
        narrow(pointer(first), width, *operands)
        wide(pointer(second), width, *operands)

    return numba.njit(multiply)


@pytest.mark.parametrize("rows", [1, 3, 4, 9])
def test_the_tiles_of_avx2_and_avx512_give_the_same_right_product(both_products, rows):
    random, room, depth = np.random.default_rng(rows), -(-rows // 4) * 4, 5
    for width in range(8, 208, 8):
        start, a, b = (random.normal(size=size).astype("f4") for size in [(room, width), (room, depth), (depth, width)])
        first, second = np.full((2, room + 1, width), np.nan, "f4")
        both_products(*(matrix.ctypes.data for matrix in (first, second, start, a, b)), rows, depth, width)
        np.testing.assert_allclose(first[:rows], (start + a @ b)[:rows], atol=1e-5)
        np.testing.assert_array_equal(second[:rows], first[:rows])
        assert np.isnan([first[room], second[room]]).all()
