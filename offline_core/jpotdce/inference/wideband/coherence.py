"""Joining the two stages, for each scatterer that kept its gain from one to the other.

The fit gives each stage a gain of its own. If the two are really one, the whole frame measures the
rate and the transmit side helps with the angle. So the evidence decides for each scatterer, and
the fit is then conditioned on the equality, to first order.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jpotdce.inference.wideband.fit import Fit
from jpotdce.inference.wideband.scatterers import power

# Prior probabilities: that Stage 2's burst has a phase of its own, that a scatterer's phase does,
# and that its magnitude fades as well.
_BURST_PHASE, _OWN_PHASE, _FADING = 0.03, 0.02, 0.05
# A gap of this many stages is long: rates that turn once more across it are hard to tell apart...
_LONG_GAP = 3.0
# ...so it is bridged only if the stages foretell the phase across it within this many radians.
_SURE_PHASE = 0.25
# Neighbours that raise a gain's variance this many times cannot be moved one at a time.
_ENTANGLED = 3.0


class Joined(NamedTuple):
    places: np.ndarray  # (K, 3)
    variances: np.ndarray  # (K, 3)
    gains: np.ndarray  # (K,): the expected gain at the last pilot
    evidence: np.ndarray  # (K,): log odds that the stages' agreement adds against noise


def join_stages(fit: Fit) -> Joined:
    count, light = fit.scatterers.total, fit.light**2
    places = fit.scatterers.places[:, :3]
    variances = fit.covariance.diagonal().reshape(4, count).T[:, :3]
    magnitudes = np.sqrt(power(fit.amplitudes).sum(axis=0) / light.sum(axis=0))
    if len(light) == 1 or not count:
        return Joined(places, variances, fit.gains[-1], np.zeros(count))

    ratio, noise, spread, across = _gain_ratio(fit, magnitudes)
    steady, coherent = _likelihood_ratios(fit, ratio, noise, spread)
    chance, evidence = _chance_of_coherence(steady, coherent)
    chance = chance * (fit.variances.max(axis=0) < _ENTANGLED)
    if np.ptp(fit.cube.times) > _LONG_GAP + 1:
        chance = chance * (spread[:, 1, 1] < _SURE_PHASE**2)

    weights = across @ np.linalg.inv(spread)
    shift = -(weights @ ratio[:, :, None])[:, :, 0]
    narrowing, share = np.sum(weights * across, axis=2), chance[:, None]
    variances = variances - share * narrowing + share * (1 - share) * shift**2
    gains = _last_gains(fit, magnitudes, share * shift, chance)
    return Joined(places + share * shift, np.abs(variances), gains, evidence)


def _gain_ratio(fit: Fit, magnitudes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the log of Stage 2's gain over Stage 1's as (K, 2) real and imaginary parts; their
    variance with the places held; their (K, 2, 2) covariance; and that with the (K, 3) places."""
    count, amplitudes = fit.scatterers.total, fit.amplitudes + 1e-100
    ratio = np.log(amplitudes[1] / fit.light[1] * fit.light[0] / amplitudes[0])
    # The geometric mean of what is heard and expected keeps this fair when a stage is dark.
    sureness = np.maximum(np.abs(amplitudes) * magnitudes * fit.light, 1e-6)
    noise = np.sum(fit.variances / (2 * sureness), axis=0)
    falls = fit.pull / amplitudes[:, :, None]
    slopes = np.stack([(falls[0] - falls[1]).real, (falls[0] - falls[1]).imag], axis=1)
    with_places = slopes @ fit.covariance
    spread = with_places @ slopes.transpose(0, 2, 1) + noise[:, None, None] * np.eye(2)
    spread += 1e-9 * np.trace(spread, axis1=1, axis2=2)[:, None, None] * np.eye(2)
    own = np.arange(count)
    across = with_places.reshape(count, 2, 4, count)[own, :, :3, own].transpose(0, 2, 1)
    return np.stack([ratio.real, ratio.imag], axis=1), noise, spread, across


def _likelihood_ratios(
    fit: Fit, ratio: np.ndarray, noise: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How much likelier the split of each echo between the stages is than a random split, if its
    magnitude is steady, and if its phase is too. Noise splits at random, and so does fading."""
    snr = np.maximum(fit.snr, 1.0)
    heard, lit = np.arctan2(*np.abs(fit.amplitudes[::-1])), np.arctan2(*fit.light[::-1])
    sharpness = noise / spread[:, 0, 0]
    steady = snr * np.sqrt(sharpness) * np.exp(-snr * sharpness * np.sin(heard - lit) ** 2)
    steady *= special.i0e(snr * np.sin(2 * heard) * np.sin(2 * lit) / 2)
    if fit.cube.rate_cells == 1:  # any phase may be motion that no stage measures
        return steady, np.zeros(snr.size)
    phase = ratio[:, 1] - ratio[:, 0] * spread[:, 0, 1] / spread[:, 0, 0]
    variance = spread[:, 1, 1] - spread[:, 0, 1] ** 2 / spread[:, 0, 0]
    fringes = phase + 2 * np.pi * np.arange(-1, 2)[:, None]
    densities = np.sqrt(2 * np.pi / variance) * np.exp(-(fringes**2) / (2 * variance))
    return steady, steady * densities


def _chance_of_coherence(steady: np.ndarray, fringes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability that each is coherent on its nearest fringe, and the log evidence."""
    apart = _FADING + (1 - _FADING) * steady
    if fringes.ndim == 1:
        return fringes, np.log(apart)
    kept = (1 - _FADING) * (1 - _OWN_PHASE)
    # Fringes beyond the three that were summed make up the rest of an even spread.
    total = np.maximum(fringes.sum(axis=0), np.where(fringes[0] > fringes[1] / 50, steady, 0))
    together = _FADING + (1 - _FADING) * _OWN_PHASE * steady + kept * total
    one_burst = special.expit(np.log(together / apart).sum() - special.logit(_BURST_PHASE))
    evidence = np.log(one_burst * together + (1 - one_burst) * apart)
    return one_burst * kept * fringes[1] / together, evidence


def _last_gains(
    fit: Fit, magnitudes: np.ndarray, shifts: np.ndarray, chance: np.ndarray
) -> np.ndarray:
    """Return the gains that go with the shifted places: both stages', or else Stage 2's alone."""
    count, own = fit.scatterers.total, np.arange(fit.scatterers.total)
    pull = fit.pull.reshape(2, count, 4, count)[:, own, :3, own]
    falls = (pull * shifts[:, None]).sum(axis=2).T / (fit.amplitudes + 1e-100)
    gains = fit.gains * np.exp(-np.clip(falls.real, -1, 1) - 1j * falls.imag)
    light = fit.light**2 / fit.variances
    pooled = np.sum(gains * light, axis=0) / light.sum(axis=0)
    expected = magnitudes**2 * light[1]
    return chance * pooled + (1 - chance) * gains[1] * expected / (expected + 1)
