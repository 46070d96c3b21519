"""Reporting one loud echo as one, where the fit has used several points for it.

No echo is quite the model's wave: a near one is stronger at the nearer end of the array, a mover's
angle changes between the stages, and the elements' gains slope. Once that misfit stands above the
noise, the fit explains it with a second point a fraction of a cell away. Those points are good for
the channel, but they are no second target.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.points import CURVATURE, POSITION
from jpotdce.inference.narrowband.model.wavefront import wavefronts
from jpotdce.inference.narrowband.search.result import SearchResult
from jpotdce.inference.report import CENTRE, CHANCE, GAIN_IMAG, GAIN_REAL, SPREAD
from jpotdce.powers import inner_product

# The share of an echo's energy by which it may differ from one wave: 0.2 dB and 1.3 degrees RMS.
_MISFIT_SHARE = 1e-3
# From this SNR on, such a misfit can pay for a point of its own.
_LOUD_SNR = 1 / _MISFIT_SHARE
# A misfit that is smooth across the array is fitted by points within this distance.
_REACH_CELLS = 0.75
# No misfit is taken to be more than this share of its echo, however near the source.
_MOST_SHARE = 0.02
_WITH_NOISE = 2.0  # by this factor noise may add to a faint ghost
# Each row's shift starts within the main lobe, so a few steps settle it.
_NEWTON_STEPS = 3


class LoneEcho(NamedTuple):
    """One echo that several points share. Positions are in cells."""

    channel: int
    first: float  # the outermost of those points
    last: float
    position: float
    spread: float
    snr: float


def lone_echoes(frame: Frame, found: SearchResult, first_channel: int) -> list[LoneEcho]:
    """Return each run of close points whose sum is one wave, but for a small misfit."""
    data, echoes = frame.data, []
    for channel, noise in enumerate(found.thermal.tolist()):
        rows = data.rows[data.first_row[channel] : data.first_row[channel + 1]]
        if rows.size < _LOUD_SNR * noise:  # the rows have a mean power of one
            continue
        points = found.points[found.active[channel]]
        if len(points) > 1 and np.diff(points[:, POSITION]).min() < _REACH_CELLS:
            echoes += _in_channel(frame, first_channel + channel, rows, points, noise)
    return echoes


def _in_channel(
    frame: Frame, channel: int, rows: np.ndarray, points: np.ndarray, noise: float
) -> list[LoneEcho]:
    """Find one channel's lone echoes, by joining to each point as many neighbours as fit."""
    live, positions = frame.data.live, points[:, POSITION]
    waves = wavefronts(points, frame.aperture, live.size) * live
    amplitudes = np.linalg.lstsq(waves.T, rows.T, rcond=None)[0].T
    energies = np.sum(np.abs(amplitudes) ** 2, axis=0)
    free, echoes = np.ones(len(points), bool), []
    for loudest in np.argsort(-energies):
        distances = np.abs(positions - positions[loudest])
        near = [k for k in np.argsort(distances) if free[k] and distances[k] < _REACH_CELLS]
        for count in range(len(near) if free[loudest] else 0, 1, -1):
            members = near[:count]
            signal = amplitudes[:, members] @ waves[members]
            if one := _as_one_wave(frame, signal, points[loudest], noise):
                first, last = positions[members].min(), positions[members].max()
                echoes.append(LoneEcho(channel, first, last, *one))
                free[members] = False
                break
    return echoes


def _as_one_wave(
    frame: Frame, signal: np.ndarray, point: np.ndarray, noise: float
) -> tuple[float, float, float] | None:
    """Return the position, its deviation and the SNR, if each row of a loud signal is one wave.

    Each row's wave has its own gain, and its own shift `s` from the `point`, as `exp(-j pi s u)`
    for u from -1 to 1 along the array.
    """
    live = frame.data.live
    total = inner_product(signal, signal).real
    if total < _LOUD_SNR * noise:
        return None
    along = (2 * np.arange(live.size) + 1) / live.size - 1
    along = (along - np.average(along, weights=live)) * live
    flat = signal * wavefronts(point[None], frame.aperture, live.size).conj()
    shifts = np.zeros(len(signal))
    for _ in range(_NEWTON_STEPS + 1):
        turned = flat * np.exp(1j * np.pi * np.outer(shifts, along))
        gains = turned.sum(axis=1) / live.sum()
        slopes = (turned @ along * gains.conj()).imag / (along @ along)
        shifts -= slopes / (np.pi * np.abs(gains) ** 2 + 1e-300)
    explained = np.abs(gains) ** 2 * live.sum() * live.size
    misfit = max(1 - explained.sum() / total, 0.0)
    if misfit > _MISFIT_SHARE + _taper_share(point, frame.aperture):
        return None
    # The Cramer-Rao bound of a tone, with the misfit as noise that no loudness overcomes.
    weights = explained / (noise + misfit * explained)
    shift = np.average(shifts, weights=weights)
    return point[POSITION] + shift, np.sqrt(1.5 / np.pi**2 / weights.sum()), total / noise


def _taper_share(points: np.ndarray, aperture: float) -> np.ndarray:
    """Return the share of a near echo's energy that may go to what the model leaves out of it.

    From range r, a wave is weaker by `u sin(angle) D / (2 r)` along an array of length D. That is
    on the way in, and as much again is allowed for the way out.
    """
    at_the_ends = 2 * points[..., CURVATURE] * points[..., POSITION] / (np.pi * aperture**2)
    return 2 * at_the_ends**2 / 3


def withhold_misfits(scatterers: np.ndarray, found: SearchResult, aperture: float) -> None:
    """Withhold those of the (C, K, 5) `scatterers` that a louder one's misfit could account for.

    A curved wave's misfit spreads over `2 / pi` cells to either side for each radian of curvature.
    """
    for rows, seen in zip(scatterers, found.active):
        listed = np.flatnonzero(rows[:, CHANCE])
        powers = rows[listed, GAIN_REAL] ** 2 + rows[listed, GAIN_IMAG] ** 2
        if listed.size < 2 or powers.min() > _MOST_SHARE * powers.max() or not seen.any():
            continue
        centres, points = rows[listed, CENTRE, None], found.points[seen]
        own = points[np.abs(centres - points[:, POSITION]).argmin(axis=1)]
        apart = np.abs(centres - centres.T)
        shares = _MISFIT_SHARE * (apart < _REACH_CELLS)
        spread = apart < _REACH_CELLS + 2 / np.pi * own[:, CURVATURE]
        shares = np.minimum(
            shares + spread * _WITH_NOISE * _taper_share(own, aperture), _MOST_SHARE
        )
        rows[listed[powers < np.max(shares * powers, axis=1)], CHANCE] = 0


def is_loud(frame: Frame, found: SearchResult) -> bool:
    """Say whether any channel could hold an echo whose misfit shows. Rows have a power of one."""
    return frame.data.rows.size > _LOUD_SNR * min(found.thermal.tolist())


def join_parts(scatterers: np.ndarray, echo: LoneEcho, is_radar: bool, antennas: int) -> np.ndarray:
    """Put one row of a channel's (K, 5) `scatterers` in place of those that are parts of an echo.

    Its gain is the projection of theirs. Return the parts' indices, of which the first is kept.
    """
    centres, margins = (
        scatterers[:, CENTRE],
        np.minimum(3 * scatterers[:, SPREAD], _REACH_CELLS / 3),
    )
    within = (centres > echo.first - margins) & (centres < echo.last + margins)
    parts = np.flatnonzero(within & (scatterers[:, CHANCE] > 0))
    if parts.size:
        turns = np.outer(echo.position - centres[parts], np.arange(antennas) / antennas)
        overlaps = np.exp(2j * np.pi * turns).mean(axis=1)
        gains = scatterers[parts, GAIN_REAL] + 1j * scatterers[parts, GAIN_IMAG]
        gain = gains @ (np.abs(overlaps) ** 2 if is_radar else overlaps)
        chance = scatterers[parts, CHANCE].max()
        scatterers[parts, CHANCE] = 0
        scatterers[parts[0]] = echo.position, echo.spread, chance, gain.real, gain.imag
    return parts
