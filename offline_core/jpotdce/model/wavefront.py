"""How the wave from a near point differs from a plane one."""

import numpy as np

from jpotdce.model.array import LinearArray

# Keeps the field finite for a scatterer that stands on an element.
_NEAREST_WAVELENGTHS = 0.1


def bend(array: LinearArray, sines: np.ndarray, ranges_wavelengths: np.ndarray) -> np.ndarray:
    """Return (M, K) factors on the plane responses. A range of zero stands for a plane wave.

    Ranges and angles are from the array's middle. A real array sends the paper's pilot in reverse
    order, so on the way out these factors apply in reverse order too.
    """
    elements = np.arange(array.antennas)[:, None] - (array.antennas - 1) / 2
    along, near = elements * array.spacing_wavelengths, ranges_wavelengths > 0
    ranges = np.where(near, ranges_wavelengths, 1)
    lengths = np.hypot(ranges + along * sines, along * np.sqrt(1 - sines**2))
    phases = np.exp(-2j * np.pi * (lengths - ranges - along * sines))
    return np.where(near, phases * ranges / np.maximum(lengths, _NEAREST_WAVELENGTHS), 1)
