"""The two complex-vector loops that the estimators spend their time in, left for LLVM to vectorise.

They run over the length of the first vector.
"""

import numpy as np

from jpotdce.compiled.jit import inner_loop


@inner_loop
def inner(left: np.ndarray, right: np.ndarray) -> complex:
    """Return `left^H right`."""
    real = imag = 0.0
    for n in range(left.size):
        real += left[n].real * right[n].real + left[n].imag * right[n].imag
        imag += left[n].real * right[n].imag - left[n].imag * right[n].real
    return complex(real, imag)


@inner_loop
def add_scaled(target: np.ndarray, scale: complex, source: np.ndarray) -> None:
    for n in range(target.size):
        target[n] += scale * source[n]
