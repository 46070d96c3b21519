"""What scatterers are seen against: white noise, and still clutter too dense to resolve."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from jpotdce.inference.wideband.cube import Cube
from jpotdce.inference.wideband.scatterers import power

# Relative to the data's power. Below it, rounding error would be taken for targets.
_NOISE_FLOOR = 1e-10
# A level that is measured within this many standard deviations of the expected one is that one.
_SIGMAS = 3.5
# Data this much cleaner than stated were made without noise, and keep the stated power.
_NOISELESS = 1e-2
# Data with this many times the stated noise power may hide a noise that is much higher.
_FAR_MORE = 10.0
# The samples' worth of noise that choosing a peak's place takes, beyond its parameters.
_OVERFIT = 5.0
# The median of n exponential powers is as sure as the mean of this share of them.
_MEDIAN_EFFICIENCY = np.log(2) ** 2


class Background(NamedTuple):
    noise: float
    noise_dof: float  # from how many samples; infinite if as stated
    clutter: tuple[float, ...]  # each stage's noise and clutter at a rate of zero, over the noise

    def whiten(self, cube: Cube, values: np.ndarray) -> np.ndarray:
        """Return (P, ...) values in a form in which the background is white, of power one."""
        white = values * self.noise**-0.5
        for stage, clutter in zip(cube.stages, self.clutter, strict=True):
            if clutter > 1:
                white[stage.rows] -= (1 - clutter**-0.5) * white[stage.rows].mean(axis=0)
        return white


def first_background(cube: Cube) -> Background:
    """Take the stated noise on trust until something is fitted, unless far more is heard."""
    if cube.noise is None or cube.noise * _FAR_MORE < 1:
        return learn_background(cube, cube.samples, 0, crowded=False)
    return _as_stated(cube, cube.noise)


def learn_background(cube: Cube, residual: np.ndarray, fitted: int, crowded: bool) -> Background:
    """Measure it in what `fitted` scatterers leave over.

    Medians over delay and angle pass over the scatterers that are yet to be found. In a `crowded`
    frame there is no room to find them all, so the still ones count as clutter.
    """
    free = max(cube.size - fitted * (len(cube.stages) + 1.5), 1.0)
    if cube.noise is not None and _is_just_noise(cube, residual, cube.noise, free):
        return _as_stated(cube, cube.noise)
    spectrum = fft.fft2(residual.astype(np.complex64))
    cells, per_live = cube.subcarriers * cube.live_count, 1 / (cube.subcarriers * cube.live_count)
    moving, still = [], []
    for stage in cube.stages:
        rows = spectrum[stage.rows]
        if stage.steady and stage.size > 1:
            mean = rows.mean(axis=0)
            moving.append(power(rows - mean).ravel() * (stage.size / (stage.size - 1)))
            level = power(mean).ravel() * stage.size
            still.append(per_live * (level.mean() if crowded else _typical(level)))
        else:
            moving.append(power(rows).ravel())
            still.append(0.0)
    measured = per_live * _typical(np.concatenate(moving)) * cube.size / free
    # A steady stage's mean is left out, and fitted noise peaks took more than their share.
    used = free - cells * np.count_nonzero(still) - _OVERFIT * fitted
    noise, dof = _noise(cube.noise, measured, max(used, 1.0) * _MEDIAN_EFFICIENCY)
    doubt = 1 + _SIGMAS / np.sqrt(cells * _MEDIAN_EFFICIENCY)
    return Background(
        noise, dof, tuple(each / noise if each > doubt * noise else 1.0 for each in still)
    )


def _as_stated(cube: Cube, noise: float) -> Background:
    return Background(max(noise, _NOISE_FLOOR), np.inf, (1.0,) * len(cube.stages))


def _is_just_noise(cube: Cube, residual: np.ndarray, noise: float, free: float) -> bool:
    """Whether the mean powers, of all and of the still part, leave nothing for medians to find."""
    checks = [(np.vdot(residual, residual).real, free)]
    for stage in cube.stages:
        if stage.steady and stage.size > 1:
            still = residual[stage.rows].sum(axis=0)
            checks.append((np.vdot(still, still).real / stage.size, still.size * cube.live.mean()))
    return all(abs(energy / noise - dof) < _SIGMAS * np.sqrt(dof) for energy, dof in checks)


def _typical(powers: np.ndarray) -> float:
    """Return the mean of exponential powers, from their median."""
    return float(np.partition(powers, powers.size // 2)[powers.size // 2]) / np.log(2)


def _noise(stated: float | None, measured: float, dof: float) -> tuple[float, float]:
    if stated is not None:
        ratio = measured / stated
        if ratio < _NOISELESS or abs(np.log(ratio)) < _SIGMAS / np.sqrt(dof):
            return max(stated, _NOISE_FLOOR), np.inf
    return max(measured, _NOISE_FLOOR), dof
