"""Components that are no sources: what clipping, I/Q imbalance and motion make of a real one."""

import numpy as np
from scipy.special import gammainccinv

from jpotdce.passive.arrivals import Arrivals
from jpotdce.passive.components import Components
from jpotdce.passive.geometry import Geometry
from jpotdce.powers import from_db, inner_product

# A clipped value is this many times as common as the next lower one...
_PILE_UP_RATIO = 4
# ...and makes up this share of the samples. Less does no harm.
_LEAST_CLIPPED_SHARE = 1e-3
# How often noise alone passes one of these tests for distortion.
_FALSE_ALARM_PROBABILITY = 1e-4
# A receiver's image is at least 14 dB down. A stronger one is the signal's own symmetry.
_LARGEST_IMBALANCE = 0.2
# A component is another's doing if that one predicts this share of it. Two bursts in turn, which
# are two sources, reach 0.75.
_PREDICTED_SHARE = 0.88
# The full test for motion is run only where a quick one explains this share.
_SUSPECT_SHARE = 0.2
# Distortion has at most this share of its source's power, as an image does.
_DISTORTION_SHARE = from_db(-14)
# So many of the strongest components are tried as causes. More would predict anything.
_MOST_PARENTS = 3
# A source is another's image if its steering vector is this like the other's conjugate.
_MIRRORED_CORRELATION = 0.995
# A clean tone dwells over this share of its peak, and so repeats values there by itself.
_NEAR_PEAK_SHARE = 0.95
# With fewer, fitting a weight for each antenna would make images of its own.
_SNAPSHOTS_PER_ANTENNA = 8
# Newton's steps for those weights, which are small and so start close.
_IMBALANCE_STEPS = 4
# With fewer, the products of a few components would predict any other.
_LEAST_SKETCH_SAMPLES = 64


def clipped_shares(samples: np.ndarray) -> np.ndarray:
    """Return the share of each of (M, n) channels' I and Q values that pile up at a limit."""
    parts, count = np.vstack([samples.real, samples.imag]), samples.shape[1]
    shares = np.zeros(len(parts))
    least = max(2 * _PILE_UP_RATIO, _LEAST_CLIPPED_SHARE * count)
    for signed in (parts, -parts):
        peaks = signed.max(axis=1)
        piles = np.count_nonzero(signed == peaks[:, None], axis=1)
        for row in np.flatnonzero((piles >= least) & (peaks > 0)):
            under = signed[row][signed[row] < peaks[row]]
            # Coarse steps and clean tones also repeat their peak, but hardly more than the rest.
            if under.size and piles[row] > max(
                _PILE_UP_RATIO * (1 + np.count_nonzero(under == under.max())),
                np.count_nonzero(under > _NEAR_PEAK_SHARE * peaks[row]) / 2,
            ):
                shares[row] += piles[row] / count
    return shares.reshape(2, -1).mean(axis=0)


def imbalance_in(augmented: np.ndarray, components: Components) -> np.ndarray | None:
    """Return w such that `x - w conj(x)` has no image, if an image is among the components.

    `augmented` is the (2M, 2M) covariance of x over conj(x). The weights minimise the log det
    of the result's covariance, which is their maximum likelihood for circular signals.
    """
    antennas, count = components.signal.shape
    if (
        not count
        or components.snapshots < _SNAPSHOTS_PER_ANTENNA * antennas
        or not components.noise.any()
    ):
        return None
    before, mirror = augmented[:antennas, :antennas], augmented[antennas:, antennas:]
    after, weights = before, np.zeros(antennas, complex)
    loading = 1e-9 * before.trace().real * np.eye(antennas)
    for attempt in range(_IMBALANCE_STEPS):
        inverse = np.linalg.inv(after + loading)
        slope = (inverse @ (augmented[:antennas, antennas:] - weights[:, None] * mirror)).diagonal()
        # The identity stands for the Jacobian, without which shrinking the signal would pay.
        step = np.linalg.solve(inverse * mirror.T + np.eye(antennas), slope - weights)
        gain = components.snapshots * inner_product(slope, step).real
        if not attempt and gain < gammainccinv(antennas, _FALSE_ALARM_PROBABILITY):
            return None
        weights = weights + step
        after = without_image(augmented, weights)
    floor = components.noise.mean()
    was, now = (np.linalg.eigvalsh(each)[::-1][:count] - floor for each in (before, after))
    return weights if np.abs(weights).max() < _LARGEST_IMBALANCE and (now < was / 2).any() else None


def without_image(augmented: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the covariance of `x - weights conj(x)`, from the `augmented` one of x."""
    mixing = np.hstack([np.eye(weights.size), -np.diag(weights)])
    return mixing @ augmented @ mixing.conj().T


def coherent_images(geometry: Geometry, found: Arrivals) -> np.ndarray:
    """Say which sources mirror a stronger one. The image of BPSK or AM shares its component."""
    if not 0 < found.components < len(found.sources):
        return np.zeros(len(found.sources), bool)
    steering = geometry.steering(np.array([each.direction for each in found.sources]))
    powers = np.array([each.power for each in found.sources])
    mirrored = np.abs(steering.T @ steering) > _MIRRORED_CORRELATION
    return (mirrored & (powers[:, None] < _DISTORTION_SHARE * powers)).any(axis=1)


def derived(components: Components, sketch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Say which components come of a stronger one's motion, and which of its distortion.

    `sketch` is (n, M) samples, spread evenly over the time that the components are from.
    """
    moved, distorted = np.zeros((2, components.count), bool)
    if components.count < 2 or len(sketch) < _LEAST_SKETCH_SAMPLES or not components.noise.any():
        return moved, distorted
    powers, time = components.powers, np.linspace(-1, 1, len(sketch))
    adjoint = components.signal.conj().T
    separating = np.linalg.solve(adjoint @ components.signal, adjoint)
    series = separating @ sketch.T
    noise = np.abs(separating) ** 2 @ components.noise
    # A quick look first: motion makes a component like the one before it, times the time.
    levels = np.sum(series.real**2 + series.imag**2, axis=1)
    drift = np.tril(np.abs((series * time) @ series.conj().T) ** 2 / levels, -1).sum(axis=1)
    drifting = drift / np.mean(time**2) > _SUSPECT_SHARE * (levels - noise * time.size)
    faint = powers < _DISTORTION_SHARE * powers[0]
    for k in np.flatnonzero((drifting | faint)[1:]) + 1:
        parents = series[:k][~(moved | distorted)[:k]][:_MOST_PARENTS]
        drifts = np.vstack([parents * time**degree for degree in range(min(k, 3) + 1)])
        moved[k] = _predicts(drifts, series[k], noise[k])
        if faint[k] and not moved[k]:
            distorted[k] = _predicts(_products(parents[:2]), series[k], noise[k])
    return moved, distorted


def _products(parents: np.ndarray) -> np.ndarray:
    """What an unbalanced mixer and a compressing amplifier make of these signals."""
    pairs = [a * b for k, a in enumerate(parents) for b in parents[k:]]
    mixed = [pair * other.conj() for pair in pairs for other in parents]
    folded = [(pair * other).conj() for pair in pairs for other in parents]
    return np.vstack([parents, parents.conj(), *mixed, *folded, parents[0] ** 5])


def _predicts(rows: np.ndarray, series: np.ndarray, noise: float) -> bool:
    """Say whether least squares on the rows explains most of a series, and more than chance."""
    conjugates = rows.conj()
    gram, overlap = conjugates @ rows.T, conjugates @ series
    gram += 1e-9 * gram.trace() * np.eye(len(rows)) + 1e-300
    predicted = inner_product(overlap, np.linalg.solve(gram, overlap)).real / series.size
    power = inner_product(series, series).real / series.size
    by_chance = power * gammainccinv(len(rows), _FALSE_ALARM_PROBABILITY) / series.size
    return bool(predicted > max(_PREDICTED_SHARE * (power - noise), by_chance))
