"""The uniform linear array: its response, and the angle conventions.

Inference measures direction in *cells*, `antennas * spacing * sin(angle)`. One cell is the array's
resolution at any spacing, and the response repeats every `antennas` cells.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jpotdce.checks import real_number, whole_number
from jpotdce.compiled.jit import compiled, inner_loop
from jpotdce.compiled.simd import add_scaled

LIGHT_M_PER_S = 299_792_458.0
# The radar channel has the square of this many entries, which is 16 MB.
MAX_ANTENNAS = 1024
# A detection stands for a scatterer within so many resolution cells of it.
GATE_CELLS = 0.5

Cells = TypeVar("Cells", float, np.ndarray)


@inner_loop
def write_response(position: float, out: np.ndarray) -> None:
    """Set `out[m] = exp(-2j pi m position / M) / sqrt(M)` for a position in cells."""
    antennas = out.size
    phase = -2 * np.pi * position / antennas
    turn = complex(np.cos(phase), np.sin(phase))
    for m in range(antennas):
        out[m] = 0
    out[0] = 1 / np.sqrt(antennas)
    filled = 1
    while filled < antennas:  # doubling, since a running product would not vectorise
        add_scaled(out[filled : 2 * filled], turn, out)
        turn *= turn
        filled *= 2


@inner_loop
def degrees_at(position: Cells, aperture_wavelengths: float) -> Cells:
    """Convert positions in cells to degrees: an array in Python, or one in compiled code."""
    sine = np.minimum(np.maximum(position / aperture_wavelengths, -1.0), 1.0)
    return np.degrees(np.arcsin(sine))


@compiled
def responses_at(positions: np.ndarray, antennas: int) -> np.ndarray:
    """Return a response a row, shape (len(positions), antennas), for positions in cells."""
    responses = np.empty((positions.size, antennas), np.complex128)
    for k in range(positions.size):
        write_response(positions[k], responses[k])
    return responses


@dataclass(frozen=True)
class LinearArray:
    """A uniform linear array. Angles run from broadside, positive on element 0's side.

    Its response is a[m] = exp(-2j pi m spacing sin(angle)) / sqrt(M). A position in resolution
    cells is M spacing sin(angle).

    Attributes:
        antennas: M, from 2 to 1,024.
        spacing_wavelengths: the distance between neighbouring antennas.
    """

    antennas: int = 64
    spacing_wavelengths: float = 0.5

    def __post_init__(self) -> None:
        antennas = whole_number("antennas", self.antennas, 2, MAX_ANTENNAS)
        spacing = real_number("spacing_wavelengths", self.spacing_wavelengths, 1e-3, 1e3)
        object.__setattr__(self, "antennas", antennas)
        object.__setattr__(self, "spacing_wavelengths", spacing)

    def response(self, angles_deg: ArrayLike) -> np.ndarray:
        """Return unit-norm responses as columns, shape (antennas, number of angles)."""
        return responses_at(np.ravel(self.to_cells(angles_deg)), self.antennas).T

    def response_slope(self, angles_deg: ArrayLike) -> np.ndarray:
        """Return the derivative of `response` per degree."""
        per_cell = -2j * np.pi * np.arange(self.antennas)[:, None] / self.antennas
        return per_cell * self.cells_per_degree(np.ravel(angles_deg)) * self.response(angles_deg)

    def beam_gain(self, pilots: np.ndarray, angles_deg: ArrayLike) -> np.ndarray:
        """Return the mean power that (P, M) pilots send to each angle; 1 is isotropic."""
        beams = pilots @ self.response(angles_deg).conj()
        return self.antennas * np.mean(np.abs(beams) ** 2, axis=0)

    @property
    def aperture_wavelengths(self) -> float:
        """M times the spacing. Its inverse is one resolution cell in sin(angle)."""
        return self.antennas * self.spacing_wavelengths

    @property
    def reach_cells(self) -> float:
        """Half the width of the sector that is both visible and free of aliases."""
        return min(self.aperture_wavelengths, self.antennas / 2)

    def to_cells(self, angles_deg: ArrayLike) -> np.ndarray:
        """Convert angles in degrees to positions in resolution cells."""
        return self.aperture_wavelengths * np.sin(np.radians(np.asarray(angles_deg, float)))

    def to_degrees(self, positions: np.ndarray) -> np.ndarray:
        """Convert positions in resolution cells to degrees, clipped to ±90."""
        return degrees_at(positions, self.aperture_wavelengths)

    def cells_per_degree(self, angles_deg: np.ndarray) -> np.ndarray:
        """Return the derivative of `to_cells` at these angles."""
        return self.aperture_wavelengths * np.cos(np.radians(angles_deg)) * np.pi / 180
