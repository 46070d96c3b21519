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
from jpotdce.inference.wideband.echo.loops import spherical_factors

# The columns of `places`, all in cells.
ANGLE, DELAY, RATE, WALK, SQUINT, CURVATURE, DRIFT, ACCELERATION = range(8)
COLUMNS = 8
# A lone echo's angle, delay or rate has this variance in square cells, times its SNR.
CRAMER_RAO = 3 / (2 * np.pi**2)

# What one frame cannot foresee: the speed across the line of sight, and the change of speed.
_CROSSING_M_PER_S, _ACCELERATION_M_PER_S2 = 5.0, 3.0
_MOST_DRIFT = 0.2  # cells in a stage's length, for what is very near
# A path's last bounce is about this far away, in apertures and at least in wavelengths.
_BOUNCE_APERTURES, _BOUNCE_WAVELENGTHS = 20.0, 100.0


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
        cubes = apertures * apertures * apertures
        columns[:, CURVATURE] = cube.aperture / 2 * cubes / (1 + cubes * apertures)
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


def square_radians(cube: Cube) -> np.ndarray:
    """Return, for each of the 8 columns, the mean square of the phase that one cell of it gives."""
    return _square_radians(cube.antennas, cube.times, cube.pilot_middles.round(6).tobytes())


@lru_cache(8)
def _square_radians(antennas: Axis, times: Axis, middles: bytes) -> np.ndarray:
    x, local, middle = antennas.positions, times.positions, np.frombuffer(middles)
    t, f2 = local + middle, 1 / 12
    x2, t2 = np.mean(x**2), np.mean(t**2)
    curved, bent = np.mean((x**2 - 1 / 12) ** 2), np.mean((t**2 - middle**2) ** 2)
    squares = x2, f2, np.mean(local**2), t2 * f2, x2 * f2, curved, t2 * x2, bent
    return 4 * np.pi**2 * np.array(squares)


def wavefronts(
    cube: Cube, receivers: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors by which a spherical wave differs from a plane one.

    They are (M, K) at the `receivers` and (N, K) at the transmitters, where the paper's channel
    `a a^H` has the conjugate of a real array's.
    """
    real = cube.symmetric or cube.transmitters is not None
    along = np.concatenate([receivers, cube.senders if real else -cube.senders])
    curvatures = np.ascontiguousarray(places[:, CURVATURE])
    factors = np.empty((along.size, len(places)), np.complex64)
    spherical_factors(along, float(cube.aperture), sines(cube, places), curvatures, factors)
    arriving, sent = factors[: receivers.size], factors[receivers.size :]
    return arriving, sent if real else sent.conj()


def mean_turns(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the mean phase of curvature over the array, which `wavefronts` leaves to the gain."""
    return places[:, CURVATURE] * (1 - sines(cube, places) ** 2) / 12


def sines(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the sine of each place's angle."""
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
