"""The echoes of K points, each as a product of three short vectors: in time, antennas and band.

Range walk and squint tie those together. They change slowly over the band, so the product is formed
at a few Chebyshev nodes and interpolated. Summing the echoes, or matching samples against them, is
then one matrix product. Gram matrices need only the three vectors at the band's middle.
"""

from functools import cached_property, lru_cache
from math import factorial

import numpy as np

from jpotdce.inference.wideband.echo import loops
from jpotdce.inference.wideband.echo.axis import Axis
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import (
    COLUMNS,
    CURVATURE,
    DELAY,
    DRIFT,
    SQUINT,
    WALK,
    array_factors,
    sines,
    wavefronts,
)

# Two nodes are the fewest that give the slope in delay.
_FEWEST_NODES = 2
# This many follow a range walk of about eight cells.
_MOST_NODES = 24

# A column's slope is a product of three vectors too. For each of the 8 columns, these rows say
# which of `Echoes.variants` those are, in time, over the antennas and over the band.
SLOPE_VARIANTS = np.array(
    [[0, 0, 1, 2, 0, 0, 2, 3], [1, 0, 0, 0, 1, 2, 1, 0], [0, 1, 0, 1, 1, 0, 0, 0]]
)
# Angle and squint also steer the transmit beam, which adds a second product to their slopes.
TRANSMIT_VARIANTS = np.array([[4, 5], [0, 0], [0, 1]])
_SENDING_VARIANTS = 4  # the first variant in time that has the beam's slope


class Echoes:
    """K echoes with gains of one, at (K, 8) places.

    Under a steady pilot a stage's gain includes the transmit beam, so that errors of the transmit
    side cost nothing.

    Args:
        tolerance: the error that interpolation may leave, as a share of each echo's amplitude.

    Attributes:
        over_time, over_antennas: (P, K) and (S, M, K), at the band's middle.
        over_band: (S, F, K), at the middle of each stage and of the array.
    """

    def __init__(
        self, cube: Cube, places: np.ndarray, tolerance: np.ndarray | float = 0.03
    ) -> None:
        self.cube, self.places = cube, places
        columns, middles = np.ascontiguousarray(places.T), cube.stage_times
        reach = cube.reach @ np.abs(columns[WALK : SQUINT + 1])
        nodes, weights = _interpolation(cube.band, _node_count(np.pi * reach, tolerance))
        self._nodes, self._drifts = nodes, columns[DRIFT].astype(np.float32)
        x, f, count = cube.antennas.positions, cube.band.positions, len(places)
        arriving, sent = wavefronts(cube, x, columns)
        if not cube.response.is_flat:
            arriving *= cube.response.over_antennas[:, None]
        self._antennas = array_factors(x, arriving, columns, middles, nodes)
        leaving = array_factors(cube.senders, sent, columns, middles, nodes)

        self._time = _empty(len(cube.pilots), 2, nodes.size, count)
        over_stage, beams = _empty(middles.size, nodes.size, count), _empty(2, nodes.size, count)
        sending = cube.pilots, cube.senders, leaving, nodes
        loops.time_factors(columns, *self._timing, *sending, self._time, over_stage, beams)
        # Copies, since a lone echo's Gram matrix is a product of two vectors: see `inner_product`.
        self.over_time = self._time[:, 0, 0].copy()
        self.over_antennas = self._antennas[:, :, 0].copy()

        by_node = _empty(f.size, nodes.size - 1, count)
        self.over_band = np.zeros((middles.size, f.size, count), np.complex64)
        band = f, cube.response.over_band, weights
        loops.band_factors(columns[DELAY], *band, over_stage, by_node, self.over_band)
        self._band_by_node = by_node.reshape(f.size, -1)

    @property
    def _timing(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each pilot's time in its stage, and that stage; each stage's time and steadiness."""
        cube = self.cube
        return cube.times.positions, cube.stage_of, cube.stage_times, cube.steady

    @cached_property
    def over_space(self) -> np.ndarray:
        """(P, M, K): the product of `over_time` and `over_antennas`."""
        return self.over_time[:, None] * self.over_antennas[self.cube.stage_of]

    def sum(self, gains: np.ndarray) -> np.ndarray:
        """Return the (P, M, F) sum of the echoes, for (S, K) gains."""
        cube, gains = self.cube, gains.astype(np.complex64, order="C")
        pilots, antennas, _ = cube.samples.shape
        amplitudes = _empty(pilots, antennas, self._nodes.size - 1, len(self.places))
        at = cube.stage_of, cube.times.positions, cube.antennas.positions
        loops.node_amplitudes(self._time, self._antennas, gains, *at, self._drifts, amplitudes)
        rows = amplitudes.reshape(pilots * antennas, -1)
        return (rows @ self._band_by_node.T).reshape(cube.samples.shape)

    def match(self, values: np.ndarray) -> np.ndarray:
        """Correlate (P, M, F) values with each echo's 8 slopes and with the echo: (S, 9, K).

        The slopes lack their factor of -2j pi.
        """
        cube, nodes, count = self.cube, self._nodes, len(self.places)
        by_node = values.reshape(-1, values.shape[2]) @ self._band_by_node.conj()
        by_node = by_node.reshape(*values.shape[:2], nodes.size - 1, count)
        matched = np.zeros((len(cube.stages), COLUMNS + 1, count), complex)
        factors, at = (self._time, self._antennas), (cube.antennas.positions, nodes, self._drifts)
        loops.matched_terms(by_node, *factors, *self._timing, *at, matched, _empty(3, count))
        matched[:, CURVATURE] *= self._squared_cosines
        return matched

    def variants(self, used: list[np.ndarray]) -> list[np.ndarray]:
        """Return the vectors that make up slopes: (P, .), (S, M, .) and (S, F, .).

        On each axis, `used` counts through the variants and within each through the K echoes. The
        first variant is the echo's own, and `SLOPE_VARIANTS` says what the others are for.
        """
        (in_time, in_space, in_band), count = _moments(self.cube), len(self.places)
        variant, k = np.divmod(used[0], count)
        time = self._time[:, variant // _SENDING_VARIANTS, 0, k] * in_time[:, variant]
        variant, k = np.divmod(used[1], count)
        weights = in_space[:, variant] * np.where(variant == 2, self._squared_cosines[k], 1)
        antennas = self.over_antennas.take(k, 2) * weights.astype(np.float32)
        variant, k = np.divmod(used[2], count)
        return [time, antennas, self.over_band.take(k, 2) * in_band[:, variant]]

    @cached_property
    def _squared_cosines(self) -> np.ndarray:
        """(K,): the factor on each curvature, since the array is foreshortened at an angle."""
        return 1 - sines(self.cube, self.places) ** 2


def _moments(cube: Cube) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the (P, 6), (M, 3) and (F, 2) weights that turn an echo into each variant."""
    return _moments_of(*cube.axes, cube.timing_key, cube.steady[cube.stage_of].tobytes())


@lru_cache(8)
def _moments_of(
    antennas: Axis, band: Axis, times: Axis, middles: bytes, steady: bytes
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Do the work of `_moments`. The arrays come as bytes, so that the result can be cached."""
    x, f, local, middle = (
        antennas.positions,
        band.positions,
        times.positions,
        np.frombuffer(middles),
    )
    t, changing = local + middle, ~np.frombuffer(steady, bool)
    in_time = np.array([t**0, local, t, t**2 - middle**2, changing, t**0], np.float32)
    in_space = np.array([x**0, x, x**2 - 1 / 12], np.float32)
    return in_time.T, in_space.T, np.array([f**0, f], np.float32).T


def _empty(*shape: int) -> np.ndarray:
    return np.empty(shape, np.complex64)


def _node_count(radians: np.ndarray, tolerance: np.ndarray | float) -> int:
    """Return how many nodes interpolate phases that reach (K,) `radians` at the band's edges.

    With J nodes the error is about `(radians / 2)^J / J!`.
    """
    count, errors = _FEWEST_NODES, (radians / 2) ** _FEWEST_NODES / factorial(_FEWEST_NODES)
    while count < _MOST_NODES and (errors > tolerance).any():
        count += 1
        errors *= radians / (2 * count)
    return count


@lru_cache(32)
def _interpolation(band: Axis, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return zero and then so many Chebyshev nodes, and the (F, count) weights of those."""
    orders = np.arange(count)
    nodes = np.cos(np.pi * (orders + 0.5) / count) / 2
    at_band, at_nodes = (
        np.cos(np.outer(np.arccos(2 * x), orders)) for x in (band.positions, nodes)
    )
    weights = (at_band * np.where(orders, 2, 1)) @ at_nodes.T / count
    return np.r_[0, nodes], weights.astype(np.complex64)
