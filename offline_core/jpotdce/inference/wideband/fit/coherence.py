"""Joining the two stages, for each scatterer that kept its gain from one to the other.

The fit gives each stage a gain of its own. If the two are really one, the whole frame measures the
rate and the transmit side helps with the angle. The evidence decides for each scatterer.
"""

import numpy as np
from scipy import special

from jpotdce.inference.wideband.echo.points import COLUMNS, stage_factors
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.posterior import Posterior
from jpotdce.powers import power

# The prior probability that Stage 2's whole burst has a phase of its own, as after a retune.
_BURST_PHASE_PROBABILITY = 0.03
# That one scatterer's phase jumps between the stages.
_OWN_PHASE_PROBABILITY = 0.02
# That its magnitude changes as well.
_FADING_PROBABILITY = 0.05
# A gap of this many stages is long: rates that turn once more across it are hard to tell apart...
_LONG_GAP_STAGES = 3.0
# ...so it is bridged only if the stages foretell the phase across it within this many radians.
_SURE_PHASE_RADIANS = 0.25
# The step of the finite differences that give the slopes.
_STEP_CELLS = 1e-3
# If the next fringe is this many times less likely than the nearest, those beyond count for
# nothing.
_NEGLIGIBLE_FRINGE = 50


def join_stages(fit: Fit, posterior: Posterior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Condition each scatterer's posterior on one gain for both stages, where that is likely.

    Return each one's gain as the last stage met it, the (K, S) `stage_factors`, and the log odds
    that the stages' agreement adds against noise.
    """
    count, factors = fit.scatterers.total, stage_factors(fit.cube, posterior.places).T + 1e-30
    if len(fit.cube.stages) == 1 or not count:
        return posterior.gains[:, -1] / factors[:, -1], factors, np.zeros(count)
    amplitudes = np.abs(posterior.gains) * np.sqrt(fit.energies)
    illumination = np.abs(factors) * np.sqrt(fit.energies)
    inflation = 2 * fit.energies / np.abs(np.einsum("kii->ki", fit.gain_precisions))[:, ::2]
    # The geometric mean of the measured and the expected amplitude keeps the ratio fair when a
    # stage's pilot hardly illuminates the scatterer.
    expected = (
        illumination
        * (np.linalg.norm(amplitudes, axis=1) / np.linalg.norm(illumination, axis=1))[:, None]
    )
    snr_by_stage = np.maximum(amplitudes * expected, 1e-6)
    gains = np.sqrt(snr_by_stage / fit.energies) * np.exp(1j * np.angle(posterior.gains))

    own = (posterior.gains + 1e-30) / factors
    ratio, slopes = np.log(own[:, 1] / own[:, 0]), _slopes_of_ratio(fit, posterior, gains, factors)
    spread = (
        np.einsum("aki,kij,bkj->abk", slopes, posterior.covariance, slopes)
        + 1e-30 * np.eye(2)[..., None]
    )
    held = np.minimum(np.sum(inflation / (2 * snr_by_stage), axis=1) / spread[0, 0], 1)
    steady = _steadiness(np.maximum(fit.snr, 1.0), amplitudes, illumination, held)
    phase = ratio.imag - ratio.real * spread[0, 1] / spread[0, 0]
    variance = np.abs(spread[1, 1] - spread[0, 1] ** 2 / spread[0, 0]) + 1e-30
    if fit.cube.times.span == 1:  # any phase may be motion that no stage measures
        chance, evidence = (
            np.zeros(count),
            np.log(_FADING_PROBABILITY + (1 - _FADING_PROBABILITY) * steady),
        )
    else:
        chance, evidence = _chance_of_coherence(steady, phase, variance)
    chance *= posterior.isolated
    if np.ptp(fit.cube.stage_times) > _LONG_GAP_STAGES:
        chance *= spread[1, 1] < _SURE_PHASE_RADIANS**2

    before = posterior.mean.copy()
    posterior.condition(slopes[0], -ratio.real[:, None], chance[:, None])
    left = ratio.imag + np.sum(slopes[1] * (posterior.mean - before), axis=1)
    posterior.condition(slopes[1], -left[:, None], chance[:, None])
    factors = stage_factors(fit.cube, posterior.places).T + 1e-30
    matched, weights = fit.scatterers.gains * factors.conj(), fit.energies / inflation
    pooled = np.sum(matched * weights, axis=1) / np.sum(power(factors) * weights, axis=1)
    last = posterior.gains[:, 1] / factors[:, 1] * (1 - 1 / (1 + expected[:, 1] ** 2))
    return chance * pooled + (1 - chance) * last, factors, evidence


def _slopes_of_ratio(
    fit: Fit, posterior: Posterior, gains: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """Return (2, K, C): the slopes of the real and imaginary part of `log(gain 2 / gain 1)`."""
    stepped = posterior.places[:, None] + _STEP_CELLS * np.eye(COLUMNS)
    moved = stage_factors(fit.cube, stepped.reshape(-1, COLUMNS)).reshape(2, -1, COLUMNS) + 1e-30
    changes = np.log(moved / factors.T[:, :, None]) / _STEP_CELLS
    by_gain = (np.array([-1, 1]) / gains)[:, :, None] * np.array([1, 1j])
    slopes = np.hstack([changes[0] - changes[1], by_gain.reshape(len(gains), -1)])
    return np.array([slopes.real, slopes.imag])


def _steadiness(
    snr: np.ndarray, amplitudes: np.ndarray, illumination: np.ndarray, sharpness: np.ndarray
) -> np.ndarray:
    """Return the likelihood ratio that each echo's magnitude is steady from stage to stage.

    A steady echo's energy divides between the stages as its `illumination` does, while noise and
    fading divide at random. Each division is an angle, the arctangent of two amplitudes. The Bessel
    function comes of integrating over the unknown phase between the stages.
    """
    measured, expected = np.arctan2(*amplitudes.T), np.arctan2(*illumination.T)
    steady = snr * np.sqrt(sharpness) * np.exp(-snr * sharpness * np.sin(measured - expected) ** 2)
    return steady * special.i0e(snr * np.sin(2 * measured) * np.sin(2 * expected) / 2)


def _chance_of_coherence(
    steady: np.ndarray, phase: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability that each is coherent on its nearest fringe, and the log evidence.

    `phase` is what the fitted rate leaves of the phase between the stages, and has this `variance`.
    It is known only up to whole turns, each of which is a fringe. `steady` is `_steadiness`.
    """
    turns = phase + 2 * np.pi * np.arange(-1, 2)[:, None]
    fringes = steady * np.sqrt(2 * np.pi / variance) * np.exp(-(turns**2) / (2 * variance))
    apart, kept = (
        _FADING_PROBABILITY + (1 - _FADING_PROBABILITY) * steady,
        (1 - _FADING_PROBABILITY) * (1 - _OWN_PHASE_PROBABILITY),
    )
    # Fringes beyond the three that were summed make up the rest of an even spread.
    total = np.maximum(
        fringes.sum(axis=0), np.where(fringes[0] > fringes[1] / _NEGLIGIBLE_FRINGE, steady, 0)
    )
    together = (
        _FADING_PROBABILITY
        + (1 - _FADING_PROBABILITY) * _OWN_PHASE_PROBABILITY * steady
        + kept * total
    )
    one_burst = special.expit(
        np.log(together / apart).sum() - special.logit(_BURST_PHASE_PROBABILITY)
    )
    evidence = np.log(one_burst * together + (1 - one_burst) * apart)
    return one_burst * kept * fringes[1] / together, evidence
