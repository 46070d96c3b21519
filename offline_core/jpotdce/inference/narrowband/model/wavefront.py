"""The array's response to a spherical wave, and its slopes.

A curvature of k radians puts the source `pi (aperture / 2)^2 / k` wavelengths from the array's
middle, so no carrier need be known.
"""

import numpy as np

from jpotdce.compiled.jit import compiled, inner_loop
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.narrowband.model.points import CURVATURE, POSITION
from jpotdce.model.array import write_response
from jpotdce.model.wavefront import path_difference


@inner_loop
def most_curvature(aperture: float) -> float:
    """Return the curvature of a source as near as the array is long."""
    return np.pi * aperture / 4


@inner_loop
def curvature_of(lag: float, position: float, aperture: float) -> float:
    """Return lag / cos(angle)^2: the curvature that makes the ends lag so much from this side."""
    return lag / max(1 - (position / aperture) ** 2, 1e-6)


@inner_loop
def _sine(point: np.ndarray, aperture: float) -> float:
    return min(max(point[POSITION] / aperture, -1.0), 1.0)


@inner_loop
def _place(m: int, antennas: int) -> float:
    """Element m's place, in half-apertures from the middle."""
    return (2 * m + 1 - antennas) * (1 / antennas)


@inner_loop
def _nearness(point: np.ndarray, aperture: float) -> float:
    """Return half the aperture over the source's range."""
    return 2 * point[CURVATURE] / (np.pi * aperture)


@inner_loop
def write_wavefront(point: np.ndarray, aperture: float, out: np.ndarray) -> None:
    """Write a[m] = exp(-2j pi (d_m - d_0)) / sqrt(M), d_m being in wavelengths from element m."""
    if point[CURVATURE] == 0:
        write_response(point[POSITION], out)
        return
    first, sine, nearness = 0.0, _sine(point, aperture), _nearness(point, aperture)
    for m in range(out.size):
        lag = np.pi * aperture * path_difference(_place(m, out.size), sine, nearness, 0.0)[0]
        first = lag if m == 0 else first
        out[m] = complex(np.cos(first - lag), np.sin(first - lag)) * (1 / np.sqrt(out.size))


@inner_loop
def write_slope(
    point: np.ndarray, column: int, aperture: float, response: np.ndarray, out: np.ndarray
) -> None:
    """Write the response's derivative by POSITION or CURVATURE, less any turn of the whole."""
    total, sine, plane = 0.0, _sine(point, aperture), point[CURVATURE] == 0
    nearness = _nearness(point, aperture)
    for m in range(out.size):
        place = _place(m, out.size)
        if plane:  # the same, less the roots and divisions
            rate = -place * (np.pi if column == POSITION else place * (1 - sine**2))
        else:
            distance = path_difference(place, sine, nearness, 0.0)[1]
            bulge = 2 * place * (1 - sine**2) / (distance + 1 + place * nearness * sine)
            rate = -place / distance * (np.pi if column == POSITION else bulge)
        out[m], total = complex(-rate * response[m].imag, rate * response[m].real), total + rate
    add_scaled(out, complex(0, -total / out.size), response)


@inner_loop
def leaves_mirrored(point: np.ndarray, symmetric: bool) -> bool:
    """Return whether a wave leaves by the reversed response, and not by the conjugate one.

    From a real array it always does, but for a plane wave the two are the same.
    """
    return symmetric and point[CURVATURE] != 0


@inner_loop
def transmit_gain(
    pilot: np.ndarray, vector: np.ndarray, response: np.ndarray, mirrored: bool
) -> complex:
    """Return the beam a^H pilot toward a point, or its slope if `vector` is the slope of a."""
    if not mirrored:
        return inner(vector, pilot)
    beam = 0j
    for m in range(pilot.size):
        beam += vector[m] * pilot[pilot.size - 1 - m]
    return beam * response[-1].conjugate() * np.sqrt(pilot.size)


@compiled
def wavefronts(points: np.ndarray, aperture: float, antennas: int) -> np.ndarray:
    """Return (K, M): the array's response to each point."""
    responses = np.empty((len(points), antennas), np.complex128)
    for k in range(len(points)):
        write_wavefront(points[k], aperture, responses[k])
    return responses
