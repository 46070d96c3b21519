"""The channels that the findings imply, as posterior means."""

from dataclasses import replace

import numpy as np
from scipy import fft, special

from jpotdce.inference.wideband.cube import wrapped
from jpotdce.inference.wideband.findings import Findings
from jpotdce.inference.wideband.scatterers import ANGLE, DELAY, DETOUR, Factors, factors, power

# The noise, in noise powers, that fitting a gain, an angle and a delay takes into a path.
_NOISE_IN_A_PATH = 2.0
# A user who is heard at all has a path, so the highest peak is this much likelier to be one.
_FIRST_PATH_ODDS = 10.0
# Faint paths gather within this many cells of a found one, with about this SNR in a cell, which
# grows as this power of the found one's. The frame itself corrects the level.
_HALO_CELLS, _HALO_SNR, _HALO_GROWTH = 1.0, 0.12, 0.3
_EVERYWHERE_SNR = 1e-3
_SCALES, _SCALE_SPREAD = 3.0 ** np.arange(-4, 4), 1.5
# Most cells hold less than their expected power and a few far more.
_TAIL_POWERS, _TAIL_SHARES = np.array([0.3, 2.0, 16.0]), np.array([0.8, 0.18, 0.02])
_POINTS = 2  # to a cell


def radar_channel(findings: Findings) -> np.ndarray:
    """Return (F, M, M), as the last pilot met it."""
    cube, fit = findings.fit.cube, findings.fit
    places = np.column_stack([findings.points, fit.scatterers.places[:, DETOUR]])
    parts = _on_all_antennas(findings, places)
    gains = findings.gains * findings.probabilities * cube.gain_unit
    return (parts.over_antennas * (parts.over_subcarriers * gains)[:, None]) @ parts.leaving.T


def uplink_channel(findings: Findings) -> np.ndarray:
    """Return (F, M): the paths that were found, and what can be had of those too faint for that."""
    fit, cube = findings.fit, findings.fit.cube
    parts = _on_all_antennas(findings, fit.scatterers.places)
    odds = findings.odds * np.where(fit.snr == fit.snr.max(initial=0), _FIRST_PATH_ODDS, 1)
    trust = odds / (1 + odds) * np.maximum(1 - _NOISE_IN_A_PATH / fit.snr, 0)
    paths = (parts.over_subcarriers * (fit.over_pilots[0] * trust)) @ parts.over_antennas.T
    faint = _faint_paths(findings, (cube.samples[0] - paths) * cube.live)
    return (paths + faint) * cube.amplitude_unit


def _faint_paths(findings: Findings, left: np.ndarray) -> np.ndarray:
    """A Wiener filter over delay and angle, whose prior lies about the paths that were found."""
    (subcarriers, antennas), cube = left.shape, findings.fit.cube
    spectrum = fft.ifft2(left, (_POINTS * subcarriers, _POINTS * antennas), norm="forward")
    snr = power(spectrum) / (subcarriers * cube.live_count * findings.fit.background.noise)
    prior = _halo(findings)
    variances = np.multiply.outer(_TAIL_POWERS, _learnt_scale(prior, snr) * prior)
    gains = variances / (1 + variances)
    evidence = np.log(_TAIL_SHARES)[:, None, None] + gains * snr - np.log1p(variances)
    filtered = spectrum * np.sum(special.softmax(evidence, axis=0) * gains, axis=0)
    return fft.fft2(filtered, norm="forward")[:subcarriers, :antennas]


def _halo(findings: Findings) -> np.ndarray:
    """Return the expected SNR of faint paths in each cell of delay and angle, up to a scale."""
    shapes = []
    for axis in (DELAY, ANGLE):
        period = findings.fit.cube.periods[axis]
        grid = np.arange(_POINTS * period)[:, None] / _POINTS
        apart = wrapped(grid - findings.points[:, axis], period)
        shapes.append(1 / (1 + (apart / _HALO_CELLS) ** 2))
    weights = _HALO_SNR * findings.probabilities * findings.fit.snr**_HALO_GROWTH
    return (shapes[0] * weights) @ shapes[1].T + _EVERYWHERE_SNR


def _learnt_scale(prior: np.ndarray, snr: np.ndarray) -> float:
    """Return the posterior's geometric mean of the scale: small if the paths found are all."""
    variances = np.multiply.outer(_SCALES, prior.ravel())
    evidence = (variances / (1 + variances)) @ snr.ravel() - np.log1p(variances).sum(axis=1)
    logs = np.log(_SCALES)
    weights = special.softmax(evidence / _POINTS**2 - logs**2 / (2 * _SCALE_SPREAD**2))
    return float(np.exp(weights @ logs))


def _on_all_antennas(findings: Findings, places: np.ndarray) -> Factors:
    cube = findings.fit.cube
    whole = replace(cube, live=np.ones(cube.live.size))
    parts = factors(whole, findings.fit.scatterers._replace(places=places))
    return parts._replace(over_antennas=parts.over_antennas / np.sqrt(cube.live.mean()))
