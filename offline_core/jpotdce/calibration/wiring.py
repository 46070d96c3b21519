"""One side's chain gains from a reflector, and its wiring from a second."""

from typing import NamedTuple

import numpy as np

from jpotdce.calibration.file import relative_gains
from jpotdce.checks import InputError
from jpotdce.model.array import LinearArray
from jpotdce.powers import energy_of

_DEAD_DB = 20.0


class ChainSide(NamedTuple):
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
    """Return where gains from the first reflector put the second: as wired, and in reverse."""
    (first, second), sides = chains, []
    flattening = array.response([check_deg])[:, 0] / responses[:, 1]
    angles = array.to_degrees(np.linspace(-1, 1, 16 * max(array.antennas, 256)) * array.reach_cells)
    for order in (1, -1):
        gains = chain_gains(first[len(first) // 2] / responses[::order, 0])
        beams = (second / np.where(gains == 0, np.inf, first) * responses[::order, 0])[:, ::order]
        expected = responses[:, 1] * (gains[::order] != 0)
        match = energy_of(beams @ expected.conj()) / (energy_of(beams) * energy_of(expected) or 1)
        seen_deg = angles[array.beam_gain(beams * flattening, angles).argmax()]
        sides.append(ChainSide(gains, order < 0, float(seen_deg), np.sqrt(match)))
    return sides


def better(orders: list[ChainSide]) -> ChainSide:
    return max(orders, key=lambda side: side.match)


def require_distinct(array: LinearArray, angle_deg: float, check_angle_deg: float) -> None:
    """Reversal mirrors the second angle about the first, which must make a difference."""
    shift = 2 * (array.to_cells(check_angle_deg) - array.to_cells(angle_deg))
    if abs((shift + array.antennas / 2) % array.antennas - array.antennas / 2) < 0.65:
        raise InputError(
            f"a check at {check_angle_deg:g} degrees cannot show a reversal after a calibration at "
            f"{angle_deg:g}: choose another angle"
        )


def chain_gains(measured: np.ndarray) -> np.ndarray:
    floor = np.quantile(np.abs(measured), 0.75) * 10 ** (-_DEAD_DB / 20)
    return relative_gains(np.where(np.abs(measured) < floor, 0, measured))
