"""From a fit to what can be said of each scatterer: whether it is real, where, and how surely."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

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
# Where there are many scatterers a faint peak is likelier to be one more. So the false alarm rate
# is spent in full in a frame with `_MANY`, and a sparse one is treated as if it had `_FEW` more.
_MANY, _FEW = 18, 3
# Within what distance in angle, delay and rate scatterers keep company: targets as a share of the
# axis, and paths in cells. Some keep none.
_TARGET_COMPANY = np.array([np.inf, 0.1, 0.1])
_PATH_COMPANY_CELLS = np.array([3.0, 3.0, np.inf])
_FLAT_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Findings:
    """A row for each fitted scatterer.

    Attributes:
        spectrum: the matched filter's output in the last round, by rate, angle and delay.
        points: (K, 3), each one's place in cells.
        gains: of each at the last pilot, on the echoes as `factors` gives them.
        places, variances: (K, 3), to report: of a whole body, and with what the uplink adds.
        strengths: the gains to report: of a whole body, with its magnitude over the whole frame.
        odds: that each is more than noise.
        crowd: how many are surely there, and one more.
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
    odds: np.ndarray
    crowd: int
    listed: np.ndarray
    unexplained: float
    array_error: float | None

    @property
    def probabilities(self) -> np.ndarray:
        return self.odds / (1 + self.odds)

    def detected(self, false_alarm_rate: float) -> np.ndarray:
        """Return which to report. Each of them is likelier than not at the default rate."""
        snr = np.maximum(self.fit.snr, 1)
        peaks = self.crowd / (_SNR_SPREAD * snr) / self.odds
        return self.listed & (peaks < false_alarm_rate * (self.crowd + _FEW) / (_MANY + _FEW))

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
    sure = (peaks < _SURE_PEAKS) & ~misfit.false
    crowd = 1 + int(sure.sum())
    leaders = sure | (snr == snr.max(initial=0))
    odds = crowd * _company(cube, joined.places, leaders) / (_SNR_SPREAD * snr) / peaks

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
        odds,
        crowd,
        members.diagonal() & ~spurious,
        _unexplained(fit, spurious),
        misfit.array_error,
    )


def _company(cube: Cube, places: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """Return how much likelier than elsewhere a scatterer is at each place, given the `leaders`.

    A scene fills only part of the ranges and rates that a frame can tell apart, and a user's paths
    come close together. Along each axis the prior mixes a flat one with the leaders' spread.
    """
    widths = _TARGET_COMPANY * cube.periods if cube.is_radar else _PATH_COMPANY_CELLS
    sharpness = np.where(cube.periods > 1, (cube.periods / (2 * np.pi * widths)) ** 2, 0)
    turns = (places[:, None] - places) / cube.periods
    near = np.exp(sharpness * (np.cos(2 * np.pi * turns) - 1)) / special.i0e(sharpness)
    others = (leaders & ~np.eye(leaders.size, dtype=bool))[:, :, None]
    flat = _FEW if cube.is_radar else 1e-9
    density = (np.sum(near * others, axis=1) + flat) / (others.sum(axis=1) + flat)
    return np.prod(_FLAT_SHARE + (1 - _FLAT_SHARE) * density, axis=1)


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
    energies = np.sum(members @ fit.overlaps * members, axis=1)
    return places + centre, variances + spread, np.sqrt(np.abs(energies) / light)


def _unexplained(fit: Fit, spurious: np.ndarray) -> float:
    cube, genuine = fit.cube, np.count_nonzero(~spurious)
    energy = np.vdot(fit.residual, fit.residual).real + fit.overlaps[spurious][:, spurious].sum()
    return float(energy / max(cube.size - genuine * (len(cube.stages) + 1.5), 1.0))
