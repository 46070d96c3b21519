"""Applying a background's covariance: whitening, weighting, and the Gram matrix of echoes.

Within a stage the samples split into *blocks*: by Doppler band (still, that of moving clutter, and
the rest), and by beam. The blocks are independent, and each has a covariance over the subcarriers
of its own. That is post-Doppler, beam-space STAP (J. Ward, "Space-time adaptive processing for
airborne radar", MIT Lincoln Laboratory, 1994).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from jpotdce.powers import energy_of, inner_product

# The widest ratio of powers in a covariance that single precision inverts to a thousandth.
_SINGLE_PRECISION_RANGE = 1e4
# A direction that adds less than this share to the floor is not worth whitening.
_LEAST_EXCESS_SHARE = 0.01
# An eigenvalue under this share of the largest is rounding error.
_ROUNDING_SHARE = 1e-13


@dataclass(frozen=True, eq=False)
class Colour:
    """A covariance along one axis: `floor I + U diag(excess) U^H`.

    Attributes:
        directions: U, (F, R) with orthonormal columns.
        shrink: (R,), `1 - sqrt(floor / (floor + excess))`: what whitening takes from each.
    """

    floor: float
    directions: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    shrink: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, floor: float, columns: np.ndarray) -> "Colour":
        """Return `floor I + columns columns^H`."""
        if not columns.size:
            return cls(floor)
        tall = columns.shape[1] < columns.shape[0]
        gram = columns.conj().T @ columns if tall else columns @ columns.conj().T
        if np.trace(gram).real < _SINGLE_PRECISION_RANGE * floor:
            gram = (gram / floor).astype(np.complex64)
        else:
            gram = gram / floor
        excess, vectors = linalg.eigh(gram, check_finite=False)
        excess = excess.astype(float) * floor
        raised = excess > max(_LEAST_EXCESS_SHARE * floor, _ROUNDING_SHARE * excess[-1])
        if not raised.any():
            return cls(floor)
        excess, vectors = excess[raised], vectors[:, raised]
        directions = columns @ vectors / np.sqrt(excess) if tall else vectors
        shrink = 1 - np.sqrt(floor / (floor + excess))
        return cls(floor, directions.astype(np.complex64), shrink.astype(np.float32))

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Multiply the last axis by the covariance's inverse square root."""
        if self.shrink.size:
            rows = values.reshape(-1, values.shape[-1])
            raised = (rows @ self.directions.conj() * self.shrink) @ self.directions.T
            values = values - raised.reshape(values.shape)
        return values * np.float32(self.floor**-0.5)

    def weigh(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Multiply the last axis by the covariance's inverse. Also return `v^H C^-1 v`."""
        if self._inverse is None:
            white = self.whiten(values)
            return self.whiten(white), energy_of(white)
        weighted = (values.reshape(-1, values.shape[-1]) @ self._inverse).reshape(values.shape)
        return weighted, float(inner_product(values, weighted).real)

    @cached_property
    def _inverse(self) -> np.ndarray | None:
        """The dense inverse's transpose, where that is the quicker and is precise enough."""
        size, kept = len(self.directions), (1 - self.shrink) ** 2
        if 4 * kept.size <= size or kept.min() * _SINGLE_PRECISION_RANGE < 1:
            return None
        lowered = (self.directions.conj() * (1 - kept)) @ self.directions.T
        return (np.eye(size, dtype=np.float32) - lowered) / np.float32(self.floor)


@dataclass(frozen=True, eq=False)
class Blocks:
    """How one stage's (P, M, ...) values are split into independent blocks.

    Attributes:
        repeats: as in `Stage`, if the still part is a block of its own.
        beams: (M, M) unitary. Each of the first `raised` is a block, and the rest are one.
        drifting: (P, R) orthonormal, and orthogonal to `repeats`: the Doppler band that moving
            clutter fills, such as rain or grass, if there is any.
    """

    repeats: np.ndarray | None = None
    beams: np.ndarray | None = None
    raised: int = 0
    drifting: np.ndarray | None = None

    @cached_property
    def doppler_bands(self) -> list[np.ndarray]:
        """The bases over the pilots of the bands that are set apart; the still one is last."""
        return [each for each in (self.drifting, self.repeats) if each is not None]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Return the values in each block: by Doppler band, and within each by group of beams."""
        parts = self.by_doppler(values if self.beams is None else self.beams.conj().T @ values)
        return [part[:, beams] for part in parts for beams in self.groups]

    def by_doppler(self, values: np.ndarray) -> list[np.ndarray]:
        """Split the first axis: return the rest, and then the coordinates in each Doppler band."""
        parts = [over_pilots(basis.conj().T, values) for basis in self.doppler_bands]
        for basis, part in zip(self.doppler_bands, parts, strict=True):
            values = values - over_pilots(basis, part)
        return [values, *parts]

    def merge(self, blocks: list[np.ndarray]) -> np.ndarray:
        """Apply the adjoint of `split`."""
        count = len(self.groups)
        values, *parts = (
            blocks[n] if count == 1 else np.concatenate(blocks[n : n + count], axis=1)
            for n in range(0, len(blocks), count)
        )
        for basis, part in zip(self.doppler_bands, parts, strict=True):
            values = values + over_pilots(basis, part)
        return values if self.beams is None else self.beams @ values

    @property
    def groups(self) -> list[slice]:
        """The beams of each block: each raised beam alone, and then all the others."""
        return [*(slice(n, n + 1) for n in range(self.raised)), slice(self.raised, None)]


@dataclass(frozen=True, eq=False)
class StageNoise:
    """One stage's covariance, which is block diagonal.

    Attributes:
        kept: (P, M, F), one or zero, if some samples are missing or are outliers.
        colours: one for each block.
    """

    kept: np.ndarray | None
    blocks: Blocks
    colours: tuple[Colour, ...]

    def is_white(self, noise: float) -> bool:
        """Return whether it is white noise of this power, and nothing else."""
        first, *others = self.colours
        return first.floor == noise and not (others or first.shrink.size)

    def weigh(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """Return `C^-1 r`, and the cost `r^H C^-1 r`."""
        values = filled(residual, self.kept, self.blocks.repeats)
        if self.is_white(floor := self.colours[0].floor):
            return values * np.float32(1 / floor), energy_of(values) / floor
        parts, costs = zip(*map(Colour.weigh, self.colours, self.blocks.split(values)), strict=True)
        return _unfilled(self.blocks.merge(list(parts)), self.kept, self.blocks.repeats), sum(costs)

    def grams(
        self, over_time: np.ndarray, over_antennas: np.ndarray, over_band: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each block's Gram matrix of the (P, ...), (M, ...) and (F, ...) factors of echoes.

        `E^H C^-1 E` is the sum over the blocks, which are the first axis, of the three's product.
        Gaps are allowed for by the share that is kept of each pilot, antenna and subcarrier.
        """
        if self.kept is None and self.is_white(floor := self.colours[0].floor):
            time = _gram(over_time) * np.float32(1 / floor)
            return time[None], _gram(over_antennas)[None], _gram(over_band)[None]
        blocks, bands = self.blocks, [over_band.T] * len(self.colours)
        if self.kept is not None:
            of_pilots, of_antennas, of_subcarriers = self.shares
            over_time = filled(over_time, of_pilots, blocks.repeats)
            over_antennas = over_antennas * of_antennas
            bands = [over_band.T * each for each in of_subcarriers]
        in_time = [_gram(part) for part in blocks.by_doppler(over_time)]
        beams = over_antennas if blocks.beams is None else blocks.beams.conj().T @ over_antennas
        in_beams = [_gram(beams[group]) for group in blocks.groups]
        in_band = [_gram(colour.whiten(band).T) for colour, band in zip(self.colours, bands)]
        in_time = [each for each in in_time for _ in in_beams]
        in_beams *= len(in_time) // len(in_beams)
        return np.array(in_time), np.array(in_beams), np.array(in_band)

    @cached_property
    def shares(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The amplitude kept of each pilot (P, 1), antenna (M, 1) and subcarrier (blocks, F)."""
        if self.kept is None:
            whole = np.ones((1, 1), np.float32)
            return whole, whole, np.ones((len(self.colours), 1), np.float32)
        rows = self.kept.mean(axis=2)
        overall = rows.mean() + np.float32(1e-30)
        in_band = np.sqrt(self.kept.mean(axis=(0, 1)) / overall)
        # The still part is filled in, wherever anything is left.
        still = 0 if self.blocks.repeats is None else len(self.blocks.groups)
        in_blocks = [in_band] * (len(self.colours) - still) + [np.sign(in_band)] * still
        of_pilots, of_antennas = np.sqrt(rows.mean(axis=1)), np.sqrt(rows.mean(axis=0) / overall)
        return of_pilots[:, None], of_antennas[:, None], np.array(in_blocks)


def _gram(columns: np.ndarray) -> np.ndarray:
    return columns.conj().T @ columns


def over_pilots(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply the first axis of `values`, which is the pilots', by a matrix."""
    return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])


def filled(values: np.ndarray, kept: np.ndarray | None, repeats: np.ndarray | None) -> np.ndarray:
    """Fill the gaps with the still clutter, so that they do not smear it over the rates."""
    if kept is None:
        return values
    if repeats is None:
        return values * kept
    still = _mean_of_kept(values * kept, kept, repeats)
    return still + kept * (values - still)


def _unfilled(
    values: np.ndarray, kept: np.ndarray | None, repeats: np.ndarray | None
) -> np.ndarray:
    """Apply the adjoint of `filled`."""
    if kept is None or repeats is None:
        return filled(values, kept, repeats)
    return kept * (values + _mean_of_kept(values * (1 - kept), kept, repeats))


def _mean_of_kept(values: np.ndarray, kept: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """Return the sum over each pilot's repeats, over how many of them are kept."""
    marks = (repeats != 0).astype(np.float32)
    counts = over_pilots(marks.T, kept)
    means = over_pilots(marks.T.astype(np.complex64), values) / np.where(
        counts, counts, np.float32(np.inf)
    )
    return means if len(means) == 1 else means[marks.argmax(axis=1)]
