"""The echo of a point, from its path lengths at each subcarrier's frequency and each pilot's time.

With positions x on the array, f in the band and t in the frame, its phase in turns is

    angle x + delay f + rate t
        + walk f t + squint f x + curvature x^2 + drift t x + acceleration t^2

The last five follow from the first three and from how the point moves. They are fitted too where an
echo is strong enough to show them, so data that lack them, or an aliased speed, leave no misfit.
"""

from functools import lru_cache

import numpy as np

from jpotdce.inference.wideband.echo.axis import Axis, phasors
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.loops import antenna_factors, radial_columns, spherical_factors

# The columns of `places`, all in cells.
ANGLE, DELAY, RATE, WALK, SQUINT, CURVATURE, DRIFT, ACCELERATION = range(8)
COLUMNS = 8
# The Cramer-Rao bound on a tone's frequency, in square cells, times its SNR. Positions that are
# even over one unit have the variance 1/12, so the information is 2 SNR (2 pi)^2 / 12.
CRAMER_RAO = 3 / (2 * np.pi**2)

# Each column's prior deviation, as a share of geometry's value. Squint and curvature may be absent,
# or come from another range.
_RELATIVE_SPREADS = np.array([0, 0, 0, 0, 2.0, 1.0, 0, 0])
# One frame cannot foresee the speed across the line of sight. This is its prior deviation.
_CROSSING_M_PER_S = 5.0
# Nor can it foresee the acceleration. This one is that of a car that brakes.
_ACCELERATION_M_PER_S2 = 3.0
# Bounds the drift's deviation in one stage, which would grow without limit at short range.
_MOST_DRIFT_CELLS = 0.2
# A path's delay says nothing of its curvature, so its last bounce is taken to be this far away...
_BOUNCE_APERTURES = 20.0
# ...and at least this far.
_BOUNCE_WAVELENGTHS = 100.0


def geometry(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the (K, 8) columns of points that move radially, given the first three."""
    columns = np.zeros((len(places), COLUMNS))
    columns[:, :WALK] = places[:, :WALK]
    if cube.carrier_hz:
        array = float(cube.antennas.period), float(cube.aperture)
        radial_columns(columns, *array, float(cube.frequency), cube.is_radar)
    return columns


def spreads(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the (K, 8) prior deviations of the second-order columns, about `geometry`'s places."""
    stds = np.abs(places) * _RELATIVE_SPREADS
    if not cube.is_radar:
        bounce = max(_BOUNCE_APERTURES * cube.aperture, _BOUNCE_WAVELENGTHS)
        stds[:, CURVATURE] = cube.aperture**2 / (2 * bounce)
    elif cube.cell[RATE]:
        ranges_m = np.maximum(places[:, DELAY], 1) * cube.cell[DELAY]
        drift = _CROSSING_M_PER_S * cube.unit_s * cube.aperture / ranges_m
        stds[:, WALK], stds[:, DRIFT] = (
            cube.times.span / 3 / cube.frequency,
            np.minimum(drift, _MOST_DRIFT_CELLS),
        )
        stds[:, ACCELERATION] = _ACCELERATION_M_PER_S2 * cube.unit_s / (2 * cube.cell[RATE])
    return stds


def square_radians(cube: Cube) -> np.ndarray:
    """Return, for each of the 8 columns, the mean square of the phase that one cell of it gives."""
    return _square_radians(cube.antennas, cube.times, cube.timing_key)


@lru_cache(8)
def _square_radians(antennas: Axis, times: Axis, middles: bytes) -> np.ndarray:
    x, local, middle = antennas.positions, times.positions, np.frombuffer(middles)
    t, f2 = local + middle, 1 / 12
    x2, t2 = np.mean(x**2), np.mean(t**2)
    curved, accelerated = np.mean((x**2 - 1 / 12) ** 2), np.mean((t**2 - middle**2) ** 2)
    squares = x2, f2, np.mean(local**2), t2 * f2, x2 * f2, curved, t2 * x2, accelerated
    return 4 * np.pi**2 * np.array(squares)


def wavefronts(
    cube: Cube, receivers: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors by which spherical waves differ from plane ones, for (8, K) columns.

    They are (M, K) at the `receivers` and (N, K) at the transmitters, where the paper's channel
    `a a^H` has the conjugate of a real array's.
    """
    real = cube.symmetric or cube.transmitters is not None
    along = np.concatenate([receivers, cube.senders if real else -cube.senders])
    factors = np.empty((along.size, columns.shape[1]), np.complex64)
    spherical_factors(along, float(cube.antennas.period), float(cube.aperture), columns, factors)
    arriving, sent = factors[: receivers.size], factors[receivers.size :]
    return arriving, sent if real else sent.conj()


def array_factors(
    positions: np.ndarray, curved: np.ndarray, columns: np.ndarray, times: np.ndarray, f: np.ndarray
) -> np.ndarray:
    """Return the (times, positions, f, K) response, with drift, squint and `curved` wavefronts."""
    factors = np.empty((times.size, positions.size, f.size, columns.shape[1]), np.complex64)
    antenna_factors(columns, positions, curved, times, f, factors)
    return factors


def mean_turns(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the mean phase of curvature over the array, which `wavefronts` leaves to the gain."""
    return places[:, CURVATURE] * (1 - sines(cube, places) ** 2) / 12


def sines(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the sine of each place's angle."""
    return np.minimum(np.maximum(cube.antennas.wrapped(places[:, ANGLE]) / cube.aperture, -1), 1)


def stage_factors(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return (S, K): each stage's gain over the scatterer's own, which is that at the mean time.

    It is the phase that motion adds up to the stage's middle, times the beam of a steady pilot.
    """
    columns, times = np.ascontiguousarray(places.T), cube.stage_times[:, None]
    factors = phasors(times * (columns[RATE] + times * columns[ACCELERATION])).astype(complex)
    curved = wavefronts(cube, np.zeros(0), columns)[1]
    leaving = array_factors(cube.senders, curved, columns, cube.stage_times, np.zeros(1))
    for factor, stage, own in zip(factors, cube.stages, leaving, strict=True):
        if stage.steady:
            factor *= cube.pilots[stage.rows.start] @ own[:, 0]
    return factors
