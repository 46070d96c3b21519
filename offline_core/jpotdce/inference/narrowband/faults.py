"""Finding a narrowband frame's faults, and withholding the false targets that they cause.

`targets` is the radar's table of scatterers, as in `report.py`. A target is withheld by setting its
probability to zero, in place.
"""

import math
from dataclasses import replace

import numpy as np

from jpotdce.health import catalogue
from jpotdce.health.figures import FitFigures
from jpotdce.inference.measurements import DOF_PER_SCATTERER, Measurements
from jpotdce.inference.narrowband.clipping import clipped_share, withhold_products
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.noise import USABLE_ERROR
from jpotdce.inference.narrowband.model.points import FADING, POSITION
from jpotdce.inference.narrowband.search.result import SearchResult
from jpotdce.inference.report import CENTRE, CHANCE, GAIN_IMAG, GAIN_REAL
from jpotdce.model.estimate import Caveat
from jpotdce.model.observation import Observation

# The array's errors are reported once they make up this share of the noise.
_REPORTED_ERROR_SHARE = 0.5
# A warning needs twice the stated noise, a usable array's errors, and so many deviations on top.
_SIGMAS = 3.0
# Targets in this share of the resolution cells could stand for any echo at all.
_FULL_SHARE = 0.75
# Fewer targets than this are never taken for a swarm, however small the array.
_LEAST_SWARM = 8
# A target stands out from such a swarm by this factor over its median.
_OVER_SWARM = 4.0
# This many echoes that do not follow the pilots are more than a fast mover or two.
_LEAST_INCOHERENT = 3
# Fading echoes within this distance belong to one row.
_ROW_CELLS = 3.0
# Such an echo's fades have this share of its steady energy, which also fits some of any noise.
_FADED_SHARE = 0.3
# A lone echo may be interference if its fades have this share of its steady energy...
_STRAY_SHARE = 0.5
# ...and this SNR in one pilot, which noise does not give...
_STRAY_SNR = 20.0
# ...and it has no neighbour this near: two unresolved echoes also change with the beam.
_ALONE_CELLS = 1.5
# A user whose paths leave this many times less than the echoes do shows that the array is sound.
_CLEARING_RATIO = 4.0
# That takes so many antennas beyond those that its paths could fit in any case.
_SPARE_ANTENNAS = 8
# A residual under this share of the echoes is rounding: a simulation with no noise repeats values.
_NOISE_FREE_SHARE = 1e-10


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
    return whole, int(kept[:early].sum()), (catalogue.LOST,)


def fit_figures(data: Measurements, groups: list[SearchResult]) -> FitFigures:
    """Measure how well the targets explain the echoes.

    The radar is the first channel of the first of the `groups`.
    """
    found = groups[0]
    misfit = found.unexplained / data.noise[0] if data.noise_dof[0] > 0 else None
    erring = found.error_share > _REPORTED_ERROR_SHARE and not _users_clear_the_array(data, groups)
    return FitFigures.of(misfit, found.error[0] if erring else None)


def _users_clear_the_array(data: Measurements, groups: list[SearchResult]) -> bool:
    """Return whether a user's uplink fits so well that the array cannot be at fault.

    Errors of the receive chains would bend a user's waves just as much as the echoes.
    """
    left = np.concatenate([each.thermal + each.error for each in groups])
    paths = np.concatenate([each.active.sum(axis=1) for each in groups])
    decisive = data.live.sum() - 2 * paths >= _SPARE_ANTENNAS
    return bool(np.any((decisive & (_CLEARING_RATIO * left < min(groups[0].error[0], 1)))[1:]))


def withhold_clipping_products(
    pilots: np.ndarray, echoes: np.ndarray, found: SearchResult, targets: np.ndarray
) -> tuple[Caveat, ...]:
    """If the echoes are clipped, warn, and withhold the `targets` that clipping may have made."""
    if found.unexplained < _NOISE_FREE_SHARE or not (share := clipped_share(echoes)):
        return ()
    withhold_products(targets, pilots, share)
    return (catalogue.CLIPPED,)


def interference_caveats(frame: Frame, found: SearchResult) -> tuple[Caveat, ...]:
    """Warn of one loud signal that comes whatever is sent, as a jammer's does."""
    fading, positions = found.points[:, FADING], found.points[:, POSITION]
    if not np.count_nonzero(loud := fading > _STRAY_SNR * found.thermal[0]):
        return ()
    stray = loud & (frame.last_row.size * fading > _STRAY_SHARE * np.abs(found.gains[0]) ** 2)
    near = np.abs(positions[stray, None] - positions[found.active[0]]) < _ALONE_CELLS
    return (catalogue.INTERFERENCE,) if np.any(near.sum(axis=1) == 1) else ()


def withhold_swarms(frame: Frame, found: SearchResult, targets: np.ndarray) -> tuple[Caveat, ...]:
    """Withhold `targets` that only stand for a background, and warn if there is such a one."""
    caveats = _withhold_crowd(frame.data, targets)
    return (
        caveats + _withhold_incoherent(frame.last_row.size, found, targets)
        if frame.may_move
        else caveats
    )


def _withhold_crowd(data: Measurements, targets: np.ndarray) -> tuple[Caveat, ...]:
    """Where targets fill the cells, withhold all but those that stand out from their median.

    This is an order-statistic CFAR (Rohling, 1983) on the fitted powers.
    """
    full = max(_FULL_SHARE * 2 * data.reach, _LEAST_SWARM)
    if len(targets) < full or np.count_nonzero(listed := targets[:, CHANCE] > 0) < full:
        return ()
    power = targets[:, GAIN_REAL] ** 2 + targets[:, GAIN_IMAG] ** 2
    targets[power < _OVER_SWARM * np.median(power[listed]), CHANCE] = 0
    return (catalogue.CROWDED_ANGLES,)


def _withhold_incoherent(
    pilots: int, found: SearchResult, targets: np.ndarray
) -> tuple[Caveat, ...]:
    """Withhold all but the peak of each row of fading echoes.

    Noise that comes from a sector of angles is fitted by such a row.
    """
    fades, steady = pilots * found.points[:, FADING], np.abs(found.gains[0]) ** 2
    faded = fades > _FADED_SHARE * steady
    # In a cluster that fades slowly, a few echoes are in a null while their neighbours are steady.
    row = np.abs(found.points[:, POSITION, None] - found.points[:, POSITION]) < _ROW_CELLS
    if np.count_nonzero(faded & (row @ fades > _FADED_SHARE * (row @ steady))) < _LEAST_INCOHERENT:
        return ()
    centres = targets[:, CENTRE, None]
    among = (np.abs(centres - found.points[faded, POSITION]) < _ROW_CELLS).sum(axis=1) > 1
    power = np.hypot(targets[:, GAIN_REAL], targets[:, GAIN_IMAG]) * (targets[:, CHANCE] > 0)
    peak = np.max(power * (np.abs(centres - centres.T) < _ROW_CELLS), axis=1)
    targets[among & (power < peak), CHANCE] = 0
    return (catalogue.INCOHERENT_ECHOES,)


def misfit_caveats(data: Measurements, found: SearchResult) -> tuple[Caveat, ...]:
    """Warn if the residual is significantly more than noise and a usable array's errors.

    With no noise power to go by, what the fit took for thermal noise stands in for it.
    """
    noise = data.noise[0] if data.noise_dof[0] > 0 else found.thermal[0]
    excess = found.unexplained / (2 * noise + USABLE_ERROR)
    if excess < 1:
        return ()
    dof = max(
        data.first_row[1] * data.live.size - DOF_PER_SCATTERER * np.count_nonzero(found.active[0]),
        0.5,
    )
    return (
        (catalogue.UNEXPLAINED,) if math.sqrt(excess) > 1 + _SIGMAS / (2 * math.sqrt(dof)) else ()
    )
