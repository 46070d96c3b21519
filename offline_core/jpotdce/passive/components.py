"""The signal subspace: the principal components of a covariance that stand clear of the noise.

Each independent signal adds one. An array's errors bend the components but add none.
"""

from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

# Bounds the time of the fit that follows.
_MOST_COMPONENTS = 64
# An eigenvalue under this share of the largest is rounding error.
_ROUNDING_SHARE = 1e-12
_FEW_SNAPSHOTS = 4  # with fewer, the eigenvalues say nothing about the noise
# From this many antennas on, a beam finds a weak source sooner than an eigenvalue does.
_LARGE_ARRAY_ANTENNAS = 24
# Components under this SNR are then sought by a CFAR test on the beams...
_WEAK_SNR = 4.0
# ...at this many standard deviations, which noise seldom reaches on any beam.
_CFAR_DEVIATIONS = 5.5
# Receivers' noise powers may differ by up to this factor from the median.
_NOISE_SPREAD = 30.0
# How often receivers that are alike are taken to differ.
_FALSE_UNEVEN_PROBABILITY = 1e-3
# Newton's steps in fitting those powers, which start close.
_NOISE_STEPS = 4
# Fewer consecutive samples cannot show how much of the band their noise fills.
_LEAST_SERIES_SAMPLES = 32
# About so many of the weak components are examined for that, which bounds its time.
_PROBED_COMPONENTS = 4
# One that fills no more frequency bins than this is a tone, and not noise.
_TONE_BINS = 6
# Keeps the Marchenko-Pastur ratio of noise's largest to its least eigenvalue finite.
_WIDEST_SPREAD = 0.9
# A Gaussian's standard deviation over its median absolute deviation.
_STD_PER_MAD = 1.48
# One step changes a receiver's noise by no more than this factor, so that it stays positive.
_MOST_NOISE_STEP = 5
# Keeps that step bounded for a receiver that lies almost wholly in the signals' span.
_NOISE_RIDGE = 1e-3


@dataclass(frozen=True)
class Components:
    """A covariance's r signal components and its noise: about `signal @ signal^H + diag(noise)`."""

    signal: np.ndarray  # (M, r), strongest first
    noise: np.ndarray  # (M,), or zeros if the snapshots were too few to tell noise from signal
    snapshots: float  # how many of them are independent
    margins: np.ndarray  # (r,): how far each stands over the threshold, in Tracy-Widom units
    evened_misfit: float = 0.0  # what evening the levels hid, which error bars must still allow for

    @property
    def count(self) -> int:
        return self.signal.shape[1]

    @property
    def powers(self) -> np.ndarray:
        """(r,): each component's power, summed over the antennas."""
        return np.sum(np.abs(self.signal) ** 2, axis=0)

    @property
    def levels(self) -> np.ndarray:
        """(M,): the signals' power at each antenna."""
        return np.sum(np.abs(self.signal) ** 2, axis=1) + 1e-300

    def only(self, kept: np.ndarray) -> "Components":
        return replace(self, signal=self.signal[:, kept], margins=self.margins[kept])

    def scaled(self, weights: np.ndarray) -> "Components":
        """Return them as they are once each antenna is multiplied by its weight."""
        signal = self.signal * weights[:, None]
        vectors, values, _ = np.linalg.svd(signal, full_matrices=False)
        return replace(self, signal=vectors * values, noise=self.noise * np.abs(weights) ** 2)


def components_of(covariance: np.ndarray, snapshots: float) -> Components:
    """Split a covariance of so many independent snapshots into its signals and its noise."""
    antennas, noise = len(covariance), np.ones(len(covariance))
    values, vectors = _spectrum(covariance, noise)
    margins = _margins(values, snapshots)
    if not margins.size and round(snapshots) <= max(antennas, _FEW_SNAPSHOTS - 1):
        count = min(max(round(snapshots), 1), antennas, _MOST_COMPONENTS)
        signal = vectors[:, :count] * np.sqrt(values[:count])
        return Components(signal, 0 * noise, snapshots, np.zeros(count))
    if (uneven := _uneven_noise(covariance, snapshots, values, margins.size)) is not None:
        values, vectors = _spectrum(covariance, noise := uneven)
        margins = _margins(values, snapshots)
    count = margins.size
    floor = values[count:].mean() * snapshots / (snapshots - count)
    # A source of power p gives the eigenvalue (p + floor)(1 + bias / p).
    bias = floor * (antennas - count) / snapshots
    half = (values[:count] - floor - bias) / 2
    excess = np.maximum(half + np.sqrt(np.abs(half**2 - floor * bias)), _ROUNDING_SHARE * values[0])
    signal = np.sqrt(noise)[:, None] * vectors[:, :count] * np.sqrt(excess)
    return Components(signal, floor * noise, snapshots, margins)


def with_weak_beams(found: Components, covariance: np.ndarray, beams: np.ndarray) -> Components:
    """On a large array, replace the weak components by R a / sqrt(a^H R a) of the beams' peaks.

    R is what the stronger ones and the noise leave. A beam needs an SNR of order N^-1/2, where an
    eigenvalue needs (M / N)^1/2, and its threshold rises with any diffuse background.
    """
    if len(covariance) < _LARGE_ARRAY_ANTENNAS or not (noise := found.noise.mean()):
        return found
    found = found.only(found.powers > _WEAK_SNR * noise)
    outside = np.eye(len(covariance)) - found.signal @ np.linalg.pinv(found.signal)
    seen = outside @ (covariance - np.diag(found.noise)) @ outside @ beams
    by_chance = found.noise @ np.abs(beams[:, 0]) ** 2 / np.sqrt(found.snapshots)
    while found.count < min(len(covariance) // 2, _MOST_COMPONENTS):
        power = np.einsum("mg,mg->g", beams.conj(), seen).real
        level, peak = np.median(power), power.argmax()
        spread = max(_STD_PER_MAD * np.median(np.abs(power - level)), by_chance)
        if power[peak] - max(level, 0) < _CFAR_DEVIATIONS * spread:
            break
        beam = seen[:, [peak]] / np.sqrt(power[peak])
        seen -= beam * (beam.conj().T @ beams)
        margins = np.append(found.margins, np.inf)
        found = replace(found, signal=np.hstack([found.signal, beam]), margins=margins)
    return found


def _spectrum(covariance: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and vectors once the noise is even, largest first."""
    values, vectors = np.linalg.eigh(covariance / np.sqrt(noise[:, None] * noise))
    return np.maximum(values[::-1], _ROUNDING_SHARE * values[-1] + 1e-300), vectors[:, ::-1]


def _margins(values: np.ndarray, snapshots: float) -> np.ndarray:
    """Return how far each signal eigenvalue stands over the noise's edge, in Tracy-Widom units.

    That is `N l_k / noise - (sqrt M + sqrt N)^2`, for as many as it is over zero.

    S. Kritchman and B. Nadler, IEEE Trans. Signal Process. 57(10), 2009.
    """
    if snapshots < _FEW_SNAPSHOTS:
        return np.zeros(0)
    k = np.arange(min(values.size - 1, int(snapshots) - 1, _MOST_COMPONENTS))
    rows, columns = values.size - k, snapshots - k
    freedom = (rows - 1) * (columns - 1)
    rest = np.cumsum(values[::-1])[::-1][k + 1] / freedom
    allowance = np.exp(8 / freedom + 1.5 / np.sqrt(freedom))  # `rest` is itself an estimate
    edge = np.sqrt(rows) + np.sqrt(columns)
    unit = edge * (rows**-0.5 + columns**-0.5) ** (1 / 3)
    margins = (values[k] / (rest * allowance) - edge**2) / unit
    passed = np.flatnonzero(margins > 0)
    count = passed[-1] + 1 if passed.size else 0
    return np.maximum.accumulate(margins[:count][::-1])[::-1]


def _uneven_noise(
    covariance: np.ndarray, snapshots: float, values: np.ndarray, count: int
) -> np.ndarray | None:
    """Return each receiver's noise, if fewer than `count` signals then explain the covariance."""
    antennas, powers = len(covariance), covariance.diagonal().real + _ROUNDING_SHARE * values[0]
    if not count or snapshots <= 2 * antennas:
        return None
    by_chance = gammainccinv(
        (antennas - 1) / 2, _FALSE_UNEVEN_PROBABILITY
    )  # what receivers alike would seldom gain
    # What the other antennas cannot predict is at least the noise. So whatever stands over that
    # is a signal, which is Guttman's bound.
    loaded = covariance + _ROUNDING_SHARE * values[0] * np.eye(antennas)
    start = 1 / np.linalg.inv(loaded).diagonal().real
    edge = (1 + np.sqrt(antennas / snapshots)) ** 2 * snapshots / (snapshots - antennas)
    least = int(np.sum(_spectrum(covariance, start)[0] > edge))
    if least <= 1 and not _margins(_spectrum(covariance, powers)[0], snapshots).size:
        return powers if _sphericity(powers) * snapshots > by_chance else None
    for fewer in range(max(least, 1), count):
        if (antennas - fewer) ** 2 < antennas:  # more unknowns than equations
            break
        noise = _fitted_noise(covariance, start, fewer)
        evened = _spectrum(covariance, noise)[0]
        gain = _sphericity(values[fewer:]) - _sphericity(evened[fewer:])
        if gain * snapshots > by_chance and _margins(evened, snapshots).size <= fewer:
            return noise
    return None


def _fitted_noise(covariance: np.ndarray, noise: np.ndarray, count: int) -> np.ndarray:
    """Factor analysis: scale each receiver's noise to fit what lies outside the signals."""
    for _ in range(_NOISE_STEPS):
        values, vectors = _spectrum(covariance, noise)
        outside, rest = vectors[:, count:], values[count:] / values[count:].mean()
        coupling = np.abs(outside @ outside.conj().T) ** 2 + _NOISE_RIDGE * np.eye(noise.size)
        step = np.linalg.solve(coupling, np.abs(outside) ** 2 @ (rest - 1))
        noise = noise * np.clip(1 + step, 1 / _MOST_NOISE_STEP, _MOST_NOISE_STEP)
        noise = np.clip(noise / np.median(noise), 1 / _NOISE_SPREAD, _NOISE_SPREAD)
    return noise


def _sphericity(values: np.ndarray) -> float:
    """Return M log mean(l) - sum log l, the statistic of the sphericity test, for one snapshot."""
    return float(values.size * np.log(values.mean()) - np.log(values).sum())


def independent_share(series: np.ndarray, covariance: np.ndarray) -> float:
    """Return the share of (n, M) consecutive samples whose noise is independent.

    Noise that is filtered fills only part of the band, and noise in bursts only part of the time.
    Only the weakest components are asked, since a signal may be as narrow as it likes.
    """
    if len(series) < _LEAST_SERIES_SAMPLES:
        return 1.0
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[-len(series) + 1 :], vectors[:, -len(series) + 1 :]
    if values[0] <= _ROUNDING_SHARE * values[-1]:
        return 1.0
    asked = np.arange(0, values.size // 2 + 1, max(values.size // (2 * _PROBED_COMPONENTS), 1))
    weak = vectors[:, asked].conj().T @ series.T
    shares = _filled(np.array([weak, fft.fft(weak)])).prod(axis=0)
    noisy = (shares * len(series) > _TONE_BINS) | (asked == 0)
    # Those within the spread that noise would have tell more than the weakest alone.
    spread = min(np.sqrt(values.size / (shares[noisy].min() * len(series))), _WIDEST_SPREAD)
    alike = values[asked] <= values[0] * ((1 + spread) / (1 - spread)) ** 2
    return float(median_low(shares[alike & noisy]))


def _filled(rows: np.ndarray) -> np.ndarray:
    """Return 2 mean(|x|^2)^2 / mean(|x|^4) of each row: one for Gaussian noise of even power."""
    power = rows.real**2 + rows.imag**2
    length = 2 * power.sum(axis=-1) ** 2 / (np.einsum("...n,...n", power, power) + 1e-300)
    return np.minimum(np.maximum(length, 1) / rows.shape[-1], 1)
