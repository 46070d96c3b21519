"""Applying a background's covariance: whitening, weighting, and the Gram matrix of echoes.

Within a stage the samples part into *blocks*: still or moving, by beam. The blocks are independent,
and each has a covariance over the subcarriers of its own. That is post-Doppler, beam-space STAP
(J. Ward, "Space-time adaptive processing for airborne radar", MIT Lincoln Laboratory, 1994).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Colour(NamedTuple):
    """A covariance along one axis: `floor I + U diag(excess) U^H`."""

    floor: float
    directions: np.ndarray = np.zeros((0, 0))  # U, (F, R) orthonormal
    shrink: np.ndarray = np.zeros(0)  # 1 - sqrt(floor / (floor + excess))

    @classmethod
    def of(cls, floor: float, columns: np.ndarray) -> "Colour":
        """Return `floor I + columns columns^H`."""
        if not columns.size:
            return cls(floor)
        tall = columns.shape[1] < columns.shape[0]
        gram = columns.conj().T @ columns if tall else columns @ columns.conj().T
        excess, vectors = np.linalg.eigh(gram)
        raised = excess > max(0.01 * floor, 1e-13 * excess[-1])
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


@dataclass(frozen=True, eq=False)
class Blocks:
    """How one stage's (P, M, ...) values are parted.

    Attributes:
        repeats: as in `Stage`, if the still part is a block of its own.
        beams: (M, M) unitary. Each of the first `raised` is a block, and the rest are one.
        by_rate: a covariance over the pilots, by which the moving part is whitened first.
    """

    repeats: np.ndarray | None = None
    beams: np.ndarray | None = None
    raised: int = 0
    by_rate: Colour | None = None

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Return the moving part by beams, and then the still part by beams."""
        parts = [values if self.beams is None else self.beams.conj().T @ values]
        if self.repeats is not None:
            still = over_pilots(self.repeats.T, parts[0])
            parts = [parts[0] - over_pilots(self.repeats, still), still]
        parts[0] = self._over_rates(parts[0])
        return [part[:, beams] for part in parts for beams in self.groups]

    def merge(self, blocks: list[np.ndarray]) -> np.ndarray:
        """Apply the adjoint of `split`."""
        count = len(self.groups)
        values = blocks[0] if count == 1 else np.concatenate(blocks[:count], axis=1)
        values = self._over_rates(values)
        if self.repeats is not None:
            values = values + over_pilots(self.repeats, np.concatenate(blocks[count:], axis=1))
        return values if self.beams is None else self.beams @ values

    def _over_rates(self, values: np.ndarray) -> np.ndarray:
        if self.by_rate is None:
            return values
        return self.by_rate.whiten(values.reshape(len(values), -1).T).T.reshape(values.shape)

    @property
    def groups(self) -> list[slice]:
        return [*(slice(n, n + 1) for n in range(self.raised)), slice(self.raised, None)]


@dataclass(frozen=True, eq=False)
class StageNoise:
    """Attributes:
    kept: (P, M, F), one or zero, if some samples are missing or are outliers.
    colours: one for each block.
    """

    kept: np.ndarray | None
    blocks: Blocks
    colours: tuple[Colour, ...]

    def is_white(self, noise: float) -> bool:
        (floor, _, shrink), *others = self.colours
        return floor == noise and not (others or shrink.size)

    def weigh(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """Return `C^-1 r`, and the cost `r^H C^-1 r`."""
        values = filled(residual, self.kept, self.blocks.repeats)
        if self.is_white(floor := self.colours[0].floor):
            return values * np.float32(1 / floor), float(np.vdot(values, values).real) / floor
        parts = self.blocks.split(values)
        white = list(map(Colour.whiten, self.colours, parts))
        weighted = self.blocks.merge(list(map(Colour.whiten, self.colours, white)))
        cost = sum(float(np.vdot(each, each).real) for each in white)
        return _unfilled(weighted, self.kept, self.blocks.repeats), cost

    def gram(self, over_space: np.ndarray, over_band: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return `E^H C^-1 E`, for terms (P, M, T) times the columns `which` of (F, B).

        Gaps are allowed for by the share that is kept of each row and of each subcarrier.
        """
        bands = [over_band.T] * len(self.colours)
        if self.kept is not None:
            over_space = filled(over_space, self.shares[0], self.blocks.repeats)
            bands = [over_band.T * each for each in self.shares[1]]
        gram = np.zeros((which.size, which.size), np.complex64)
        for part, band, colour in zip(
            self.blocks.split(over_space), bands, self.colours, strict=True
        ):
            rows, white = part.reshape(part.shape[0] * part.shape[1], -1), colour.whiten(band)
            gram += (rows.conj().T @ rows) * (white.conj() @ white.T).take(which, 0).take(which, 1)
        return gram

    @cached_property
    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes kept: (P, M, 1) of each row, and (blocks, F) of each subcarrier."""
        if self.kept is None:
            return np.ones(1, np.float32), np.ones((len(self.colours), 1), np.float32)
        in_band = np.sqrt(self.kept.mean(axis=(0, 1)) / (self.kept.mean() + np.float32(1e-30)))
        moving = len(self.blocks.groups)  # the still part is filled in, wherever anything is left
        in_blocks = [in_band] * moving + [np.sign(in_band)] * (len(self.colours) - moving)
        return np.sqrt(self.kept.mean(axis=2, keepdims=True)), np.array(in_blocks)


def over_pilots(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply the first axis."""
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
