"""The misfit of strong still echoes, such as a leak, as a covariance over the band.

It is too narrow for a profile in delay, and its sidelobes would cover all that stands still. So it
is expanded in polynomials about the echo's delay, each with a power of its own.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.axis import REFERENCE_CELLS, Axis, median, phasors
from jpotdce.powers import inner_product, power

# A misfit gets a skirt if it has this SNR. A weaker one's sidelobes sink into the noise.
SKIRT_SNR = 3000.0
# It must also be this many times the median at the delays beside it, or it is only clutter.
_OVER_CLUTTER = 100.0
# So many polynomials describe a misfit that is smooth over the band.
_ORDERS = 9
# A fit on few antennas takes up the lowest orders, so any of these stands in for the ones before.
_LOW_ORDERS = 3
# A higher order may have this many times the power of a lower one. More is a neighbour's.
_ORDER_RATIO = 4.0


class Skirts(NamedTuple):
    """The misfit of N strong still echoes, as a covariance over the band."""

    delays: np.ndarray  # (N,)
    snr: np.ndarray  # (N,)
    columns: np.ndarray  # (F, R): the covariance is this times its adjoint

    @classmethod
    def none(cls, subcarriers: int) -> "Skirts":
        return cls(np.zeros(0), np.zeros(0), np.zeros((subcarriers, 0)))


def without_skirts(
    band: Axis, still: np.ndarray, delays: np.ndarray, floor: float, kept: np.ndarray
) -> tuple[np.ndarray, Skirts]:
    """Return the (G, M, F) still part less the skirts of the echoes at `delays`, and those skirts.

    `delays` go by falling strength, `floor` is the noise power, and `kept` is one for each
    subcarrier that is kept.
    """
    skirts = Skirts.none(kept.size)
    for delay in delays:
        if inner_product(still, still).real < floor * (still.size + SKIRT_SNR * still.shape[1] / 2):
            break
        columns = _polynomials(band) * (phasors(band.positions * delay) * kept)[:, None]
        parts = still @ columns.conj()
        levels = _levels(parts)
        if levels[0] < SKIRT_SNR * floor or levels[0] < _OVER_CLUTTER * _beside(band, still, delay):
            continue
        used = levels > _ORDER_RATIO * floor
        fitted = parts[..., used] @ np.linalg.pinv(columns[:, used].conj())
        still = still - fitted.astype(np.complex64)
        more = [delay], [levels[0] / floor], (columns * np.sqrt(levels))[:, used]
        skirts = Skirts(*(np.hstack(pair) for pair in zip(skirts, more, strict=True)))
    return still, skirts


def _beside(band: Axis, still: np.ndarray, delay: float) -> float:
    """Return the clutter's level beside a delay: the greater of the median powers on each side."""
    shifted = still * (phasors(-delay * band.positions) * band.taper)
    by_delay = power(shifted @ band.reference_filters.T).reshape(-1, 2 * REFERENCE_CELLS + 1)
    sides = by_delay[:, :REFERENCE_CELLS], by_delay[:, -REFERENCE_CELLS:]
    return max(float(median(side.ravel())) for side in sides)


def _levels(parts: np.ndarray) -> np.ndarray:
    """Return the power of each order, from its (G, M, orders) coefficients.

    The median over the angles passes over a neighbour that is yet to be found.
    """
    by_angle = power(np.fft.fft(parts, axis=1)).mean(axis=0).T / parts.shape[1]
    typical, means = median(by_angle) / np.log(2), by_angle.mean(axis=1)
    typical[:_LOW_ORDERS] = typical[:_LOW_ORDERS].max()
    levels = np.minimum(means, _ORDER_RATIO * np.minimum.accumulate(typical))
    levels[:_LOW_ORDERS] = np.maximum.accumulate(means[:_LOW_ORDERS][::-1])[::-1]
    levels[0] = typical[0]
    return levels


@lru_cache(8)
def _polynomials(band: Axis) -> np.ndarray:
    """Return (F, orders) orthonormal polynomials over the band."""
    orders = min(_ORDERS, max(band.positions.size // 3, 2))
    return np.linalg.qr(np.polynomial.legendre.legvander(2 * band.positions, orders - 1))[0]
