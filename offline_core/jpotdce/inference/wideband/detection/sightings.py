"""Stage 1's answer when Stage 2 will follow: only as much as aiming the next pilots needs."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import CRAMER_RAO
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.inference.wideband.search.admission import new_peaks
from jpotdce.inference.wideband.search.cfar import Threshold, snr_of_noise_peaks
from jpotdce.inference.wideband.search.matched_filter import matched_filter
from jpotdce.inference.wideband.search.memory import NO_MEMORY
from jpotdce.inference.wideband.search.pursuit import Effort, first_fit, pursue
from jpotdce.powers import power

# With no scatterers to start from, a short pursuit removes the strong echoes that hide the others.
_COLD_EFFORT = Effort(rounds=2, steps=2)
# A peak within this many cells of a fitted scatterer only shows that it has moved.
_MOVED_CELLS = 1.0


class Sightings(NamedTuple):
    """Targets at predicted places or at the matched filter's peaks, none of them refined.

    Attributes:
        fit: of those that were predicted.
        spectrum: the matched filter on what they leave.
        places, variances: (N, 3), in cells. The variances are the Cramer-Rao bound.
        probabilities: that each is more than noise.
        magnitudes: of each one's gain, with the pilot's beam.
    """

    fit: Fit
    spectrum: np.ndarray
    places: np.ndarray
    variances: np.ndarray
    snr: np.ndarray
    probabilities: np.ndarray
    magnitudes: np.ndarray


def sight(cube: Cube, start: Scatterers, false_alarm_rate: float) -> Sightings:
    """Find Stage 1's targets: fit the gains at the places of `start`, and search the rest once."""
    fit = (
        first_fit(cube, start) if start.total else pursue(cube, start, NO_MEMORY, _COLD_EFFORT).fit
    )
    least_snr = snr_of_noise_peaks(cube, fit.background.noise_dof, false_alarm_rate)
    spectrum, known = matched_filter(fit), fit.scatterers.places[:, :3]
    peaks = new_peaks(fit, spectrum, Threshold(cube, NO_MEMORY, least_snr), known, _MOVED_CELLS)[0]
    places, snr = np.vstack([known, peaks.places]), np.append(fit.lone_snr, peaks.snr)
    powers = power(fit.scatterers.gains).mean(axis=1), peaks.snr * fit.background.noise / cube.size
    seen = snr > least_snr
    snr, magnitudes = snr[seen], np.sqrt(np.concatenate(powers)[seen])
    variances, odds_against = np.outer(1 / snr, [CRAMER_RAO] * 3), np.exp(least_snr - snr)
    return Sightings(
        fit, spectrum, places[seen], variances, snr, 1 / (1 + odds_against), magnitudes
    )
