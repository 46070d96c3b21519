"""One still channel from many pilots, some of which clipped, met a packet or carry phase noise."""

from typing import NamedTuple

import numpy as np

from jpotdce.powers import energy_of, power

# The most rounds of reweighting. Clean pilots need only one.
_REFITS = 6
# A pilot that leaves this many times the usual has met somebody's packet, and counts for less.
_OUTLIER_RATIO = 4.0
# What is left along the signal itself is phase noise if it is this many times what is left across.
_PHASE_NOISE_RATIO = 2.0


class Averaged(NamedTuple):
    channel: np.ndarray  # (N, F, M)
    left: float  # the power of a value that it does not explain
    noise: float  # likewise, less the phase noise
    noise_gain: float  # an entry's noise power over a value's


def averaged(sent: np.ndarray, received: np.ndarray, clipped: np.ndarray) -> Averaged:
    """Fit `received[p] = sum_n sent[p, n] channel[n]` by reweighted least squares.

    `received` is (P, F, M). Where the (P, M) `clipped` is true, the fit stands in for it.
    """
    weights, cleaned, ruined = np.ones(len(sent)), received, clipped[:, None]
    for _ in range(_REFITS):
        inverse = np.linalg.pinv(sent * weights[:, None]) * weights
        channel = np.tensordot(inverse, cleaned, 1)
        predicted = np.tensordot(sent, channel, 1)
        left = np.where(ruined, 0, received - predicted)
        energies = np.sum(power(left), axis=(1, 2))
        jitter = _phase_noise(left, predicted)
        cleaned, across = predicted + left - jitter, np.sum(np.abs(left - jitter) ** 2, axis=(1, 2))
        usual = _OUTLIER_RATIO * np.median(across) + 1e-300
        if not (ruined.any() or np.any(jitter) or across.max() > usual):
            break
        weights = np.sqrt(usual / np.maximum(across, usual))
    left_power, noise = (float(each @ weights**2) / received.size for each in (energies, across))
    return Averaged(channel, left_power, noise, energy_of(inverse) / len(inverse))


def _phase_noise(left: np.ndarray, predicted: np.ndarray) -> np.ndarray | float:
    """Return the phase noise in the (P, F, M) residual `left`, or zero if none stands out.

    The chains share it, so on each tone it is a multiple of the `predicted` signal. That projection
    is shrunk by Wiener's gain, with the noise measured in the other M - 1 directions.
    """
    powers = np.sum(power(predicted), axis=2) + 1e-300
    shares = np.einsum("pfm,pfm->pf", predicted.conj(), left) / powers
    along = np.sum(np.abs(shares) ** 2 * powers)
    across = (energy_of(left) - along) / (left.shape[2] - 1)
    clear = along > _PHASE_NOISE_RATIO * across
    return shares[..., None] * predicted * (1 - across / along) if clear else 0.0
