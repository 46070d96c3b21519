"""What in a residual is louder than the rest: samples, whole pilots or subcarriers, and beams."""

import numpy as np

from jpotdce.inference.wideband.axis import median, power
from jpotdce.inference.wideband.whitening import Blocks, filled, over_pilots

# Relative to the data's power. Below it, rounding error would be taken for targets.
NOISE_FLOOR = 1e-9
# The axes of (pilots, antennas, subcarriers) that are pooled, and how far over the median the mean
# power of such a group must be to be left out. A small group needs a lone sample's energy too.
_GROUPS, _LONE_SAMPLE = {(1, 2): 3.0, (0, 1): 3.0, (1,): 10.0, (): 0.0}, 25.0
_MOST_PASSES, _MOST_BEAMS, _FEWEST_SNAPSHOTS = 4, 4, 96
# An eigenvalue must pass the Marchenko-Pastur edge by this factor to be a beam of its own.
_OVER_EDGE = 1.3


def outliers_and_beams(
    residual: np.ndarray, valid: np.ndarray | None, repeats: np.ndarray | None
) -> tuple[np.ndarray | None, Blocks]:
    """Return which samples to keep, if not all, and the beams to part them by.

    The two are learnt in turns: a burst may show only once a steady source's beam is whitened.
    """
    kept, whitening = valid, None
    for _ in range(_MOST_PASSES):
        moving = residual
        if repeats is not None:
            still = over_pilots(repeats.T, filled(residual, kept, repeats))
            moving = residual - over_pilots(repeats, still)
        moving = moving if valid is None else moving * valid
        before = _left_out(kept), whitening is None
        kept = _inliers(power(moving if whitening is None else whitening @ moving), valid)
        beams, levels = _beams(moving if kept is None else moving * kept)
        whitening = None if beams is None else (beams.conj() / np.sqrt(levels)).T
        if (whitening is None) == before[1] and abs(_left_out(kept) - before[0]) < 0.002:
            break
    return kept, Blocks(repeats, beams, int(np.count_nonzero(levels > 1)))


def _left_out(kept: np.ndarray | None) -> float:
    return 0.0 if kept is None else 1 - float(kept.mean())


def _inliers(powers: np.ndarray, kept: np.ndarray | None) -> np.ndarray | None:
    for pooled, ratio in _GROUPS.items():
        levels = powers.sum(axis=pooled, keepdims=True) if pooled else powers
        size = powers.size // levels.size
        if kept is not None and pooled:
            levels = levels * size / np.maximum(kept.sum(axis=pooled, keepdims=True), 1)
        present = levels.ravel() if kept is None else levels[levels > 0]
        limit = max(ratio, _LONE_SAMPLE / size)
        if present.size < 4 or present.max() < limit * present.mean() / 4:
            continue
        inliers = levels <= limit * max(float(median(present)), NOISE_FLOOR * size)
        if not inliers.all():
            kept = (np.ones_like(powers) if kept is None else kept) * inliers
            powers = powers * inliers
    return kept


def _beams(moving: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the eigenvectors over the antennas, if some stand out, and their powers over the rest.

    Noise alone keeps them under `(1 + sqrt(M / N))^2` (Marchenko and Pastur, 1967).
    """
    antennas, snapshots = moving.shape[1], moving.shape[0] * moving.shape[2]
    if snapshots < max(_FEWEST_SNAPSHOTS, 2 * antennas):
        return None, np.ones(antennas)
    rows = moving.transpose(1, 0, 2).reshape(antennas, -1)
    values, vectors = np.linalg.eigh(rows @ rows.conj().T)
    values = np.maximum(values[::-1], max(NOISE_FLOOR * snapshots, 1e-6 * values[-1]))
    rest = np.cumsum(values[::-1])[-2::-1] / np.arange(antennas - 1, 0, -1)
    edge = _OVER_EDGE * (1 + np.sqrt(antennas / snapshots)) ** 2
    over = np.flatnonzero((values[:-1] > edge * rest)[:_MOST_BEAMS])
    if not over.size:
        return None, np.ones(antennas)
    levels = np.where(np.arange(antennas) <= over[-1], values / rest[over[-1]], 1)
    return np.ascontiguousarray(vectors[:, ::-1]), levels.astype(np.float32)
