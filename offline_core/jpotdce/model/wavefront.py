"""How the wave from a near point differs from a plane one."""

from typing import Any

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.model.array import LinearArray

# Keeps the field finite for a scatterer that stands on an element.
_NEAREST_WAVELENGTHS = 0.1


@inner_loop
def path_difference(x: Any, sine: Any, nearness: Any, least_square: float) -> tuple[Any, Any]:
    """Return how much farther a source is from the element at `x` than from the array's middle.

    Also return the ratio of those two distances, whose square is kept over `least_square`. By the
    law of cosines, for a source at the range r = 1 / `nearness`, in the unit of `x`,

        ratio^2 = 1 + (x / r) (2 sine + x / r),    difference = r (ratio^2 - 1) / (ratio + 1)

    That has no cancellation, so it holds out to a plane wave. From Python it takes arrays too.
    The emulator has a formula of its own on purpose, so that it is an independent witness.
    """
    excess = x * (2 * sine + nearness * x)
    ratio = np.sqrt(np.fmax(1 + nearness * excess, least_square))
    return excess / (ratio + 1), ratio


def bend(array: LinearArray, sines: np.ndarray, ranges_wavelengths: np.ndarray) -> np.ndarray:
    """Return (M, K) factors on the plane responses. A range of zero stands for a plane wave.

    Ranges and angles are from the array's middle. A real array sends the paper's pilot in reverse
    order, so on the way out these factors apply in reverse order too.
    """
    elements = np.arange(array.antennas)[:, None] - (array.antennas - 1) / 2
    along, near = elements * array.spacing_wavelengths, ranges_wavelengths > 0
    ranges = np.where(near, ranges_wavelengths, 1)
    further, ratios = path_difference(along, sines, 1 / ranges, 0.0)
    phases = np.exp(-2j * np.pi * (further - along * sines))
    return np.where(near, phases / np.maximum(ratios, _NEAREST_WAVELENGTHS / ranges), 1)
