"""One side's chain gains from a reflector, and its wiring from a second."""

from typing import NamedTuple

import numpy as np

from jpotdce.calibration.file import relative_gains
from jpotdce.checks import InputError
from jpotdce.model.array import LinearArray
from jpotdce.powers import amplitude_from_db, energy_of

# A chain is dead if it is this far under the upper quartile, which holds even if half are dead.
_DEAD_DB = 20.0
_UPPER_QUARTILE = 0.75
# The check's angle is read from a grid of so many points for each antenna, and at least so many.
_ANGLES_PER_ANTENNA = 16
_LEAST_ANGLES = 4096
# A reversal must move the check by so many resolution cells, or both orders would match it.
_LEAST_SHIFT_CELLS = 0.65


class ChainSide(NamedTuple):
    """The receive or the transmit chains: their (M,) gains and order, and the check's reading."""

    gains: np.ndarray
    reversed: bool = False
    check_deg: float | None = None
    match: float = 1.0  # of the second reflector with a plane wave from its angle


def both_orders(
    array: LinearArray,
    chains: tuple[np.ndarray, np.ndarray],
    check_deg: float,
    responses: np.ndarray,
) -> list[ChainSide]:
    """Return where gains from the first reflector put the second: as wired, and in reverse.

    `chains` is this side's (F, M) responses to the two, and `responses` an ideal array's (M, 2).
    """
    (first, second), sides = chains, []
    flattening = array.response([check_deg])[:, 0] / responses[:, 1]
    points = max(_ANGLES_PER_ANTENNA * array.antennas, _LEAST_ANGLES)
    angles = array.to_degrees(np.linspace(-1, 1, points) * array.reach_cells)
    for order in (1, -1):
        gains = chain_gains(first[len(first) // 2] / responses[::order, 0])
        beams = (second / np.where(gains == 0, np.inf, first) * responses[::order, 0])[:, ::order]
        expected = responses[:, 1] * (gains[::order] != 0)
        match = energy_of(beams @ expected.conj()) / (energy_of(beams) * energy_of(expected) or 1)
        seen_deg = angles[array.beam_gain(beams * flattening, angles).argmax()]
        sides.append(ChainSide(gains, order < 0, float(seen_deg), np.sqrt(match)))
    return sides


def better(orders: list[ChainSide]) -> ChainSide:
    """Return the order that matches the second reflector best."""
    return max(orders, key=lambda side: side.match)


def require_distinct(array: LinearArray, angle_deg: float, check_angle_deg: float) -> None:
    """Refuse a check angle that would look the same with the antennas reversed.

    Reversal mirrors the second angle about the first, which must make a difference.
    """
    shift = 2 * (array.to_cells(check_angle_deg) - array.to_cells(angle_deg))
    if abs((shift + array.antennas / 2) % array.antennas - array.antennas / 2) < _LEAST_SHIFT_CELLS:
        raise InputError(
            f"a check at {check_angle_deg:g} degrees cannot show a reversal after a calibration at "
            f"{angle_deg:g}: choose another angle"
        )


def chain_gains(measured: np.ndarray) -> np.ndarray:
    """Return the measured gains as `relative_gains`, with zero for each dead chain."""
    floor = np.quantile(np.abs(measured), _UPPER_QUARTILE) * amplitude_from_db(-_DEAD_DB)
    return relative_gains(np.where(np.abs(measured) < floor, 0, measured))
