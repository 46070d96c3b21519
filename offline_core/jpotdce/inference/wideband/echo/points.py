"""The echo of a point, from its path lengths at each subcarrier's frequency and each pilot's time.

With positions x on the array, f in the band and t in the frame, its phase in turns is

    angle x + delay f + rate t
        + walk f t + squint f x + curvature x^2 + drift t x + acceleration t^2

The last five follow from the first three and from how the point moves. They are fitted too where an
echo is strong enough to show them, so data that lack them, or an aliased speed, leave no misfit.
"""

from functools import cached_property, lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.axis import Axis, phasors, unit
from jpotdce.inference.wideband.echo.cube import Cube

# The columns of `places`, all in cells.
ANGLE, DELAY, RATE, WALK, SQUINT, CURVATURE, DRIFT, ACCELERATION = range(8)
COLUMNS = 8
# The power of f in each one's slope.
BAND_POWER = np.array([0, 1, 0, 1, 1, 0, 0, 0])
# Those of a plane wave at the middle of the band.
_PLANE_COLUMNS = np.array([1, 0, 1, 0, 0, 0, 1, 1])

# What one frame cannot foresee: the speed across the line of sight, and the change of speed.
_CROSSING_M_PER_S, _ACCELERATION_M_PER_S2 = 5.0, 3.0
_MOST_DRIFT = 0.2  # cells in a stage's length, for what is very near
# A path's last bounce is about this far away, in apertures and at least in wavelengths.
_BOUNCE_APERTURES, _BOUNCE_WAVELENGTHS = 20.0, 100.0
# In a null that is deeper than this, an echo must have left at some other angle.
_DEEPEST_NULL = 1e-3
_MOST_NODES = 24


def geometry(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the (K, 8) columns of points that move radially, given the first three."""
    columns = np.zeros((len(places), COLUMNS))
    columns[:, :WALK] = places[:, :WALK]
    if cube.carrier_hz:
        columns[:, WALK] = places[:, RATE] / cube.frequency
        columns[:, SQUINT] = cube.antennas.wrapped(places[:, ANGLE]) / cube.frequency
    if cube.carrier_hz and cube.is_radar:
        apertures = np.maximum(places[:, DELAY], 0) * (cube.frequency / 2 / cube.aperture)
        # What is nearer than the array is long is the leak, or stands for a plane wave.
        columns[:, CURVATURE] = cube.aperture / 2 * apertures**3 / (1 + apertures**4)
    return columns


def spreads(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return how far the (K, 8) second-order columns may lie from `geometry`."""
    stds = np.abs(geometry(cube, places)) * [0, 0, 0, 0, 2, 1, 0, 0]
    if not cube.is_radar:
        bounce = max(_BOUNCE_APERTURES * cube.aperture, _BOUNCE_WAVELENGTHS)
        stds[:, CURVATURE] = cube.aperture**2 / (2 * bounce)
    elif cube.cell[RATE]:
        ranges_m = np.maximum(places[:, DELAY], 1) * cube.cell[DELAY]
        drift = _CROSSING_M_PER_S * cube.unit_s * cube.aperture / ranges_m
        stds[:, WALK], stds[:, DRIFT] = (
            cube.times.span / 3 / cube.frequency,
            np.minimum(drift, _MOST_DRIFT),
        )
        stds[:, ACCELERATION] = _ACCELERATION_M_PER_S2 * cube.unit_s / (2 * cube.cell[RATE])
    return stds


class Basis(NamedTuple):
    values: np.ndarray  # (P, M, 8): what each column multiplies, less f and a stage's own phase
    single: np.ndarray  # the same in single precision
    square_radians: np.ndarray  # (8,): the mean square of the phase that one cell of each gives


def basis(cube: Cube) -> Basis:
    return _basis(cube.antennas, cube.times, cube.stage_times[cube.stage_of].round(9).tobytes())


@lru_cache(8)
def _basis(antennas: Axis, times: Axis, middles: bytes) -> Basis:
    x, local, middle = antennas.positions, times.positions[:, None], np.frombuffer(middles)[:, None]
    t, values = local + middle, np.empty((len(local), x.size, COLUMNS))
    for n, each in enumerate([x, 1, local, t, x, x**2 - 1 / 12, t * x, t**2 - middle**2]):
        values[:, :, n] = each
    radians = 4 * np.pi**2 * np.mean(values**2, axis=(0, 1)) / 12.0**BAND_POWER
    return Basis(values, values.astype(np.float32), radians)


def wavefronts(
    cube: Cube, receivers: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors by which a spherical wave differs from a plane one: (M, K) at these
    receivers, and (N, K) at the transmitters. The paper's `a a^H` has the conjugate there."""
    real = cube.symmetric or cube.transmitters is not None
    x = (
        cube.aperture
        * np.concatenate([receivers, cube.senders if real else -cube.senders])[:, None]
    )
    sines, nearness = _sines(cube, places), places[:, CURVATURE] * (2 / cube.aperture**2)
    excess = x * (2 * sines + nearness * x)
    lengths = np.sqrt(np.maximum(1 + nearness * excess, 0.01))  # over the range
    turns = excess / (lengths + 1) - x * sines - places[:, CURVATURE] * (1 - sines**2) / 12
    factors = phasors(turns) / lengths.astype(np.float32)
    return factors[: receivers.size], factors[receivers.size :] if real else factors[
        receivers.size :
    ].conj()


def mean_turns(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the mean phase of curvature over the array, which `wavefronts` leaves to the gain."""
    return places[:, CURVATURE] * (1 - _sines(cube, places) ** 2) / 12


def _sines(cube: Cube, places: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(cube.antennas.wrapped(places[:, ANGLE]) / cube.aperture, -1), 1)


def leaving(cube: Cube, places: np.ndarray, offsets: np.ndarray, curved: np.ndarray) -> np.ndarray:
    """Return (..., N, K): a pilot times this is what it sends toward each place.

    Their angles are moved by (..., K) `offsets`, which stand for squint and drift.
    """
    return phasors(cube.senders[:, None] * (places[:, ANGLE] + offsets)[..., None, :]) * curved


def stage_factors(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return (S, K): each stage's gain over the scatterer's own, which is that at the mean time."""
    times = cube.stage_times[:, None]
    factors = phasors(times * (places[:, RATE] + times * places[:, ACCELERATION])).astype(complex)
    weights = leaving(
        cube, places, times * places[:, DRIFT], wavefronts(cube, np.zeros(0), places)[1]
    )
    for factor, stage, own in zip(factors, cube.stages, weights, strict=True):
        factor *= cube.pilots[stage.rows.start] @ own if stage.steady else 1
    return factors


class Echoes:
    """K echoes with gains of one, as (P, M, K) over space and time by (F, K) over the band.

    Range walk and squint tie the two together. They are slow over the band, so they are worked out
    at a few Chebyshev nodes and interpolated, to within `tolerance`. Under a steady pilot a stage's
    gain includes the transmit beam, so that errors of the transmit side cost nothing.
    """

    def __init__(self, cube: Cube, places: np.ndarray, tolerance: float = 1.0) -> None:
        self.cube, self.places, self.basis = cube, places, basis(cube)
        shape = (*self.basis.values.shape[:2], len(places))
        turns = self.basis.values.reshape(-1, COLUMNS) @ (places * _PLANE_COLUMNS).T
        arriving, sent = wavefronts(cube, cube.antennas.positions, places)
        self._arriving = phasors(turns).reshape(shape) * (
            arriving * cube.response.over_antennas[:, None]
        )
        self.over_band = phasors(cube.band.positions[:, None] * places[:, DELAY])
        self.over_band *= cube.response.over_band[:, None]
        reach = np.abs(places[:, WALK : SQUINT + 1]).max(axis=0, initial=0) @ cube.reach
        count = _node_count(np.pi * reach, tolerance)
        self._nodes, self._weights = _interpolation(cube.band, count)
        beams = self._transmit_beams(sent)
        self._light, self._light_slope = beams[:, 0], beams[:, 1]
        self._light_at_nodes = beams[:, 2:]
        self.over_space = self._arriving * self._light[:, None]

    def _transmit_beams(self, curved: np.ndarray) -> np.ndarray:
        """Return (P, 2 + J, K): the light, the same weighted by position, and that at each node."""
        cube, places = self.cube, self.places
        squints = np.concatenate([[0, 0], self._nodes])[:, None] * places[:, SQUINT]
        drifts = cube.stage_times[:, None, None] * places[:, DRIFT]
        weights = leaving(cube, places, squints + drifts, curved)
        weights[:, 1] *= cube.senders[:, None]
        beams = np.empty((len(cube.pilots), *squints.shape), np.complex64)
        for stage, own in zip(cube.stages, weights, strict=True):
            if not stage.steady:
                beams[stage.rows] = (cube.pilots[stage.rows] @ own).swapaxes(0, 1)
                continue
            light = cube.pilots[stage.rows.start] @ own
            light *= light[0].conj() / (np.abs(light[0]) ** 2 + np.float32(_DEEPEST_NULL))
            light[2:] += 1 - light[0]
            light[0] = 1
            beams[stage.rows] = light
        return beams

    @cached_property
    def over_band_and_slope(self) -> np.ndarray:
        """(F, 2 K): `over_band`, and then the same times f."""
        f = self.cube.band.positions.astype(np.float32)[:, None]
        return np.concatenate([self.over_band, self.over_band * f], axis=1)

    @cached_property
    def _leaning(self) -> np.ndarray:
        """(P M, J, K): the phases that walk and squint add at the nodes."""
        in_band, count = slice(WALK, SQUINT + 1), len(self.places)
        turns = (self.places[:, in_band].T[:, None] * self._nodes[:, None]).reshape(2, -1)
        angles = self.basis.single.reshape(-1, COLUMNS)[:, in_band] @ (-2 * np.pi * turns).astype(
            np.float32
        )
        return unit(angles).reshape(len(angles), self._nodes.size, count)

    def sum(self, gains: np.ndarray) -> np.ndarray:
        """Return the (P, M, F) sum of the echoes, for (S, K) gains."""
        lit = self._light_at_nodes * gains.astype(np.complex64)[self.cube.stage_of, None]
        terms = self._arriving[:, :, None] * lit[:, None]
        terms *= self._leaning.reshape(terms.shape)
        over_band = self._weights[:, :, None] * self.over_band[:, None]
        rows = terms.reshape(len(self._leaning), -1) @ over_band.reshape(len(over_band), -1).T
        return rows.reshape(self.cube.samples.shape)

    def match(self, values: np.ndarray) -> np.ndarray:
        """Return (P, M, 2 K): (P, M, F) values summed over the band against each echo's delay,
        walk and squint; then the same with the weight f."""
        rows, count = values.reshape(-1, values.shape[2]), len(self.places)
        sums = rows @ (self._weights.T[:, :, None] * self.over_band_and_slope.conj())
        sums = sums.reshape(self._nodes.size, len(rows), 2, count)
        sums *= self._leaning.conj().swapaxes(0, 1)[:, :, None]
        return sums.sum(axis=0).reshape(*values.shape[:2], 2 * count)

    def slopes(self, owners: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return (P, M, T): the derivatives of `over_space` for these scatterers and columns.

        They lack a factor of -2j pi, and of f where `BAND_POWER` says so.
        """
        changing = np.array([not stage.steady for stage in self.cube.stages])[self.cube.stage_of]
        on_the_way_out = (columns == SQUINT) | (changing[:, None] & (columns == ANGLE))
        cosines = np.where(columns == CURVATURE, 1 - _sines(self.cube, self.places)[owners] ** 2, 1)
        light = self._light.take(owners, 1) * cosines.astype(np.float32)
        slopes = self.basis.single.take(columns, 2) * light[:, None]
        slopes += (self._light_slope.take(owners, 1) * on_the_way_out)[:, None]
        slopes *= self._arriving.take(owners, 2)
        return slopes


def _node_count(radians: float, tolerance: float) -> int:
    """Return how many nodes interpolate a phase that reaches `radians` at the band's edges."""
    count = 1
    while count < _MOST_NODES and (radians / 2) ** count / factorial(count) > tolerance:
        count += 1
    return count


@lru_cache(32)
def _interpolation(band: Axis, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return so many Chebyshev nodes, and the (F, J) weights that interpolate from them."""
    orders = np.arange(count)
    nodes = np.cos(np.pi * (orders + 0.5) / count) / 2
    at_band, at_nodes = (
        np.cos(np.outer(np.arccos(2 * x), orders)) for x in (band.positions, nodes)
    )
    return nodes, ((at_band * np.where(orders, 2, 1)) @ at_nodes.T / count).astype(np.float32)
