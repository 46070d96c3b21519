"""From a fit to what can be said of each scatterer: whether it is real, where, and how surely."""

from dataclasses import dataclass, replace

import numpy as np

from jpotdce.inference.wideband.coherence import join_stages
from jpotdce.inference.wideband.cube import Cube, wrapped
from jpotdce.inference.wideband.fit import Fit
from jpotdce.inference.wideband.joint import Angles
from jpotdce.inference.wideband.misfit import judge_misfit
from jpotdce.inference.wideband.pursuit import pursue
from jpotdce.inference.wideband.scatterers import ANGLE, Scatterers, power
from jpotdce.inference.wideband.search import noise_peaks

# Scatterers' SNRs are taken to spread evenly in decibels over this many nepers (30 dB).
_SNR_SPREAD = 7.0
# One that is this strong is taken as real when counting how many there are.
_SURE_PEAKS = 0.01


@dataclass(frozen=True, eq=False)
class Findings:
    """A row for each fitted scatterer.

    Attributes:
        spectrum: the matched filter on the residual, by rate, angle and delay.
        points: (K, 3), each one's place in cells.
        gains: of each at the last pilot, on the echoes as `factors` gives them.
        places, variances: (K, 3), to report: of a whole body, and with what the uplink adds.
        strengths: the gains to report: of a whole body, with its magnitude over the whole frame.
        peaks: how many peaks as convincing as each a frame of noise has.
        odds: that each is more than noise.
        listed: whether each is a body's strongest scatterer, and neither misfit nor a ghost.
        unexplained: the mean power of a sample that is not in the listed bodies' echoes.
    """

    fit: Fit
    spectrum: np.ndarray
    points: np.ndarray
    gains: np.ndarray
    places: np.ndarray
    variances: np.ndarray
    strengths: np.ndarray
    peaks: np.ndarray
    odds: np.ndarray
    listed: np.ndarray
    unexplained: float
    array_error: float | None

    @property
    def probabilities(self) -> np.ndarray:
        return self.odds / (1 + self.odds)

    def angles(self) -> Angles:
        rows = self.listed
        return Angles(self.places[rows, ANGLE], self.variances[rows, ANGLE], self.odds[rows])

    def with_angles(self, angles: Angles) -> "Findings":
        places, variances, odds = self.places.copy(), self.variances.copy(), self.odds.copy()
        rows = self.listed
        places[rows, ANGLE], variances[rows, ANGLE], odds[rows] = angles
        return replace(self, places=places, variances=variances, odds=odds)


def find(cube: Cube, start: Scatterers) -> Findings:
    fit, spectrum = pursue(cube, start)
    joined, misfit = join_stages(fit), judge_misfit(fit)
    members = misfit.body == np.arange(misfit.body.size)[:, None]
    snr = np.maximum(np.maximum(members @ fit.snr, fit.snr), 1)
    peaks = noise_peaks(cube, fit.background, snr) * np.exp(-joined.evidence) + 1e-100
    crowd = 1 + np.count_nonzero((peaks < _SURE_PEAKS) & ~misfit.false)
    odds = crowd / (_SNR_SPREAD * snr) / peaks

    places, variances, magnitudes = _bodies(fit, members, joined.places, joined.variances)
    spurious = (misfit.false | fit.scatterers.ghosts)[misfit.body]
    return Findings(
        fit,
        spectrum,
        joined.places,
        joined.gains,
        places,
        variances * misfit.levels.T,
        magnitudes * np.exp(1j * np.angle(joined.gains)),
        peaks,
        odds,
        members.diagonal() & ~spurious,
        _unexplained(fit, spurious),
        misfit.array_error,
    )


def _bodies(
    fit: Fit, members: np.ndarray, places: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each body's strongest scatterer the centre, spread and gain of all its members."""
    members = members | np.eye(len(members), dtype=bool)
    weights = members * (power(fit.amplitudes).sum(axis=0) + 1e-100)
    weights = (weights / weights.sum(axis=1, keepdims=True))[:, :, None]
    offsets = wrapped(places - places[:, None], fit.cube.periods)
    centre = np.sum(weights * offsets, axis=1)
    spread = np.sum(weights * (offsets - centre[:, None]) ** 2, axis=1)
    light = power(fit.parts.over_pilots).sum(axis=0) + 1e-200
    energies = np.sum(members @ _gram(fit) * members, axis=1)
    return places + centre, variances + spread, np.sqrt(np.abs(energies) / light)


def _gram(fit: Fit) -> np.ndarray:
    """Return the real part of the fitted echoes' inner products."""
    vectors = fit.over_pilots, fit.parts.over_subcarriers, fit.parts.over_antennas
    return np.prod([each.conj().T @ each for each in vectors], axis=0).real


def _unexplained(fit: Fit, spurious: np.ndarray) -> float:
    cube, genuine = fit.cube, np.count_nonzero(~spurious)
    energy = np.vdot(fit.residual, fit.residual).real + _gram(fit)[spurious][:, spurious].sum()
    return float(energy / max(cube.size - genuine * (len(cube.stages) + 1.5), 1.0))
