"""What is wrong with a narrowband frame: lost samples, and energy that nothing explains."""

import math
from dataclasses import replace

import numpy as np

from jpotdce.inference.measurements import Measurements
from jpotdce.inference.narrowband.clipping import CLIPPED, clipped_share, withhold_products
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
# A lone echo is suspect if its fades have this share of its steady energy and this SNR in a row,
# and it has no neighbour this near: two unresolved echoes also change with the beam.
_STRAY, _STRAY_SNR, _ALONE_CELLS = 0.5, 20.0, 1.5
# A user whose paths leave this many times less than the echoes do shows that the array is sound,
# if there are so many antennas beyond those that its paths could fit in any case.
_CLEARED, _SPARE_ANTENNAS = 4.0, 8
# A residual under this share of the echoes is rounding: a simulation with no noise repeats values.
_NOISE_FREE = 1e-10

# The texts hold no figures, so that Python says each once.
_LOST = Caveat("lost", "Some echoes are exactly zero. They are taken for lost, and left out.")
_UNEXPLAINED = Caveat(
    "unexplained",
    "The targets leave much of the echoes unexplained, so weaker ones may be missed. "
    "There may be more scatterers than the array can resolve. If not, look for leakage, "
    "interference, clipping, a stale calibration or a wrong noise power.",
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
INTERFERENCE = Caveat(
    "interference",
    "A target's echo does not follow the pilots. It may be somebody else's signal, or else it "
    "fades or moves too fast.",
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


def fit_figures(data: Measurements, groups: list[SearchResult]) -> dict[str, float]:
    """Return the `Estimate`'s `misfit_db` and `array_error_db`, where they are known.

    The radar is the first channel of the first of the `groups`.
    """
    figures, found = {}, groups[0]
    if data.noise_dof[0] > 0:
        figures["misfit_db"] = 10 * math.log10(found.unexplained / data.noise[0] + 1e-30)
    if found.error_share > _CLEAR_ERROR and not _users_clear_the_array(data, groups):
        figures["array_error_db"] = 10 * math.log10(found.error[0])
    return figures


def _users_clear_the_array(data: Measurements, groups: list[SearchResult]) -> bool:
    """Errors of the receive chains would bend a user's waves just as much as the echoes."""
    left = np.concatenate([each.thermal + each.error for each in groups])
    paths = np.concatenate([each.active.sum(axis=1) for each in groups])
    telling = data.live.sum() - 2 * paths >= _SPARE_ANTENNAS
    return bool(np.any((telling & (_CLEARED * left < min(groups[0].error[0], 1)))[1:]))


def thin_products(
    pilots: np.ndarray, echoes: np.ndarray, found: SearchResult, targets: np.ndarray
) -> tuple[Caveat, ...]:
    """If the echoes are clipped, warn, and withhold the `targets` that clipping may have made."""
    if found.unexplained < _NOISE_FREE or not (share := clipped_share(echoes)):
        return ()
    withhold_products(targets, pilots, share)
    return (CLIPPED,)


def stray_caveats(frame: Frame, found: SearchResult) -> tuple[Caveat, ...]:
    """Warn of one loud signal that comes whatever is sent, as a jammer's does."""
    fading, positions = found.points[:, FADING], found.points[:, POSITION]
    if not np.count_nonzero(loud := fading > _STRAY_SNR * found.thermal[0]):
        return ()
    stray = loud & (frame.last_row.size * fading > _STRAY * np.abs(found.gains[0]) ** 2)
    near = np.abs(positions[stray, None] - positions[found.active[0]]) < _ALONE_CELLS
    return (INTERFERENCE,) if np.any(near.sum(axis=1) == 1) else ()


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
    fades, steady = pilots * found.points[:, FADING], np.abs(found.gains[0]) ** 2
    faded = fades > _FADED * steady
    # In a cluster that fades slowly, a few echoes are in a null while their neighbours are steady.
    row = np.abs(found.points[:, POSITION, None] - found.points[:, POSITION]) < _ROW_CELLS
    if np.count_nonzero(faded & (row @ fades > _FADED * (row @ steady))) < _LEAST_INCOHERENT:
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
