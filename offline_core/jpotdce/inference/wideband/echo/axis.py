"""Where a frame is sampled along one axis: its antennas, its subcarriers or its pilots' times.

Positions are scaled so that the axis is one unit long. A place along it is then in *cells*, the
resolution: an echo that lies `c` cells out has the phase `exp(-2j pi c position)`.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from jpotdce.model.band import lattice_step
from jpotdce.powers import power

# Points of the search's grid to a cell. With two, a peak between them loses under 1 dB an axis.
OVERSAMPLING = 2
# A CFAR's reference cells reach this far to each side.
REFERENCE_CELLS = 12
# Up to this many samples, a matrix product transforms an axis faster than an FFT does.
_MOST_SAMPLES_BY_MATRIX = 64
# The search covers at most this many cells for each sample, which bounds its cost on a sparse axis.
_CELLS_PER_SAMPLE = 16
# Grating lobes nearer than this are the fringes of one long gap in the samples. Farther ones are
# aliases, from samples that come in bunches.
FRINGE_CELLS = 4.0
# A sidelobe is a grating lobe, which noise could make the highest, from this share of the peak's
# power.
_LEAST_LOBE_SHARE = 0.4
# Only so many of the highest are kept on each side, since each is weighed for every scatterer.
_MOST_LOBES = 8
# Lobes are sought on a grid this fine...
_LOBE_POINTS_PER_CELL = 16
# ...out to this distance...
_FURTHEST_LOBE_CELLS = 1024
# ...and on at most so many of the samples, which bounds the time that it takes.
_MOST_LOBE_SAMPLES = 256
# Added to a taper, so that the samples at its ends still count.
_TAPER_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Axis:
    """The positions of the samples along one axis, and the grid on which it is searched.

    Attributes:
        positions: (N,), about zero.
        period: after how many cells all phases repeat; infinite if the samples are on no lattice.
        span: how many cells the search covers, from `lowest`.
        points: of the search's grid, to a cell.
    """

    positions: np.ndarray
    period: float
    span: int
    lowest: float
    points: int = OVERSAMPLING

    def wrapped(self, cells: np.ndarray) -> np.ndarray:
        """Return the alias of each place that is nearest to zero."""
        return (
            cells if self.period == np.inf else cells - self.period * np.rint(cells / self.period)
        )

    @cached_property
    def grid(self) -> np.ndarray:
        """The searched cells, in an FFT's order."""
        count = self.points * self.span if self.span > 1 else 1
        return (np.arange(count) / self.points - self.lowest) % self.span + self.lowest

    def correlate(self, values: np.ndarray, along: int, rows: slice = slice(None)) -> np.ndarray:
        """Match values to each cell of the grid: `sum(values * exp(2j pi grid positions))`.

        Each result has an arbitrary phase, which depends on its cell alone.

        The sum is over one of the last two axes of `values`, whose positions are `rows`.
        """
        if self._slots is None:
            filters = self._filters[:, rows]
            if along == -2:
                return filters @ values
            return (values.reshape(-1, values.shape[-1]) @ filters.T).reshape(
                *values.shape[:-1], -1
            )
        slots = self._slots[rows]
        if not np.array_equal(slots, np.arange(slots.size)):
            shape = list(values.shape)
            shape[along] = slots.max() + 1
            values, given = np.zeros(shape, values.dtype), values
            np.moveaxis(values, along, 0)[slots] = np.moveaxis(given, along, 0)
        return np.ascontiguousarray(fft.ifft(values, self.grid.size, along, norm="forward"))

    def adjoint(self, spectrum: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `correlate` to the last axis."""
        if self._slots is None:
            return spectrum @ self._filters.conj()
        return fft.fft(spectrum)[..., self._slots]

    @cached_property
    def _slots(self) -> np.ndarray | None:
        """Each sample's place on the lattice, if an FFT serves."""
        if self.positions.size <= _MOST_SAMPLES_BY_MATRIX or self.period != self.span:
            return None
        return np.rint((self.positions - self.positions.min()) * self.period).astype(int)

    @cached_property
    def _filters(self) -> np.ndarray:
        """(grid, N): the matched filter of each point of the grid."""
        return phasors(np.outer(self.grid, -self.positions))

    @cached_property
    def grating_lobes(self) -> np.ndarray:
        """The shifts, in cells, at which the ambiguity function has a high sidelobe."""
        reach = min(self.period / 2, 4 * self.span, _FURTHEST_LOBE_CELLS)
        if self.span < 2 or (self.period == self.span and 4 * self.positions.size > 3 * self.span):
            return np.zeros(0)
        shifts = np.arange(0, reach + 0.5, 1 / _LOBE_POINTS_PER_CELL)
        thinned = self.positions[
            np.linspace(0, self.positions.size - 1, _MOST_LOBE_SAMPLES).astype(int)
        ]
        used = self.positions if self.positions.size <= thinned.size else thinned
        correlation = power(phasors(np.outer(shifts, used)).mean(axis=1))
        inner = correlation[1:-1]
        peaks = 1 + np.flatnonzero((inner > correlation[:-2]) & (inner >= correlation[2:]))
        peaks = peaks[np.argsort(-correlation[peaks])][:_MOST_LOBES]
        peaks = peaks[(correlation[peaks] > _LEAST_LOBE_SHARE) & (shifts[peaks] <= reach)]
        return np.r_[shifts[peaks], -shifts[peaks]]

    @cached_property
    def reference_filters(self) -> np.ndarray:
        """A row for each whole cell within `REFERENCE_CELLS` of zero: its matched filter."""
        return phasors(np.outer(np.arange(-REFERENCE_CELLS, REFERENCE_CELLS + 1), -self.positions))

    @cached_property
    def taper(self) -> np.ndarray:
        """(N,): a Hann window of norm one."""
        window = np.cos(np.pi * self.positions) ** 2 + _TAPER_FLOOR
        return (window / np.linalg.norm(window)).astype(np.float32)


def sampled_at(
    values: np.ndarray, runs: tuple[tuple[int, int], ...], lowest: float | None
) -> tuple[Axis, float]:
    """Return the axis of some frequencies or times, and its length in their unit.

    An echo is coherent within each of the `runs` of samples, whose middles become zero. The search
    starts at `lowest` cells, or is centred.
    """
    # Frames repeat their layout, but their clock moves on: only the shape is looked up.
    shape = np.concatenate([_about_middle(values[slice(*run)]) for run in runs])
    scale = float(np.abs(shape).max()) or 1.0
    axis, length = _axis_of(np.round(shape / scale, 9).tobytes(), runs, lowest)
    return axis, length * scale


def _about_middle(values: np.ndarray) -> np.ndarray:
    return values - (values.min() + values.max()) / 2


@lru_cache(16)
def _axis_of(
    shape: bytes, runs: tuple[tuple[int, int], ...], lowest: float | None
) -> tuple[Axis, float]:
    """Work out an axis from its samples' positions, which come as bytes to be cached."""
    values = np.frombuffer(shape).copy()  # a read-only array would compile each loop again
    gaps = np.concatenate([np.diff(np.sort(values[slice(*run)])) for run in runs])
    if not np.count_nonzero(gaps):
        return Axis(values, 1, 1, 0.0), 1.0
    step = lattice_step(gaps)
    spacing = step or np.quantile(gaps[gaps > 0], 0.25)
    length = float(np.ptp(values) + spacing)
    cells = round(length / spacing)
    period = cells if step and gaps.all() else cells + 1e-9 if step else np.inf
    span = min(cells, _CELLS_PER_SAMPLE * values.size)
    lobes = np.abs(Axis(values / length, period, span, 0.0).grating_lobes)
    if lobes.size and lobes.min() > FRINGE_CELLS:  # the search need only find one of them
        span = min(span, round(2 * lobes.min()))
    return Axis(values / length, period, span, -span / 2 if lowest is None else lowest), length


def phasors(turns: np.ndarray) -> np.ndarray:
    """Return `exp(-2j pi turns)` in single precision, whose sines NumPy vectorises."""
    return unit((turns - np.rint(turns)).astype(np.float32) * np.float32(-2 * np.pi))


def unit(angles: np.ndarray) -> np.ndarray:
    """Return `exp(j angles)`, for angles in single precision."""
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def median(values: np.ndarray) -> np.ndarray:
    """Return the median along the last axis, quickly: of an even count, the higher middle one."""
    return np.partition(values, values.shape[-1] // 2)[..., values.shape[-1] // 2]
