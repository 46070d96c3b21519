"""The two complex-vector loops that the estimators spend their time in, left for LLVM to vectorise.

They run over the length of the first vector.
"""

import numpy as np

from jpotdce.compiled.jit import kernel
from jpotdce.compiled.shortcuts import ACROSS_TURNS, WITHIN_TURNS


@kernel(ACROSS_TURNS)
def inner(left: np.ndarray, right: np.ndarray) -> complex:
    """Return `left^H right`."""
    real = imag = 0.0
    for n in range(left.size):
        real += left[n].real * right[n].real + left[n].imag * right[n].imag
        imag += left[n].real * right[n].imag - left[n].imag * right[n].real
    return complex(real, imag)


@kernel(WITHIN_TURNS)
def add_scaled(target: np.ndarray, scale: complex, source: np.ndarray) -> None:
    """Add `scale * source` to `target`, two at a time, which is what a 256-bit register holds."""
    for pair in range(target.size // 2):
        n, m = 2 * pair, 2 * pair + 1
        target[n], target[m] = target[n] + scale * source[n], target[m] + scale * source[m]
    if target.size % 2:
        target[-1] += scale * source[target.size - 1]
