"""Constant false-alarm rate: the matched filter's level around a place, and how rare a peak is.

The background's covariance has few parameters, so whitening leaves some of any real clutter. What
it leaves is measured here, by order statistics (H. Rohling, "Radar CFAR thresholding in clutter and
multiple target situations", IEEE Trans. AES 19(4), 1983).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jpotdce.inference.wideband.echo.axis import REFERENCE_CELLS, median
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE

_SHORTEST_LINE = 6  # cells
# A plane's mean is used if it has this many cells, so that one target raises it little.
_SMALLEST_PLANE = 96
# The median of n exponential powers is as sure as the mean of this share of them.
_MEDIAN_EFFICIENCY = np.log(2) ** 2
_SIGMAS = 3.5
_LEVELS = np.geomspace(2, 1e4, 64)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`snr` is the matched filter's output by rate, angle and delay, summed over the stages.

    `thinning` is the ratio of the samples that are left out to those that are kept.
    """

    cube: Cube
    snr: np.ndarray
    thinning: float

    def indices(self, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return (K, N) flat indices of the points at (N, 3) offsets in cells from each place."""
        at = (self._points(places[:, None, :3]) + self._points(offsets)).T
        return np.ravel_multi_index((at[RATE], at[ANGLE], at[DELAY]), self.snr.shape, "wrap").T

    def around(self, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the power for each stage at those points."""
        return self.snr.take(self.indices(places, offsets)) / len(self.cube.stages)

    def _points(self, cells: np.ndarray) -> np.ndarray:
        return np.rint(cells * [axis.points for axis in self.cube.axes]).astype(int)

    @property
    def _sizes(self) -> np.ndarray:
        return np.array([axis.grid.size for axis in self.cube.axes])

    def levels(self, places: np.ndarray, own_snr: np.ndarray | float = 0.0) -> np.ndarray:
        """Return what the noise seems to be at each place: one, unless it is clearly more.

        A peak must stand out from each plane through it, and from its lines in delay and rate. If
        it is still in the spectrum with `own_snr`, its own sidelobes do not count.
        """
        levels, stages = np.ones(len(places)), len(self.cube.stages)
        nearest = self._points(places[:, :3]).T % self._sizes[:, None]
        for column, (cells, means) in self._plane_means.items():
            mean = (means[nearest[column]] - own_snr / cells) / stages
            levels = np.maximum(
                levels, np.where(mean > 1 + _SIGMAS / np.sqrt(stages * cells), mean, 1)
            )
        for column in (DELAY, RATE):
            axis = self.cube.axes[column]
            if (cells := min(axis.span, 2 * REFERENCE_CELLS)) < _SHORTEST_LINE:
                continue
            at = list(nearest[:, :, None])
            at[column] = (
                at[column] + np.arange(cells * axis.points) - cells * axis.points // 2
            ) % axis.grid.size
            scattered = (self.thinning + self.cube.ridged) * (column == RATE) / cells
            own = 1.5 * (axis.sidelobes + scattered)
            middle = (median(self.snr[at[RATE], at[ANGLE], at[DELAY]]) - own * own_snr) / (
                stages - 0.31
            )
            # So few cells may read low, and a level that is too low gives false alarms.
            doubt = 1 / np.sqrt(_MEDIAN_EFFICIENCY * cells * stages)
            levels = np.maximum(levels, (middle > 1 + _SIGMAS * doubt) * middle * (1 + 2 * doubt))
        return levels

    @cached_property
    def _plane_means(self) -> dict[int, tuple[float, np.ndarray]]:
        """By the column that is held: how many cells each plane has, and the planes' means."""
        spans = self.cube.spans
        cells = min(spans.prod(), self.cube.size) / spans
        flat = self.snr.reshape(len(self.snr), -1)
        over_rates = (np.full(len(flat), 1 / len(flat), np.float32) @ flat).reshape(
            self.snr.shape[1:]
        )
        means = over_rates.mean(axis=1), over_rates.mean(axis=0), flat.mean(axis=1)
        return {n: (cells[n], means[n]) for n in range(3) if cells[n] >= _SMALLEST_PLANE}


def noise_peaks(cube: Cube, noise_dof: np.ndarray | float, snr: np.ndarray) -> np.ndarray:
    """Return how many peaks as high as `snr` noise alone gives in a frame, by Rice's formula.

    An estimated noise power turns the exponential tail into Student's.
    """
    dof = np.minimum(noise_dof, 1e9)
    level = dof * np.log1p(snr / dof)
    peaks = special.gammaincc(len(cube.stages), level)
    angles = min(2 * cube.aperture, cube.array.antennas) * cube.antennas.points / 2
    for cells in (angles, cube.band.span, cube.times.span):
        peaks *= 1 + np.sqrt(level * (max(cells**2 - 1, 0) * np.pi / 3))
    return peaks


def snr_of_noise_peaks(cube: Cube, noise_dof: float, peaks_per_frame: float) -> float:
    """Return the SNR that noise alone exceeds this often."""
    rarity = -np.log(noise_peaks(cube, noise_dof, _LEVELS) + 1e-300)
    return float(np.interp(-np.log(peaks_per_frame), np.maximum.accumulate(rarity), _LEVELS))
