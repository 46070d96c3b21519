"""What is wrong with a narrowband frame: lost samples, and energy that nothing explains."""

import math
from dataclasses import replace

import numpy as np

from jpotdce.inference.measurements import Measurements
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.noise import USABLE_ERROR
from jpotdce.inference.narrowband.model.points import FADING, POSITION
from jpotdce.inference.narrowband.search.result import SearchResult
from jpotdce.inference.report import CENTRE, CHANCE, GAIN_IMAG, GAIN_REAL
from jpotdce.model.estimate import Caveat
from jpotdce.model.observation import Observation

# The array's errors are reported once they make up this share of the noise.
_CLEAR_ERROR = 0.5
# A warning needs twice the stated noise, a usable array's errors, and so many deviations on top.
_SIGMAS = 3.0
# Targets in this share of the cells, and at least so many, could stand for any echo at all.
_FULL_SHARE, _LEAST_SWARM = 0.75, 8
# A target stands out from such a swarm by this factor over its median.
_OVER_SWARM = 4.0
# This many echoes that do not follow the pilots are more than a fast mover or two.
_LEAST_INCOHERENT, _ROW_CELLS = 3, 3.0
# Such an echo's fades have this share of its steady energy, which also fits some of any noise.
_FADED = 0.3

# The texts hold no figures, so that Python says each once.
_LOST = Caveat("lost", "Some echoes are exactly zero. They are taken for lost, and left out.")
_UNEXPLAINED = Caveat(
    "unexplained",
    "The targets leave much of the echoes unexplained, so weaker ones may be missed. "
    "Look for leakage, interference, clipping, a stale calibration or a wrong noise power.",
)
_CROWDED = Caveat(
    "crowded",
    "Echoes fill nearly every direction, so only targets that stand out from them are reported. "
    "Look for the transmitter's leak, or dense clutter.",
)
_INCOHERENT = Caveat(
    "incoherent",
    "Several targets' echoes do not follow the pilots. They may be interference, or move too fast.",
)


def without_gaps(
    observation: Observation, early: int
) -> tuple[Observation, int, tuple[Caveat, ...]]:
    """Leave out pilots whose echo is all zeros, and then antennas with a zero, if most are left.

    Also return how many of the first `early` pilots remain, and a warning.
    """
    pilots, echoes = observation.pilots, observation.echoes
    if pilots is None or echoes is None or echoes.all() or not echoes.any():
        return observation, early, ()
    kept, dead = echoes.any(axis=1), set(observation.dead_antennas)
    silent = dead | set(np.flatnonzero(~echoes[kept].all(axis=0)).tolist())
    if observation.antennas - len(silent) < max(observation.antennas / 2, 2):
        silent = dead
    if kept.all() and silent == dead:
        return observation, early, ()
    times_s = None if observation.times_s is None else observation.times_s[kept]
    rows = {"pilots": pilots[kept], "echoes": echoes[kept], "times_s": times_s}
    whole = replace(observation, **rows, dead_antennas=tuple(sorted(silent)))
    return whole, int(kept[:early].sum()), (_LOST,)


def fit_figures(data: Measurements, found: SearchResult) -> dict[str, float]:
    """Return the `Estimate`'s `misfit_db` and `array_error_db`, where they are known."""
    figures = {}
    if data.noise_dof[0] > 0:
        figures["misfit_db"] = 10 * math.log10(found.unexplained / data.noise[0] + 1e-30)
    if found.error_share > _CLEAR_ERROR:
        figures["array_error_db"] = 10 * math.log10(found.error[0])
    return figures


def thin_swarms(frame: Frame, found: SearchResult, targets: np.ndarray) -> tuple[Caveat, ...]:
    """Withhold `targets` that only stand for a background, and warn if there is such a one."""
    caveats = _thin_crowd(frame.data, targets)
    return (
        caveats + _thin_incoherent(frame.last_row.size, found, targets)
        if frame.may_move
        else caveats
    )


def _thin_crowd(data: Measurements, targets: np.ndarray) -> tuple[Caveat, ...]:
    """Where targets fill the cells they are the background: keep those that stand out from it.

    This is an order-statistic CFAR (Rohling, 1983) on the fitted powers.
    """
    full = max(_FULL_SHARE * 2 * data.reach, _LEAST_SWARM)
    if len(targets) < full or np.count_nonzero(listed := targets[:, CHANCE] > 0) < full:
        return ()
    power = targets[:, GAIN_REAL] ** 2 + targets[:, GAIN_IMAG] ** 2
    targets[power < _OVER_SWARM * np.median(power[listed]), CHANCE] = 0
    return (_CROWDED,)


def _thin_incoherent(pilots: int, found: SearchResult, targets: np.ndarray) -> tuple[Caveat, ...]:
    """Noise from a sector is fitted by a row of fading echoes. Report only the peak of each row."""
    faded = pilots * found.points[:, FADING] > _FADED * np.abs(found.gains[0]) ** 2
    if np.count_nonzero(faded) < _LEAST_INCOHERENT:
        return ()
    centres = targets[:, CENTRE, None]
    among = (np.abs(centres - found.points[faded, POSITION]) < _ROW_CELLS).sum(axis=1) > 1
    power = np.hypot(targets[:, GAIN_REAL], targets[:, GAIN_IMAG]) * (targets[:, CHANCE] > 0)
    peak = np.max(power * (np.abs(centres - centres.T) < _ROW_CELLS), axis=1)
    targets[among & (power < peak), CHANCE] = 0
    return (_INCOHERENT,)


def misfit_caveats(data: Measurements, found: SearchResult) -> tuple[Caveat, ...]:
    """With no noise power to go by, what the fit took for thermal noise stands in for it."""
    noise = data.noise[0] if data.noise_dof[0] > 0 else found.thermal[0]
    excess = found.unexplained / (2 * noise + USABLE_ERROR)
    if excess < 1:
        return ()
    dof = max(data.first_row[1] * data.live.size - 1.5 * np.count_nonzero(found.active[0]), 0.5)
    return (_UNEXPLAINED,) if math.sqrt(excess) > 1 + _SIGMAS / (2 * math.sqrt(dof)) else ()
