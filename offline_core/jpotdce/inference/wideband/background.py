"""What scatterers are seen against, learnt from what the fit leaves.

Nothing here knows a fault by name. Samples far over the usual are left out, beams that carry more
than their share are set apart, and the still and the moving part of each get a power-delay profile.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jpotdce.inference.wideband.axis import Axis, median, phasors, power
from jpotdce.inference.wideband.cube import Cube, Stage
from jpotdce.inference.wideband.outliers import NOISE_FLOOR, outliers_and_beams
from jpotdce.inference.wideband.whitening import Blocks, Colour, StageNoise, filled, over_pilots

# A level that is measured within this many standard deviations of the expected one is that one.
_SIGMAS = 4.0
# Data this much cleaner than stated were made without noise, and keep the stated power.
_NOISELESS = 1e-2
# The samples' worth of noise that fitting a scatterer takes, the choice of its place included.
_FITTED_SAMPLES = 5.0
# Before anything is fitted, dominant clutter is turned down to this many times the noise.
_CLUTTER_LEFT = 100.0
# A target that is yet to be found must still stand out from a profile. So that is smoothed over
# this many samples, a still one over at least this many cells, and a moving one is at most this
# many times its median over the rates.
_PROFILE_SAMPLES, _STILL_CELLS, _OVER_MEDIAN = 96, 9, 8.0
# Under the window and the running median, this many cells of a profile count as one.
_CELLS_TO_A_LOOK = 3.0
_MOST_DELAYS, _RAISED_RATE = 512, 2.0
# A strong echo's own misfit is expanded in so many polynomials over the band, if it has this SNR.
_SKIRT_ORDERS, _SKIRT_SNR = 8, 100.0


class Background(NamedTuple):
    """Attributes:
    noise: the white floor of a sample.
    noise_dof: from how many samples it is known; infinite if it is as stated.
    skirts: (N, 2): the delay of each still echo whose own misfit is in it, and that misfit's SNR.
    """

    stages: tuple[StageNoise, ...]
    noise: float
    noise_dof: float
    skirts: np.ndarray

    def weigh(self, cube: Cube, residual: np.ndarray) -> tuple[np.ndarray, float]:
        parts = [
            own.weigh(residual[s.rows]) for own, s in zip(self.stages, cube.stages, strict=True)
        ]
        return np.concatenate([each for each, _ in parts]), sum(cost for _, cost in parts)


def first_background(cube: Cube) -> Background:
    """Before anything is fitted: white noise at the spectrum's median, which passes over echoes.

    If most of the power stands still, that part is turned down, as by a moving-target indicator.
    """
    stages, floors = [], []
    for stage in cube.stages:
        kept, repeats = _valid(cube, stage), stage.repeats
        parts = Blocks(repeats).split(filled(cube.samples[stage.rows], kept, repeats))
        spectrum = power(cube.band.correlate(parts[0] * cube.band.taper, -1)).mean(axis=(0, 1))
        floors.append(max(float(median(spectrum)), NOISE_FLOOR, cube.noise or 0.0))
        energies = [float(np.vdot(each, each).real) for each in parts]
        if energies[-1] > 2 * energies[0]:
            colours = (
                Colour(floors[-1]),
                Colour(max(energies[1] / parts[1].size / _CLUTTER_LEFT, floors[-1])),
            )
            stages.append(StageNoise(kept, Blocks(repeats), colours))
        else:
            stages.append(StageNoise(kept, Blocks(), (Colour(floors[-1]),)))
    return Background(tuple(stages), min(floors), cube.size, np.zeros((0, 2)))


def learn_background(
    cube: Cube, residual: np.ndarray, fitted: int, still_delays: np.ndarray
) -> Background:
    """Learn it from what `fitted` scatterers leave. `still_delays` go by falling strength."""
    learnt = [_measure(cube, stage, residual[stage.rows], still_delays) for stage in cube.stages]
    floors = [each.moving[-1] for each in learnt]
    share = max(1 - _FITTED_SAMPLES * fitted / cube.size, 1 / 6)
    dof = share * sum(each.samples for each in floors)
    measured = sum(each.floor * each.samples for each in floors) / dof
    noise = max(measured, NOISE_FLOOR)
    if cube.noise and (measured < _NOISELESS * cube.noise or _agree(measured, cube.noise, dof)):
        noise, dof = max(cube.noise, NOISE_FLOOR), np.inf
    skirts = np.vstack([each.skirts.levels for each in learnt])
    return Background(tuple(_covariance(cube, each, noise) for each in learnt), noise, dof, skirts)


class _Profile(NamedTuple):
    """The power by delay: a floor that so many samples show, and what stands out from it."""

    floor: float
    samples: float
    raised: np.ndarray  # on the band's grid, and zero elsewhere

    def over(self, least: np.ndarray) -> np.ndarray:
        """Return it with its floor raised to `least`, or lowered to that if they agree."""
        own = not _agree(self.floor, float(least.min()), self.samples)
        return np.maximum(np.maximum(self.raised, self.floor * own), least)


class _Skirts(NamedTuple):
    levels: np.ndarray  # as in `Background`
    columns: np.ndarray  # (F, N): their covariance is this times its adjoint


class _Measured(NamedTuple):
    kept: np.ndarray | None
    blocks: Blocks
    moving: list[_Profile]  # by beam
    still: list[_Profile]
    skirts: _Skirts


def _measure(cube: Cube, stage: Stage, residual: np.ndarray, still_delays: np.ndarray) -> _Measured:
    kept, blocks = outliers_and_beams(residual, _valid(cube, stage), stage.repeats)
    values, share = filled(residual, kept, stage.repeats), 1 if kept is None else kept.mean() + 1e-3
    blocks = replace(blocks, by_rate=_doppler_colour(cube, stage, values))
    rows = len(values) - (0 if stage.repeats is None else stage.repeats.shape[1])
    moving = [
        _profile(cube, part, float(rows * part.shape[1] * share), stage)
        for part in blocks.split(values)[: len(blocks.groups)]
    ]
    if stage.repeats is None:
        return _Measured(kept, blocks, moving, [], _Skirts(np.zeros((0, 2)), np.zeros(0)))
    still, floor = over_pilots(stage.repeats.T, values), max(moving[-1].floor, NOISE_FLOOR)
    still, skirts = _without_skirts(cube.band, still, still_delays, floor, _heard(cube, kept))
    parts = Blocks(None, blocks.beams, blocks.raised).split(still)
    profiles = [_profile(cube, part, float(part[..., 0].size / share), None) for part in parts]
    return _Measured(kept, blocks, moving, profiles, skirts)


def _covariance(cube: Cube, measured: _Measured, noise: float) -> StageNoise:
    kept, blocks, heard = measured.kept, measured.blocks, _heard(cube, measured.kept)
    moving = [each.over(np.full(1, noise)) for each in measured.moving]
    still = [each.over(least) for each, least in zip(measured.still, moving, strict=False)]
    colours = [_colour(cube.band, each, heard, np.zeros(0)) for each in moving]
    if not (measured.skirts.levels.size or blocks.by_rate) and all(
        map(np.array_equal, still, moving)
    ):
        return StageNoise(kept, Blocks(None, blocks.beams, blocks.raised), tuple(colours))
    colours += [_colour(cube.band, each, heard, measured.skirts.columns) for each in still]
    return StageNoise(kept, blocks, tuple(colours))


def _profile(cube: Cube, rows: np.ndarray, looks: float, moving: Stage | None) -> _Profile:
    """Bartlett's average of so many `looks` at the tapered periodogram, made robust."""
    band, looks = cube.band, max(looks, 0.5)
    by_delay = band.correlate(rows * band.taper, -1)
    spectrum = power(by_delay).sum(axis=(0, 1)) / np.float64(looks)
    cells = max(round(_PROFILE_SAMPLES / looks), 1 if moving else _STILL_CELLS)
    if cells > 1:
        width = min(band.points * cells, spectrum.size - 1) | 1
        spectrum = ndimage.median_filter(spectrum, width, mode="wrap") / (1 - 1 / (3 * looks + 0.2))
    doubt = _SIGMAS / np.sqrt(looks * max(cells / _CELLS_TO_A_LOOK, 1))
    quiet = np.partition(spectrum, spectrum.size // 5)[spectrum.size // 5]
    raised = spectrum > quiet * (1 + doubt) * (1 + doubt / 2)
    samples, floor = looks * rows.shape[2], float(spectrum[~raised].mean())
    if not raised.any() and (mean := np.vdot(rows, rows).real / samples) < floor * (1 + doubt / 4):
        return _Profile(float(mean), samples, np.zeros(1))
    if moving and len(rows) >= _OVER_MEDIAN and (high := spectrum > _OVER_MEDIAN * floor).any():
        tapered = by_delay[:, :, high] * cube.times.taper[moving.rows, None, None]
        by_rate = power(cube.times.correlate(tapered.reshape(len(rows), -1), -2, moving.rows))
        by_rate = by_rate.reshape(len(by_rate), *tapered.shape[1:]).sum(axis=1).T
        spectrum[high] *= np.minimum(_OVER_MEDIAN * median(by_rate) / by_rate.mean(axis=1), 1)
    return _Profile(floor, samples * np.mean(~raised) / _CELLS_TO_A_LOOK, spectrum * raised)


def _doppler_colour(cube: Cube, stage: Stage, values: np.ndarray) -> Colour | None:
    """Return the covariance over the pilots of what fills most delays at some rates, like rain."""
    times, repeats, pilots = cube.times, stage.repeats, len(values)
    if pilots < _OVER_MEDIAN or times.span < _OVER_MEDIAN:
        return None
    moving = Blocks(repeats).split(values)[0].reshape(pilots, -1)
    by_rate = times.correlate(moving * times.taper[stage.rows, None], -2, stage.rows)
    levels = power(by_rate).mean(axis=1)
    floor = float(np.partition(levels, levels.size // 4)[levels.size // 4]) + 1e-30
    high = np.flatnonzero(levels > _RAISED_RATE * floor)
    if not high.size:
        return None
    by_delay = cube.band.correlate(
        by_rate[high].reshape(-1, *values.shape[1:]) * cube.band.taper, -1
    )
    excess = median(power(by_delay).mean(axis=1)) / floor - 1
    raised = excess > _RAISED_RATE
    if not raised.any():
        return None
    columns = phasors(np.outer(times.positions[stage.rows], times.grid[high[raised]]))
    columns = columns if repeats is None else columns - repeats @ (repeats.T @ columns)
    return Colour.of(1.0, columns * np.sqrt(excess[raised].astype(float) / times.points / pilots))


def _without_skirts(
    band: Axis, still: np.ndarray, delays: np.ndarray, floor: float, heard: np.ndarray
) -> tuple[np.ndarray, _Skirts]:
    """Take the misfit of strong echoes, such as a leak, out of the (G, M, F) still part.

    It is too narrow for the profile, and its sidelobes would cover all that stands still.
    """
    found, covariance = [], [np.zeros((heard.size, 0))]
    for delay in delays:
        if np.vdot(still, still).real < floor * (still.size + _SKIRT_SNR * still.shape[1] / 2):
            break
        columns = _polynomials(band) * (phasors(band.positions * delay) * heard)[:, None]
        parts = still @ columns.conj()
        # The median over the angles passes over a neighbour that is yet to be found.
        by_angle = power(np.fft.fft(parts, axis=1)).mean(axis=0).T / still.shape[1]
        levels = median(by_angle) / np.log(2)
        levels[0] = levels[:2].max()
        around = median(power(np.fft.fft(still)).ravel()) / still.shape[2]
        if levels[0] < max(_SKIRT_SNR * floor, 10 * around):
            continue
        levels = np.minimum(by_angle.mean(axis=1), 4 * np.minimum.accumulate(levels))
        levels[0] = levels[:2].max()
        used = levels > 4 * floor
        still = (still - parts[..., used] @ np.linalg.pinv(columns[:, used].conj())).astype(
            np.complex64
        )
        covariance.append((columns * np.sqrt(levels))[:, used])
        found.append((delay, levels[0] / floor))
    return still, _Skirts(np.reshape(found, (-1, 2)), np.hstack(covariance))


def _colour(band: Axis, profile: np.ndarray, heard: np.ndarray, further: np.ndarray) -> Colour:
    """Return the mean of `profile * d d^H` over the delays' responses d, with `further` columns."""
    floor = float(profile.min())
    raised = np.argsort(-profile)[: min(np.count_nonzero(profile > floor), _MOST_DELAYS)]
    if not raised.size and not further.size:
        return Colour(floor)
    columns = phasors(np.outer(band.positions, band.grid[raised])) * heard[:, None]
    columns = columns * np.sqrt((profile[raised] - floor) / band.grid.size)
    return Colour.of(floor, np.hstack([columns, further.reshape(heard.size, -1)]))


@lru_cache(8)
def _polynomials(band: Axis) -> np.ndarray:
    """Return (F, orders) orthonormal polynomials over the band."""
    orders = min(_SKIRT_ORDERS, max(band.positions.size // 3, 2))
    return np.linalg.qr(np.polynomial.legendre.legvander(2 * band.positions, orders - 1))[0]


def _agree(measured: float, expected: float, samples: float) -> bool:
    return abs(np.log(measured / expected + 1e-300)) < _SIGMAS / np.sqrt(samples)


def _valid(cube: Cube, stage: Stage) -> np.ndarray | None:
    return None if cube.valid is None else cube.valid[stage.rows].astype(np.float32)


def _heard(cube: Cube, kept: np.ndarray | None) -> np.ndarray:
    """Return (F,): one for a subcarrier of which anything is kept."""
    return np.ones(cube.band.positions.size) if kept is None else kept.max(axis=(0, 1))
