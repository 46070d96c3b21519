"""Learning the background (noise, clutter and interference) from the residual of the fit.

Nothing here knows a fault by name. Samples far over the usual are left out, beams that carry more
than their share are set apart, and the still and the moving part of each get a power-delay profile.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background.outliers import (
    NOISE_FLOOR,
    inliers,
    loud_beams,
    loud_subcarriers,
    moving_part,
    sound_pilots,
)
from jpotdce.inference.wideband.background.profiles import (
    Profile,
    agree,
    clutter_profile,
    delay_profile,
    drifting_band,
)
from jpotdce.inference.wideband.background.skirts import Skirts, without_skirts
from jpotdce.inference.wideband.background.whitening import (
    Blocks,
    Colour,
    StageNoise,
    filled,
    over_pilots,
)
from jpotdce.inference.wideband.echo.axis import Axis, median, phasors
from jpotdce.inference.wideband.echo.cube import Cube, Stage
from jpotdce.powers import energy_of, power

# Data whose noise is under this share of the stated power were made without any, and keep that
# power.
_NOISELESS_SHARE = 1e-2
# The samples' worth of noise that fitting a scatterer takes, the choice of its place included.
_FITTED_SAMPLES = 5.0
# A stated noise that is this share of all the power is believed at first: little else is there.
_BELIEVED_NOISE_SHARE = 0.1
# The first guess at a noise that is not stated, as a share of the samples' power. Least squares
# against white noise hardly depends on the level.
_TYPICAL_NOISE = 1e-3
# Before anything is fitted, dominant clutter is turned down to this many times the noise.
_CLUTTER_LEFT = 1000.0
# Forming a covariance takes a time that grows with the cube of its raised delays. All of a stage's
# together may take as long as one with this many.
_MOST_DELAYS = 384
# The level of moving clutter is that of this share of its Doppler band, where it is strongest.
_CORE_SHARE = 1 / 3
# What the strongest still echo's jitter leaves is spanned by delays so many cells from its own.
_JITTER_CELLS = np.array([-0.5, 0, 0.5])
# Outliers and profiles are learnt in turns, at most so often...
_MOST_PASSES = 4
# ...and until a pass finds no more than this share of new outliers.
_FEW_OUTLIERS_SHARE = 0.01
# However many scatterers are fitted, this share of the samples is taken to be left to show the
# noise.
_LEAST_FREE_SHARE = 1 / 6
# Added to the share of the samples that is kept, which may be none.
_LEAST_KEPT_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Background:
    """The covariance of all in a frame that is no scatterer: noise, clutter and interference.

    Attributes:
        noise: the white floor of a sample.
        noise_dof: from how many samples it is known; infinite if it is as stated.
        skirts: each stage's, which its covariance includes.
    """

    stages: tuple[StageNoise, ...]
    noise: float
    noise_dof: float
    skirts: tuple[Skirts, ...] = ()

    @cached_property
    def is_white(self) -> bool:
        return all(each.is_white(self.noise) for each in self.stages)

    @property
    def is_stated(self) -> bool:
        """Whether it is white noise of the stated power, and nothing else."""
        return self.noise_dof == np.inf and self.is_white

    def skirt_snr(self, delays: np.ndarray) -> np.ndarray:
        """Return the SNR of the skirt at each delay, or zero."""
        snr = np.zeros(delays.size)
        for each in self.skirts:
            within = np.abs(delays[:, None] - each.delays) < 0.5
            snr = np.maximum(snr, np.max(within * each.snr, axis=1, initial=0))
        return snr

    def weigh(self, cube: Cube, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """Return `C^-1 r` and the cost `r^H C^-1 r`, for a (P, M, F) residual r."""
        if self.is_white and all(each.kept is None for each in self.stages):
            return self.stages[0].weigh(residual)
        parts = [
            own.weigh(residual[s.rows]) for own, s in zip(self.stages, cube.stages, strict=True)
        ]
        return np.concatenate([each for each, _ in parts]), sum(cost for _, cost in parts)


def first_background(cube: Cube, residual: np.ndarray, fitted: int) -> Background:
    """Guess the background while the residual still holds echoes.

    The guess is white noise at the spectrum's median, which passes over them. If most of what
    `fitted` scatterers leave stands still, that part is turned down, as by a moving-target
    indicator. With none fitted it is not, or strong still echoes would be found beside their
    places.
    """
    if cube.noise and cube.noise > _BELIEVED_NOISE_SHARE * _mean_power(cube, residual, 0):
        return stated_background(cube)
    stages, floors = [], []
    for stage in cube.stages:
        kept, repeats = _valid(cube, stage), stage.repeats
        parts = Blocks(repeats).split(filled(residual[stage.rows], kept, repeats))
        spectrum = power(cube.band.correlate(parts[0] * cube.band.taper, -1)).mean(axis=(0, 1))
        floors.append(max(float(median(spectrum)), NOISE_FLOOR, cube.noise or 0.0))
        energies = [energy_of(each) for each in parts]
        if fitted and energies[-1] > 2 * energies[0]:
            colours = (
                Colour(floors[-1]),
                Colour(max(energies[1] / parts[1].size / _CLUTTER_LEFT, floors[-1])),
            )
            stages.append(StageNoise(kept, Blocks(repeats), colours))
        else:
            stages.append(StageNoise(kept, Blocks(), (Colour(floors[-1]),)))
    return Background(tuple(stages), min(floors), cube.size)


def stated_background(cube: Cube) -> Background:
    """Return white noise of the stated power, or of `_TYPICAL_NOISE` if none was stated."""
    noise = max(cube.noise or _TYPICAL_NOISE, NOISE_FLOOR)
    stages = (StageNoise(_valid(cube, each), Blocks(), (Colour(noise),)) for each in cube.stages)
    return Background(tuple(stages), noise, np.inf)


def as_stated(cube: Cube, residual: np.ndarray, fitted: int) -> bool:
    """Return whether the residual is so near the stated noise that there is nothing to learn."""
    samples = max(cube.size - _FITTED_SAMPLES * fitted, 1)
    return bool(cube.noise and agree(_mean_power(cube, residual, fitted), cube.noise, samples))


def _mean_power(cube: Cube, residual: np.ndarray, fitted: int) -> float:
    """Return the residual's power per degree of freedom that `fitted` scatterers leave."""
    left = residual if cube.valid is None else residual * cube.valid
    return energy_of(left) / max(cube.size - _FITTED_SAMPLES * fitted, 1)


def learn_background(
    cube: Cube, residual: np.ndarray, fitted: int, still_delays: np.ndarray
) -> Background:
    """Learn the background from the residual that `fitted` scatterers leave.

    `still_delays` are those of the still ones by falling strength, whose skirts are learnt too.
    """
    learnt = [_measure(cube, stage, residual[stage.rows], still_delays) for stage in cube.stages]
    floors = [each.moving[-1] for each in learnt]
    share = max(1 - _FITTED_SAMPLES * fitted / cube.size, _LEAST_FREE_SHARE)
    dof = share * sum(each.samples for each in floors)
    measured = sum(each.floor * each.samples for each in floors) / dof
    noise = max(measured, NOISE_FLOOR)
    if cube.noise and (
        measured < _NOISELESS_SHARE * cube.noise or agree(measured, cube.noise, dof)
    ):
        noise, dof = max(cube.noise, NOISE_FLOOR), np.inf
    skirts = tuple(each.skirts for each in learnt)
    return Background(tuple(_covariance(cube, each, noise) for each in learnt), noise, dof, skirts)


class _Measured(NamedTuple):
    """One stage's outliers, blocks and profiles, before they are made into a covariance."""

    kept: np.ndarray | None
    blocks: Blocks
    moving: list[Profile]  # by beam
    drifting: list[Profile]
    still: list[Profile]
    skirts: Skirts


def _measure(
    cube: Cube,
    stage: Stage,
    residual: np.ndarray,
    still_delays: np.ndarray,
    loud: np.ndarray | None = None,
) -> _Measured:
    """Find one stage's outliers, blocks and power-delay profiles in its residual.

    If some subcarriers prove `loud`, it calls itself again without them.
    """
    valid, repeats = _valid(cube, stage), stage.repeats
    if loud is not None:
        valid = (np.ones(residual.shape, np.float32) if valid is None else valid) * ~loud
    kept = inliers(power(moving_part(residual, valid, repeats)), valid)
    if kept is not valid:  # outliers had spoilt the still part
        kept = inliers(power(moving_part(residual, kept, repeats)), valid)
    sound = None
    if kept is not valid and still_delays.size:
        jitter = phasors(np.outer(cube.band.positions, still_delays[0] + _JITTER_CELLS))
        sound = sound_pilots(moving_part(residual, kept, repeats), valid, jitter)
    for passes in range(_MOST_PASSES, 0, -1):
        if kept is not None and sound is not None:
            kept = np.maximum(kept, sound)
        values = filled(residual, kept, repeats)
        blocks, parts, moving = _moving_profiles(cube, stage, values, kept)
        if passes == 1 or not (blocks.raised or moving[0].patterns.size):
            break
        # A burst may show only once a steady source is whitened.
        powers = sum(map(Profile.whitened_power, moving, parts))
        fewer = inliers(np.broadcast_to(powers, values.shape), kept)
        if fewer is not None and sound is not None:
            fewer = np.maximum(fewer, sound)
        if (
            fewer is None
            or fewer.mean() > (1 if kept is None else kept.mean()) - _FEW_OUTLIERS_SHARE
        ):
            break
        kept = fewer
    by_beam, drifting = Blocks(None, blocks.beams, blocks.raised), []
    if blocks.drifting is not None:
        core = blocks.drifting[:, : math.ceil(_CORE_SHARE * blocks.drifting.shape[1])]
        parts = by_beam.split(over_pilots(core.conj().T, values))
        drifting = [clutter_profile(cube, part) for part in parts]
    if stage.repeats is None:
        return _Measured(kept, blocks, moving, drifting, [], Skirts.none(values.shape[2]))
    still, floor = over_pilots(stage.repeats.T, values), max(moving[-1].floor, NOISE_FLOOR)
    still, skirts = without_skirts(
        cube.band, still, still_delays, floor, _kept_subcarriers(cube, kept)
    )
    if loud is None and np.any(loud := loud_subcarriers(still)):
        return _measure(cube, stage, residual, still_delays, loud)
    profiles = [clutter_profile(cube, part) for part in by_beam.split(still)]
    return _Measured(kept, blocks, moving, drifting, profiles, skirts)


def _moving_profiles(
    cube: Cube, stage: Stage, values: np.ndarray, kept: np.ndarray | None
) -> tuple[Blocks, list[np.ndarray], list[Profile]]:
    """Split off the clutter's Doppler bands, and measure the rest beam by beam.

    Return the blocks, and each beam's samples and power-delay profile.
    """
    moving = moving_part(values, None, stage.repeats)
    drifting = drifting_band(cube, stage, moving)
    moving = Blocks(drifting=drifting).by_doppler(moving)[0]
    blocks = Blocks(stage.repeats, *loud_beams(moving), drifting)
    parts = Blocks(None, blocks.beams, blocks.raised).split(moving)
    rows: float = len(values) - sum(each.shape[1] for each in blocks.doppler_bands)
    rows *= 1 if kept is None else kept.mean() + _LEAST_KEPT_SHARE
    profiles = [delay_profile(cube, part, float(rows * part.shape[1]), stage) for part in parts]
    return blocks, parts, profiles


def _covariance(cube: Cube, measured: _Measured, noise: float) -> StageNoise:
    """Return a stage's covariance. No Doppler band is taken to be quieter than the rest is."""
    kept, blocks, in_band = measured.kept, measured.blocks, _kept_subcarriers(cube, measured.kept)
    moving = [each.over(np.full(1, noise)) for each in measured.moving]
    drifting = list(map(Profile.over, measured.drifting, moving))
    # Where there are gaps, the still part is a mean over fewer samples.
    alone = (
        moving if kept is None else [each / (kept.mean() + _LEAST_KEPT_SHARE) for each in moving]
    )
    still = list(map(Profile.over, measured.still, alone))
    patterns = [each.patterns for each in measured.moving]
    most = round(_MOST_DELAYS / len(moving + drifting + still) ** (1 / 3))
    colours = [
        _colour(cube.band, each, in_band, own, most)
        for each, own in zip(moving + drifting, patterns * 2)
    ]
    cluttered = measured.skirts.snr.size or not all(map(np.array_equal, still, alone))
    if not (cluttered or drifting):
        return StageNoise(kept, Blocks(None, blocks.beams, blocks.raised), tuple(colours))
    for each, own in zip(still, patterns, strict=False):
        further = np.hstack([own, measured.skirts.columns])
        colours.append(_colour(cube.band, each, in_band, further, most))
    return StageNoise(kept, blocks, tuple(colours))


def _colour(
    band: Axis, profile: np.ndarray, in_band: np.ndarray, further: np.ndarray, most: int
) -> Colour:
    """Return the covariance over the band that a power-delay profile gives.

    It is the mean of `profile * d d^H` over the delays' responses d, plus `further` times its
    adjoint. `in_band` is one for each subcarrier that is kept.

    Only the `most` highest delays count.
    """
    floor = float(profile.min())
    raised = np.argsort(-profile)[: min(np.count_nonzero(profile > floor), most)]
    if not raised.size and not further.size:
        return Colour(floor)
    columns = phasors(np.outer(band.positions, band.grid[raised])) * in_band[:, None]
    columns = columns * np.sqrt((profile[raised] - floor) / band.grid.size)
    return Colour.of(floor, np.hstack([columns, further]))


def _valid(cube: Cube, stage: Stage) -> np.ndarray | None:
    return None if cube.valid is None else cube.valid[stage.rows].astype(np.float32)


def _kept_subcarriers(cube: Cube, kept: np.ndarray | None) -> np.ndarray:
    """Return (F,): one for a subcarrier of which anything is kept."""
    return np.ones(cube.band.positions.size) if kept is None else kept.max(axis=(0, 1))
