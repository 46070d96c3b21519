"""From findings in cells to detections and channels in the observation's own units."""

import numpy as np

from jpotdce.inference.wideband.detection.findings import Findings
from jpotdce.inference.wideband.detection.sightings import Sightings
from jpotdce.inference.wideband.echo.axis import phasors
from jpotdce.inference.wideband.echo.cube import Cube, positions_of
from jpotdce.inference.wideband.echo.points import (
    ACCELERATION,
    ANGLE,
    DELAY,
    RATE,
    SQUINT,
    WALK,
    array_factors,
    mean_turns,
    wavefronts,
)
from jpotdce.inference.wideband.fit.posterior import Effects
from jpotdce.model.estimate import Detection
from jpotdce.powers import to_db

# An echo of this SNR enters the channel whole, whatever its probability.
_FULL_WEIGHT_SNR = 100.0
# One standard deviation to each side of an angle, and the angle itself.
_AROUND = np.array([[-1], [0], [1]])


def describe(
    findings: Findings, rows: np.ndarray, user: int | None, remembering: bool = True
) -> list[Detection]:
    """Return some rows of the findings as detections, by rising angle.

    `user` is None for targets. Unless `remembering`, their probabilities are this frame's alone.
    """
    cube, points = findings.fit.cube, findings.points[rows]
    odds = findings.odds * (findings.recalled if remembering else 1)
    places, gains = findings.places[rows], _reported_gains(findings)[rows]
    if cube.transmitters is not None:  # they are placed from receiver 0, and so ranges are too
        places[:, DELAY] += 2 * positions_of(cube.array)[0] * points[:, SQUINT]
    known = findings.variances[rows], 1 - 1 / (1 + odds[rows]), gains, findings.snr[rows]
    return _detections(cube, findings.effects, user, places, *known)


def describe_sightings(seen: Sightings) -> list[Detection]:
    """Return Stage 1's sightings as detections, by rising angle. Their gains have no phase."""
    cube = seen.fit.cube
    gains = seen.magnitudes * np.sqrt(cube.array.antennas * cube.senders.size) * cube.gain_unit + 0j
    known = seen.places, seen.variances, seen.probabilities, gains, seen.snr
    return _detections(cube, Effects(walk=True, squint=True, curvature=True), None, *known)


def _detections(
    cube: Cube,
    effects: Effects,
    user: int | None,
    places: np.ndarray,
    variances: np.ndarray,
    probabilities: np.ndarray,
    gains: np.ndarray,
    snr: np.ndarray,
) -> list[Detection]:
    """Turn (N, 3) places and variances in cells into degrees, metres and seconds."""
    aperture, stds = effects.aperture(cube), np.sqrt(variances)
    sines, sine_stds = cube.antennas.wrapped(places[:, ANGLE]) / aperture, stds[:, ANGLE] / aperture
    # A difference rather than a derivative, which is infinite at endfire.
    low, angles, high = np.degrees(np.arcsin((sines + _AROUND * sine_stds).clip(-1, 1)))
    columns = {
        "angle_deg": angles,
        "std_deg": np.maximum((high - low) / 2, np.degrees(sine_stds)),
        "probability": probabilities,
        "gain": gains,
        "snr_db": to_db(snr),
    }
    if user is None:
        columns["range_m"] = np.maximum(places[:, DELAY], 0) * cube.cell[DELAY]
        columns["range_std_m"] = stds[:, DELAY] * cube.cell[DELAY]
    else:
        columns["delay_s"] = places[:, DELAY] / cube.unit_hz
        columns["delay_std_s"] = stds[:, DELAY] / cube.unit_hz
    if cell := cube.cell[RATE]:
        cell *= 1 if effects.walk else cube.aperture / cube.array.aperture_wavelengths
        columns["range_rate_m_per_s"] = places[:, RATE] * cell
        columns["range_rate_std_m_per_s"] = stds[:, RATE] * cell
    order = np.argsort(sines)
    table = zip(*(values[order].tolist() for values in columns.values()), strict=True)
    return [Detection(user=user, **dict(zip(columns, row, strict=True))) for row in table]


def _reported_gains(findings: Findings) -> np.ndarray:
    """Return each body's gain on responses of norm one, at the carrier and the last pilot."""
    cube, points = findings.fit.cube, findings.points
    antennas, first = cube.array.antennas, positions_of(cube.array)[0]
    ends = 1 if not cube.is_radar else 0 if cube.transmitters is None else 2
    turns = _turns(cube, points, -cube.centre_hz / cube.unit_hz) + ends * first * points[:, ANGLE]
    if cube.symmetric or cube.transmitters is not None:
        turns -= 2 * mean_turns(cube, points)
    norm = np.sqrt(antennas * (cube.senders.size if cube.is_radar else 1)) * cube.gain_unit
    return findings.magnitudes * norm * np.exp(1j * np.angle(findings.gains) - 2j * np.pi * turns)


def _turns(cube: Cube, points: np.ndarray, f: np.ndarray | float) -> np.ndarray:
    """Return the turns of phase that delay and motion give at the last pilot."""
    t = cube.last_time
    return f * (points[:, DELAY] + t * points[:, WALK]) + t * (
        points[:, RATE] + t * points[:, ACCELERATION]
    )


def responses(
    cube: Cube, points: np.ndarray, subcarriers_hz: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (F, M, K) receive and (F, N, K) transmit responses of points at the last pilot.

    They cover the whole array and band, dead antennas included.
    """
    f, x = (subcarriers_hz - cube.centre_hz) / cube.unit_hz, positions_of(cube.array)
    columns, time = np.ascontiguousarray(points.T), np.array([cube.last_time])
    arriving, leaving = (
        array_factors(positions, curved, columns, time, f)[0].swapaxes(0, 1)
        for positions, curved in zip((x, cube.senders), wavefronts(cube, x, columns), strict=True)
    )
    arriving *= phasors(_turns(cube, points, f[:, None]))[:, None]
    return arriving, leaving


def radar_channel(findings: Findings, subcarriers_hz: np.ndarray) -> np.ndarray:
    """Return the (F, M, N) posterior mean, as the last pilot met it."""
    cube = findings.fit.cube
    arriving, sent = responses(cube, findings.points, subcarriers_hz)
    # Close echoes partly cancel, so none of them may be weighted down on its own.
    trust = np.where(findings.fit.lone_snr > _FULL_WEIGHT_SNR, 1, findings.probabilities)
    arriving *= (findings.gains * trust).astype(np.complex64)
    return (arriving @ sent.swapaxes(1, 2)).astype(complex) * cube.gain_unit
