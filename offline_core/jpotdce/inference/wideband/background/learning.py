"""What scatterers are seen against, learnt from what the fit leaves.

Nothing here knows a fault by name. Samples far over the usual are left out, beams that carry more
than their share are set apart, and the still and the moving part of each get a power-delay profile.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background.outliers import (
    NOISE_FLOOR,
    inliers,
    loud_beams,
    moving_part,
)
from jpotdce.inference.wideband.background.profiles import (
    Profile,
    agree,
    delay_profile,
    doppler_colour,
)
from jpotdce.inference.wideband.background.whitening import (
    Blocks,
    Colour,
    StageNoise,
    filled,
    over_pilots,
)
from jpotdce.inference.wideband.echo.axis import Axis, median, phasors, power
from jpotdce.inference.wideband.echo.cube import Cube, Stage

# Data this much cleaner than stated were made without noise, and keep the stated power.
_NOISELESS = 1e-2
# The samples' worth of noise that fitting a scatterer takes, the choice of its place included.
_FITTED_SAMPLES = 5.0
# A stated noise that is this share of all the power is believed at first.
_QUIET_FRAME = 0.1
# Before anything is fitted, dominant clutter is turned down to this many times the noise.
_CLUTTER_LEFT = 1000.0
_MOST_DELAYS = 512
# Outliers and the rest are learnt in turns, until a pass finds no more than this share.
_MOST_PASSES, _FEW_OUTLIERS = 4, 0.01
# A strong echo's own misfit is expanded in so many polynomials over the band, if it has this SNR.
_SKIRT_ORDERS, _LOW_ORDERS, SKIRT_SNR = 9, 3, 3000.0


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

    @property
    def is_white(self) -> bool:
        return all(each.is_white(self.noise) for each in self.stages)

    def weigh(self, cube: Cube, residual: np.ndarray) -> tuple[np.ndarray, float]:
        parts = [
            own.weigh(residual[s.rows]) for own, s in zip(self.stages, cube.stages, strict=True)
        ]
        return np.concatenate([each for each, _ in parts]), sum(cost for _, cost in parts)


def first_background(cube: Cube) -> Background:
    """Before anything is fitted: white noise at the spectrum's median, which passes over echoes.

    If most of the power stands still, that part is turned down, as by a moving-target indicator.
    """
    if cube.noise and cube.noise > _QUIET_FRAME:
        return stated_background(cube)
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


def stated_background(cube: Cube) -> Background:
    noise = max(cube.noise or 0.0, NOISE_FLOOR)
    stages = (StageNoise(_valid(cube, each), Blocks(), (Colour(noise),)) for each in cube.stages)
    return Background(tuple(stages), noise, np.inf, np.zeros((0, 2)))


def as_stated(cube: Cube, residual: np.ndarray, fitted: int) -> bool:
    """Return whether the residual is so near the stated noise that there is nothing to learn."""
    left = residual if cube.valid is None else residual * cube.valid
    samples = max(cube.size - _FITTED_SAMPLES * fitted, 1)
    return bool(cube.noise and agree(np.vdot(left, left).real / samples, cube.noise, samples))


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
    if cube.noise and (measured < _NOISELESS * cube.noise or agree(measured, cube.noise, dof)):
        noise, dof = max(cube.noise, NOISE_FLOOR), np.inf
    skirts = np.vstack([each.skirts.levels for each in learnt])
    return Background(tuple(_covariance(cube, each, noise) for each in learnt), noise, dof, skirts)


class _Skirts(NamedTuple):
    levels: np.ndarray  # as in `Background`
    columns: np.ndarray  # (F, N): their covariance is this times its adjoint


class _Measured(NamedTuple):
    kept: np.ndarray | None
    blocks: Blocks
    moving: list[Profile]  # by beam
    still: list[Profile]
    skirts: _Skirts


def _measure(cube: Cube, stage: Stage, residual: np.ndarray, still_delays: np.ndarray) -> _Measured:
    valid, repeats = _valid(cube, stage), stage.repeats
    kept = inliers(power(moving_part(residual, valid, repeats)), valid)
    if kept is not valid:  # outliers had spoilt the still part
        kept = inliers(power(moving_part(residual, kept, repeats)), valid)
    for passes in range(_MOST_PASSES, 0, -1):
        values = filled(residual, kept, repeats)
        blocks, parts, moving = _moving_profiles(cube, stage, values, kept)
        if passes == 1 or not (blocks.raised or moving[0].patterns.size):
            break
        # A burst may show only once a steady source is whitened.
        powers = sum(map(Profile.whitened_power, moving, parts))
        fewer = inliers(np.broadcast_to(powers, values.shape), kept)
        if fewer is None or fewer.mean() > (1 if kept is None else kept.mean()) - _FEW_OUTLIERS:
            break
        kept = fewer
    if stage.repeats is None:
        return _Measured(
            kept, blocks, moving, [], _Skirts(np.zeros((0, 2)), moving[0].patterns[:, :0])
        )
    still, floor = over_pilots(stage.repeats.T, values), max(moving[-1].floor, NOISE_FLOOR)
    still, skirts = _without_skirts(cube.band, still, still_delays, floor, _heard(cube, kept))
    parts = Blocks(None, blocks.beams, blocks.raised).split(still)
    profiles = [delay_profile(cube, part, part[..., 0].size, None) for part in parts]
    return _Measured(kept, blocks, moving, profiles, skirts)


def _moving_profiles(
    cube: Cube, stage: Stage, values: np.ndarray, kept: np.ndarray | None
) -> tuple[Blocks, list[np.ndarray], list[Profile]]:
    moving = moving_part(values, None, stage.repeats)
    beams, raised = loud_beams(moving)
    by_rate = doppler_colour(cube, stage, moving)
    parts = Blocks(None, beams, raised, by_rate).split(moving)
    rows = len(values) - (0 if stage.repeats is None else stage.repeats.shape[1])
    rows *= 1 if kept is None else kept.mean() + 1e-3
    profiles = [delay_profile(cube, part, float(rows * part.shape[1]), stage) for part in parts]
    return Blocks(stage.repeats, beams, raised, by_rate), parts, profiles


def _covariance(cube: Cube, measured: _Measured, noise: float) -> StageNoise:
    kept, blocks, heard = measured.kept, measured.blocks, _heard(cube, measured.kept)
    moving = [each.over(np.full(1, noise)) for each in measured.moving]
    # Where there are gaps, the still part is a mean over fewer samples.
    alone = moving if kept is None else [each / (kept.mean() + 1e-3) for each in moving]
    still = [each.over(least) for each, least in zip(measured.still, alone, strict=False)]
    patterns = [each.patterns for each in measured.moving]
    colours = [
        _colour(cube.band, each, heard, own) for each, own in zip(moving, patterns, strict=True)
    ]
    if not (measured.skirts.levels.size or blocks.by_rate) and all(
        map(np.array_equal, still, alone)
    ):
        return StageNoise(kept, Blocks(None, blocks.beams, blocks.raised), tuple(colours))
    for each, own in zip(still, patterns, strict=False):
        colours.append(_colour(cube.band, each, heard, np.hstack([own, measured.skirts.columns])))
    return StageNoise(kept, blocks, tuple(colours))


def _without_skirts(
    band: Axis, still: np.ndarray, delays: np.ndarray, floor: float, heard: np.ndarray
) -> tuple[np.ndarray, _Skirts]:
    """Take the misfit of strong echoes, such as a leak, out of the (G, M, F) still part.

    It is too narrow for the profile, and its sidelobes would cover all that stands still.
    """
    found, covariance = [], [np.zeros((heard.size, 0))]
    for delay in delays:
        if np.vdot(still, still).real < floor * (still.size + SKIRT_SNR * still.shape[1] / 2):
            break
        columns = _polynomials(band) * (phasors(band.positions * delay) * heard)[:, None]
        parts = still @ columns.conj()
        # The median over the angles passes over a neighbour that is yet to be found.
        by_angle = power(np.fft.fft(parts, axis=1)).mean(axis=0).T / still.shape[1]
        levels = median(by_angle) / np.log(2)
        # A fit on few antennas takes up the lowest orders, so the next stands in for them.
        levels[:_LOW_ORDERS] = levels[:_LOW_ORDERS].max()
        around = median(power(np.fft.fft(still)).ravel()) / still.shape[2]
        if levels[0] < max(SKIRT_SNR * floor, 10 * around):
            continue
        levels[_LOW_ORDERS:] = np.minimum(by_angle.mean(axis=1), 4 * np.minimum.accumulate(levels))[
            _LOW_ORDERS:
        ]
        levels[1:_LOW_ORDERS] = np.maximum.accumulate(
            by_angle.mean(axis=1)[_LOW_ORDERS - 1 : 0 : -1]
        )[::-1]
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
    return Colour.of(floor, np.hstack([columns, further]))


@lru_cache(8)
def _polynomials(band: Axis) -> np.ndarray:
    """Return (F, orders) orthonormal polynomials over the band."""
    orders = min(_SKIRT_ORDERS, max(band.positions.size // 3, 2))
    return np.linalg.qr(np.polynomial.legendre.legvander(2 * band.positions, orders - 1))[0]


def _valid(cube: Cube, stage: Stage) -> np.ndarray | None:
    return None if cube.valid is None else cube.valid[stage.rows].astype(np.float32)


def _heard(cube: Cube, kept: np.ndarray | None) -> np.ndarray:
    """Return (F,): one for a subcarrier of which anything is kept."""
    return np.ones(cube.band.positions.size) if kept is None else kept.max(axis=(0, 1))
