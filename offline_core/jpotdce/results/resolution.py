"""What a wideband frame resolves, where it aliases, and whether a known scene goes beyond that."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.band import range_cell_m, range_rate_cell_m_per_s
from jpotdce.model.estimate import Caveat
from jpotdce.model.frame import FrameLayout
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene


class MeasuredAxis(NamedTuple):
    """Range or range rate: its resolution cell, and the interval in which it is unambiguous."""

    cell: float
    low: float
    high: float

    def beyond(self, values: np.ndarray) -> tuple[float, float] | None:
        """Return the largest value outside the interval and what it reads as, if there is one."""
        outside = values[(values < self.low) | (values > self.high)]
        if not outside.size:
            return None
        worst = float(outside[np.abs(outside).argmax()])
        return worst, (worst - self.low) % (self.high - self.low) + self.low


def range_axis(subcarriers_hz: np.ndarray) -> MeasuredAxis:
    """Return the range axis, which repeats every c / (2 df) for subcarriers df apart."""
    step_hz = np.diff(np.sort(subcarriers_hz)).min()
    return MeasuredAxis(range_cell_m(subcarriers_hz), 0.0, LIGHT_M_PER_S / (2 * step_hz))


def speed_axis(times_s: np.ndarray | None, carrier_hz: float | None) -> MeasuredAxis | None:
    """Return the range rate axis, which aliases beyond ±c / (4 carrier T) for pilots T apart.

    It is None without a carrier, or with only one pilot in each stage.
    """
    if times_s is None or not carrier_hz or np.unique(times_s).size <= 2:
        return None
    fastest = LIGHT_M_PER_S / (4 * carrier_hz * np.diff(np.unique(times_s)).min())
    return MeasuredAxis(range_rate_cell_m_per_s(times_s, carrier_hz), -fastest, fastest)


def resolution_text(
    frame: FrameLayout | Observation,
    array: LinearArray,
    transmitters_wavelengths: ArrayLike | None = None,
) -> str:
    """Return a line on a wideband frame's resolution and limits; nothing for a narrowband one.

    Transmitters that take turns lengthen the array by the distance between the outermost two.
    """
    if frame.subcarriers_hz is None:
        return ""
    times_s = frame.times_s if isinstance(frame, Observation) else frame.pilot_times_s
    ranges, speeds = range_axis(frame.subcarriers_hz), speed_axis(times_s, frame.carrier_hz)
    aperture = array.aperture_wavelengths
    if transmitters_wavelengths is not None:
        aperture += float(np.ptp(transmitters_wavelengths))
    cells = f"Resolution: {np.degrees(1 / aperture):.3g} degrees at broadside, "
    cells += f"{ranges.cell:.3g} m" + (f", {speeds.cell:.3g} m/s" if speeds else "")
    limits = f"Unambiguous to {ranges.high:.0f} m"
    if speeds:
        return f"{cells}. {limits} and ±{speeds.high:.1f} m/s."
    return f"{cells}. {limits}. Speed needs a carrier, and two pilots or more in a stage."


def aliases(truth: Scene, times_s: np.ndarray | None) -> list[Caveat]:
    """Warn of true targets that the frame may misplace, with no sign in its samples."""
    if truth.subcarriers_hz is None:
        return []
    found = []
    ranges, speeds = range_axis(truth.subcarriers_hz), speed_axis(times_s, truth.carrier_hz)
    if far := ranges.beyond(truth.target_ranges_m):
        text = (
            f"A target at {far[0]:.0f} m is beyond the unambiguous range of {ranges.high:.0f} m, "
            f"and reads as {far[1]:.0f} m. Use more subcarriers or a lower sample rate."
        )
        found.append(Caveat("range_alias", text))
    if speeds and (fast := speeds.beyond(truth.target_range_rates_m_per_s)):
        text = (
            f"A target at {fast[0]:.1f} m/s is beyond the unambiguous speed of "
            f"±{speeds.high:.1f} m/s, and reads as {fast[1]:.1f} m/s "
            "unless its range walk shows. Shorten pilot_interval_s."
        )
        found.append(Caveat("speed_alias", text))
    return found


def unresolved(truth: Scene) -> list[Caveat]:
    """Warn if a narrowband frame has more true targets than any method could tell apart."""
    count, antennas = truth.targets_deg.size, truth.array.antennas
    if truth.subcarriers_hz is not None or count <= antennas:
        return []
    text = (
        f"The scene has {count} scatterers, which {antennas} antennas cannot tell apart by angle "
        "alone. Use subcarriers, which add range and speed."
    )
    return [Caveat("unresolved", text)]
