"""The hand-vectorised kernels, compiled, against NumPy."""

import numba
import numpy as np
import pytest

from jpotdce.compiled.simd import add_scaled, butterflies, inner
from jpotdce.inference.spectrum import fft, twiddles_for


@numba.njit
def compiled_kernels(left, right, scale, out):
    add_scaled(out[0, : left.size], scale, right)
    butterflies(left, right, scale, out[1], out[2])
    return inner(left, right)


@numba.njit
def compiled_fft(values, size):
    return fft(values, twiddles_for(size))


@pytest.mark.parametrize("kernels", [compiled_kernels, compiled_kernels.py_func])
def test_kernels_equal_numpy_at_every_length_and_write_no_further(kernels):
    rng, scale = np.random.default_rng(0), 0.3 - 2j
    for size in range(19):
        left, right, *before = rng.standard_normal((5, 40)).view(complex)
        out, expected = np.array(before), np.array(before)
        product = kernels(left[:size], right, scale, out)
        expected[:, :size] = np.array(
            [before[0] + scale * right, left + right, scale * (left - right)]
        )[:, :size]
        assert np.allclose(out, expected)
        assert np.isclose(product, np.sum(left[:size].conj() * right[:size]))


def test_own_fft_equals_numpys_with_any_padding():
    for size in (2, 4, 32, 64):
        for count in range(1, size + 1):
            values = np.random.default_rng(count).standard_normal(2 * count).view(complex)
            assert np.allclose(compiled_fft(values, size), size * np.fft.ifft(values, size))
