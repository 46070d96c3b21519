"""What in a residual is louder than the rest: samples, whole pilots or subcarriers, and beams."""

import numpy as np

from jpotdce.inference.wideband.background.whitening import filled, over_pilots
from jpotdce.inference.wideband.echo.axis import median
from jpotdce.powers import power

# Relative to the data's power. Below it, rounding error would be taken for targets.
NOISE_FLOOR = 1e-9
# The axes of (pilots, antennas, subcarriers) that are pooled, and how many times the median the
# mean power of such a group must be to be left out. The larger the group, the steadier its mean.
_GROUPS = {(1,): 10.0, (): 0.0, (1, 2): 3.0, (0, 1): 3.0}
# A group also needs the energy of one sample this many times the median, which noise seldom gives.
_LONE_SAMPLE_RATIO = 25.0
# Still echoes that beat with one another seldom raise a subcarrier this far over the median.
_LOUD_SUBCARRIER_RATIO = 8.0
# Each beam that is set apart needs a covariance of its own, which takes time.
_MOST_BEAMS = 4
# With fewer, the covariance over the antennas is too rough to give beams.
_FEWEST_SNAPSHOTS = 96
# An eigenvalue must pass the Marchenko-Pastur edge by this factor to be a beam of its own.
_OVER_EDGE = 1.3
# The median of about so many levels shows quickly that none is an outlier...
_PREVIEW_LEVELS = 64
# ...if it is taken to be up to this factor too high.
_PREVIEW_MARGIN = 1.5
# An eigenvalue under this share of the largest is the rounding error of single precision.
_LEAST_BEAM_SHARE = 1e-6


def moving_part(
    residual: np.ndarray, kept: np.ndarray | None, repeats: np.ndarray | None
) -> np.ndarray:
    """Return the residual less its still part: the mean of the kept repeats of each pilot."""
    if repeats is None:
        return residual
    return residual - over_pilots(repeats, over_pilots(repeats.T, filled(residual, kept, repeats)))


def inliers(powers: np.ndarray, kept: np.ndarray | None) -> np.ndarray | None:
    """Return the mask `kept` with the outliers among (P, M, F) powers set to zero.

    None stands for a mask of all ones.
    """
    for pooled, ratio in _GROUPS.items():
        powers = powers if kept is None else powers * kept
        levels = powers.sum(axis=pooled, keepdims=True) if pooled else powers
        size = powers.size // levels.size
        if kept is not None and pooled:
            levels = levels * size / np.maximum(kept.sum(axis=pooled, keepdims=True), 1)
        present = levels.ravel() if kept is None else levels[levels > 0]
        limit = max(ratio, _LONE_SAMPLE_RATIO / size)
        if (
            present.size < 4
            or present.max()
            < limit * median(present[:: present.size // _PREVIEW_LEVELS + 1]) / _PREVIEW_MARGIN
        ):
            continue
        usual = levels <= limit * max(float(median(present)), NOISE_FLOOR * size)
        if not usual.all():
            kept = (np.ones_like(powers) if kept is None else kept) * usual
    return kept


def sound_pilots(moving: np.ndarray, valid: np.ndarray | None, jitter: np.ndarray) -> np.ndarray:
    """Return a mask of the pilots that have no outliers outside the span of (F, N) `jitter`.

    A leak that jitters makes some pilots loud, but only at its own delay, where whitening copes.
    """
    basis = np.linalg.qr(jitter)[0]
    valid = np.ones(moving.shape, np.float32) if valid is None else valid
    kept = inliers(power(moving - (moving * valid) @ basis.conj() @ basis.T), valid)
    return valid * np.all(kept == valid, axis=(1, 2), keepdims=True)


def loud_subcarriers(still: np.ndarray) -> np.ndarray:
    """Return (F,): on which subcarriers a (G, M, F) still part is far over the usual.

    An echo fills the band. What comes back on a few subcarriers of every pilot is a spur, or the
    transient at the start of a ramp.
    """
    levels = power(still).mean(axis=(0, 1))
    usual = float(median(levels[levels > 0])) if levels.any() else 0.0
    ratio = max(_LOUD_SUBCARRIER_RATIO, _LONE_SAMPLE_RATIO * levels.size / still.size)
    return levels > ratio * max(usual, NOISE_FLOOR)


def loud_beams(moving: np.ndarray) -> tuple[np.ndarray | None, int]:
    """Return the spatial covariance's eigenvectors if some stand over the noise, and how many do.

    Noise alone keeps their powers under `(1 + sqrt(M / N))^2` (Marchenko and Pastur, 1967).
    """
    antennas, snapshots = moving.shape[1], moving.shape[0] * moving.shape[2]
    if snapshots < max(_FEWEST_SNAPSHOTS, 2 * antennas):
        return None, 0
    rows = moving.transpose(1, 0, 2).reshape(antennas, -1)
    covariance = rows @ rows.conj().T
    edge = _OVER_EDGE * (1 + np.sqrt(antennas / snapshots)) ** 2
    values = np.maximum(np.linalg.eigvalsh(covariance)[::-1], NOISE_FLOOR * snapshots)
    rest = np.cumsum(values[::-1])[-2::-1] / np.arange(antennas - 1, 0, -1)
    over = np.flatnonzero(
        (values[:-1] > edge * np.maximum(rest, _LEAST_BEAM_SHARE * values[0]))[:_MOST_BEAMS]
    )
    if not over.size:
        return None, 0
    return np.ascontiguousarray(np.linalg.eigh(covariance)[1][:, ::-1]), int(over[-1]) + 1
