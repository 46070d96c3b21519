"""One channel's samples over pilots, antennas and subcarriers, free of scale and units.

A user's uplink has the same form as the echoes, with one pilot that illuminates every angle alike.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.axis import Axis
from jpotdce.inference.wideband.echo.loops import wrapped_gaps
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray


@dataclass(frozen=True, eq=False)
class Stage:
    """Pilots that were sent together. Within them a scatterer keeps its gain.

    Attributes:
        steady: whether they are all one pilot.
        repeats: (P, G) orthonormal columns, each marking the rows of one pilot. Still clutter lies
            in their span. None if the pilots do not repeat.
        time: of its middle, from the frame's mean time.
    """

    rows: slice
    steady: bool
    repeats: np.ndarray | None
    time: float

    @cached_property
    def turns(self) -> int:
        """How many pilots take turns in a fixed order: one if it is steady, and zero if none do."""
        if self.repeats is None:
            return int(self.steady)
        count = self.repeats.shape[1]
        return count if np.array_equal(self.repeats[count:] != 0, self.repeats[:-count] != 0) else 0


class Response(NamedTuple):
    """The receivers' gain and phase errors: factors on every echo, with a mean power of one."""

    over_antennas: np.ndarray  # (M,)
    over_band: np.ndarray  # (F,)

    @staticmethod
    @cache
    def flat(antennas: int, subcarriers: int) -> "Response":
        """Return the one response of this size that has no error."""
        return Response(np.ones(antennas, np.complex64), np.ones(subcarriers, np.complex64))

    @property
    def is_flat(self) -> bool:
        return self is Response.flat(self.over_antennas.size, self.over_band.size)

    @property
    def errors(self) -> np.ndarray:
        """(2,): the share of an echo's energy that is scattered by each of the two factors.

        That is `1 - |mean(factor)|^2`, over the antennas and then over the band.
        """
        if self.is_flat:
            return np.zeros(2)
        return np.array([1 - abs(each.mean()) ** 2 for each in self]).clip(0)


@dataclass(frozen=True, eq=False)
class Cube:
    """One channel's samples, and the axes on which they lie.

    Antennas, subcarriers and pilots that hold no sample are left out.

    Attributes:
        samples: (P, M, F) with mean power one, and zero where `valid` is not.
        valid: (P, M, F), or None if every sample exists.
        kept: which of the observation's pilots, antennas and subcarriers it has.
        pilots: (P, N), scaled so that a pilot's beam has power one on average.
        transmitters: (N,) positions on the axis of the antennas, or None for the array's own.
        times: its positions are from each stage's middle.
        noise: the stated noise power of a sample, if any.
        unit_hz, unit_s: the lengths of the band and of the longest stage; zero without times.
        centre_hz: the offset of the band's middle from the carrier.
        last_time: that of the last pilot, on the scale of `Stage.time`.
    """

    samples: np.ndarray
    valid: np.ndarray | None
    kept: tuple[np.ndarray, np.ndarray, np.ndarray]
    pilots: np.ndarray
    transmitters: np.ndarray | None
    stages: tuple[Stage, ...]
    antennas: Axis
    band: Axis
    times: Axis
    noise: float | None
    array: LinearArray
    symmetric: bool
    is_radar: bool
    amplitude_unit: float  # of a sample
    gain_unit: float
    unit_hz: float
    unit_s: float
    centre_hz: float
    carrier_hz: float | None
    last_time: float
    response: Response

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        """In the order of a place: angle, delay and rate."""
        return self.antennas, self.band, self.times

    @cached_property
    def size(self) -> int:
        """The number of samples that exist."""
        return self.samples.size if self.valid is None else int(np.count_nonzero(self.valid))

    @cached_property
    def spare_antennas(self) -> float:
        """The antennas' degrees of freedom that are left once a gain and an angle are fitted."""
        return max(self.antennas.positions.size - 1.5, 0.5)

    @cached_property
    def stage_of(self) -> np.ndarray:
        """(P,): the index of each pilot's stage."""
        return np.repeat(range(len(self.stages)), [s.rows.stop - s.rows.start for s in self.stages])

    @cached_property
    def stage_times(self) -> np.ndarray:
        """(S,): the time of each stage's middle."""
        return np.array([stage.time for stage in self.stages])

    @cached_property
    def pilot_middles(self) -> np.ndarray:
        """(P,): the time of the middle of each pilot's stage."""
        return self.stage_times[self.stage_of]

    @cached_property
    def timing_key(self) -> bytes:
        """`pilot_middles` in a form that can be looked up, and that a layout's frames share."""
        return self.pilot_middles.round(6).tobytes()

    @cached_property
    def steady(self) -> np.ndarray:
        """(S,): whether each stage repeats one pilot."""
        return np.array([stage.steady for stage in self.stages])

    @cached_property
    def turns(self) -> int:
        """The most pilots that take turns in any stage, as in `Stage.turns`."""
        return max(stage.turns for stage in self.stages)

    @cached_property
    def ridged(self) -> bool:
        """Whether pilots change, and not in turns. That spreads an echo over angle and rate."""
        return not all(stage.turns for stage in self.stages)

    @cached_property
    def senders(self) -> np.ndarray:
        """(N,): the transmitters' positions. The paper's pilots go out in reverse order."""
        return -positions_of(self.array) if self.transmitters is None else self.transmitters

    @cached_property
    def reach(self) -> np.ndarray:
        """(2,): the greatest distance from the frame's middle, in time and over the arrays.

        The second is of the transmitters and the receivers together. They bound walk and squint.
        """
        used = self.senders[np.abs(self.pilots).any(axis=0)]
        return 0.5 + np.array([np.abs(self.stage_times).max(), np.abs(used).max(initial=0)])

    @cached_property
    def frequency(self) -> float:
        """The frequency of the band's middle over the bandwidth; infinite without a carrier."""
        return (self.carrier_hz + self.centre_hz) / self.unit_hz if self.carrier_hz else np.inf

    @cached_property
    def aperture(self) -> float:
        """The array's length, in wavelengths at the band's middle."""
        return self.array.aperture_wavelengths * (1 + self.centre_hz / (self.carrier_hz or np.inf))

    @cached_property
    def cell(self) -> np.ndarray:
        """(3,): a cell's size in sin(angle), metres and metres a second; zero if unmeasured."""
        range_m = LIGHT_M_PER_S / self.unit_hz / (2 if self.is_radar else 1)
        rate = range_m / self.frequency / self.unit_s if self.unit_s and self.times.span > 1 else 0
        return np.array([1 / self.aperture, range_m, rate])

    def apart(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """Return (3, K, L): the signed distances in cells between two sets of places."""
        gaps = np.empty((3, len(these), len(those)))
        wrapped_gaps(these[:, :3].copy(), those[:, :3].copy(), self._periods, gaps)
        return gaps

    @cached_property
    def _periods(self) -> np.ndarray:
        """(3,): each axis's period, kept finite for the compiled loop that wraps by it."""
        return np.minimum([axis.period for axis in self.axes], 1e30)

    def grid_points(self, places: np.ndarray) -> np.ndarray:
        """Return the (K, 3) indices in the axes' grids, not yet wrapped, nearest to some places."""
        return np.rint(places[:, :3] * self.points).astype(np.int64, order="C")

    @cached_property
    def points(self) -> np.ndarray:
        """(3,): the points of each axis's grid to a cell."""
        return np.array([axis.points for axis in self.axes], np.int64)

    @cached_property
    def spans(self) -> np.ndarray:
        """(3,): the cells that the search covers on each axis."""
        return np.array([axis.span for axis in self.axes])


def positions_of(array: LinearArray) -> np.ndarray:
    """Return (M,): the antennas' positions from the array's middle, as shares of its length."""
    return (np.arange(array.antennas) - (array.antennas - 1) / 2) / array.antennas
