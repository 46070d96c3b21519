"""The principal components of a covariance that stand clear of the noise.

Each independent signal adds one. An array's errors bend the components but add none.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

MOST_COMPONENTS = 64
# With fewer snapshots than this, the eigenvalues say nothing about the noise.
_FEW_SNAPSHOTS = 4
# The threshold, in Tracy-Widom units; noise's largest eigenvalue averages -1.8. Less would
# find fainter sources, and more of those that are not there.
_MARGIN = 0.0
_ROUNDING = 1e-12
# Receivers' noise powers may differ by this factor from the median, if chance cannot explain it.
_NOISE_SPREAD, _CHANCE = 30.0, 1e-3
_NOISE_STEPS = 4
_LEAST_SERIES, _WITNESSES = 32, 4
_TONE_BINS, _WIDEST_SPREAD = 6, 0.9


@dataclass(frozen=True)
class Components:
    """The covariance is about `signal @ signal^H + diag(noise)`.

    Attributes:
        signal: (M, r), strongest first.
        noise: (M,), or zeros if the snapshots were too few to part noise from signal.
        snapshots: how many of them are independent.
        margins: (r,) how far each stands over the threshold, in Tracy-Widom units.
    """

    signal: np.ndarray
    noise: np.ndarray
    snapshots: float
    margins: np.ndarray

    @property
    def count(self) -> int:
        return self.signal.shape[1]

    @property
    def powers(self) -> np.ndarray:
        return np.sum(np.abs(self.signal) ** 2, axis=0)

    def only(self, kept: np.ndarray) -> "Components":
        return replace(self, signal=self.signal[:, kept], margins=self.margins[kept])

    def scaled(self, weights: np.ndarray) -> "Components":
        """Return them as they are once each antenna is multiplied by its weight."""
        signal = self.signal * weights[:, None]
        vectors, values, _ = np.linalg.svd(signal, full_matrices=False)
        return replace(self, signal=vectors * values, noise=self.noise * np.abs(weights) ** 2)


def components_of(covariance: np.ndarray, snapshots: float) -> Components:
    antennas = len(covariance)
    noise = np.ones(antennas)
    values, vectors = _spectrum(covariance, noise)
    margins = _margins(values, snapshots)
    if not margins.size and round(snapshots) <= max(antennas, _FEW_SNAPSHOTS - 1):
        count = min(max(round(snapshots), 1), antennas, MOST_COMPONENTS)
        signal = vectors[:, :count] * np.sqrt(values[:count])
        return Components(signal, 0 * noise, snapshots, np.zeros(count))
    if margins.size and snapshots > 2 * antennas:
        uneven = _uneven_noise(covariance, snapshots, values, margins.size)
        if uneven is not None:
            noise = uneven
            values, vectors = _spectrum(covariance, noise)
            margins = _margins(values, snapshots)
    count = margins.size
    floor = values[count:].mean() * snapshots / (snapshots - count)
    excess = np.maximum(values[:count] - floor, _ROUNDING * values[0])
    signal = np.sqrt(noise)[:, None] * vectors[:, :count] * np.sqrt(excess)
    return Components(signal, floor * noise, snapshots, margins)


def _spectrum(covariance: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and vectors once the noise is even, largest first."""
    values, vectors = np.linalg.eigh(covariance / np.sqrt(noise[:, None] * noise))
    return np.maximum(values[::-1], _ROUNDING * values[-1] + 1e-300), vectors[:, ::-1]


def _margins(values: np.ndarray, snapshots: float) -> np.ndarray:
    """Test each eigenvalue against those under it; return the margins down to the last to pass."""
    if snapshots < _FEW_SNAPSHOTS:
        return np.zeros(0)
    k = np.arange(min(values.size - 1, int(snapshots) - 1, MOST_COMPONENTS))
    rows, columns = values.size - k, snapshots - k
    freedom = (rows - 1) * (columns - 1)
    rest = np.cumsum(values[::-1])[::-1][k + 1] / freedom
    doubt = np.exp(8 / freedom + 1.5 / np.sqrt(freedom))  # `rest` is itself an estimate
    edge = np.sqrt(rows) + np.sqrt(columns)
    unit = edge * (rows**-0.5 + columns**-0.5) ** (1 / 3)
    margins = (values[k] / (rest * doubt) - edge**2) / unit - _MARGIN
    passed = np.flatnonzero(margins > 0)
    count = passed[-1] + 1 if passed.size else 0
    return np.maximum.accumulate(margins[:count][::-1])[::-1]


def _uneven_noise(
    covariance: np.ndarray, snapshots: float, values: np.ndarray, count: int
) -> np.ndarray | None:
    """Return each receiver's noise, if fewer than `count` signals then explain the covariance."""
    antennas, powers = len(covariance), covariance.diagonal().real + _ROUNDING * values[0]
    # What the other antennas cannot predict is at least the noise. So whatever stands over that
    # is a signal, which is Guttman's bound.
    loaded = covariance + _ROUNDING * values[0] * np.eye(antennas)
    start = 1 / np.linalg.inv(loaded).diagonal().real
    edge = (1 + np.sqrt(antennas / snapshots)) ** 2 * snapshots / (snapshots - antennas)
    least = int(np.sum(_spectrum(covariance, start)[0] > edge))
    if least <= 1 and not _margins(_spectrum(covariance, powers)[0], snapshots).size:
        return powers if _unevenness(powers) * snapshots > _by_chance(antennas) else None
    for fewer in range(max(least, 1), count):
        if (antennas - fewer) ** 2 < antennas:  # more unknowns than equations
            break
        noise = _fitted_noise(covariance, start, fewer)
        evened = _spectrum(covariance, noise)[0]
        gain = _unevenness(values[fewer:]) - _unevenness(evened[fewer:])
        if gain * snapshots > _by_chance(antennas) and _margins(evened, snapshots).size <= fewer:
            return noise
    return None


def _by_chance(antennas: int) -> float:
    """The log likelihood that fitting each receiver's noise seldom gains if they are all alike."""
    return float(gammainccinv((antennas - 1) / 2, _CHANCE))


def _fitted_noise(covariance: np.ndarray, noise: np.ndarray, count: int) -> np.ndarray:
    """Factor analysis: scale each receiver's noise to fit what lies outside the signals."""
    for _ in range(_NOISE_STEPS):
        values, vectors = _spectrum(covariance, noise)
        outside, rest = vectors[:, count:], values[count:] / values[count:].mean()
        coupling = np.abs(outside @ outside.conj().T) ** 2 + 1e-3 * np.eye(noise.size)
        step = np.linalg.solve(coupling, np.abs(outside) ** 2 @ (rest - 1))
        noise = noise * np.clip(1 + step, 0.2, 5)
        noise = np.clip(noise / np.median(noise), 1 / _NOISE_SPREAD, _NOISE_SPREAD)
    return noise


def _unevenness(values: np.ndarray) -> float:
    """The log likelihood that one snapshot loses if these eigenvalues are taken as equal."""
    return float(values.size * np.log(values.mean()) - np.log(values).sum())


def independent_share(series: np.ndarray, covariance: np.ndarray) -> float:
    """Return the share of (n, M) consecutive samples whose noise is independent.

    Noise that is filtered fills only part of the band, and noise in bursts only part of the time.
    Only the weakest components are asked, since a signal may be as narrow as it likes.
    """
    if len(series) < _LEAST_SERIES:
        return 1.0
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[-len(series) + 1 :], vectors[:, -len(series) + 1 :]
    if values[0] <= _ROUNDING * values[-1]:
        return 1.0
    asked = np.arange(0, values.size // 2 + 1, max(values.size // (2 * _WITNESSES), 1))
    weak = vectors[:, asked].conj().T @ series.T
    shares = _filled(np.array([weak, fft.fft(weak)])).prod(axis=0)
    noisy = (shares * len(series) > _TONE_BINS) | (asked == 0)
    # Those within the spread that noise would have are better witnesses than the weakest alone.
    spread = min(np.sqrt(values.size / (shares[noisy].min() * len(series))), _WIDEST_SPREAD)
    alike = values[asked] <= values[0] * ((1 + spread) / (1 - spread)) ** 2
    witnesses = np.sort(shares[alike & noisy])
    return float(witnesses[(witnesses.size - 1) // 2])


def _filled(rows: np.ndarray) -> np.ndarray:
    """Each row's effective length over its length; one for Gaussian noise of even power."""
    power = rows.real**2 + rows.imag**2
    length = 2 * power.sum(axis=-1) ** 2 / (np.einsum("...n,...n", power, power) + 1e-300)
    return np.minimum(np.maximum(length, 1) / rows.shape[-1], 1)
