"""The array that the options and the files describe together."""

import argparse
import warnings

import numpy as np

from jpotdce import Capture, InputError
from jpotdce.captures.csv_files import read_positions
from jpotdce.captures.settings import CaptureSetting
from jpotdce.checks import positive_number
from jpotdce.model.array import LIGHT_M_PER_S
from jpotdce.passive.geometry import Geometry
from jpotdce_apps.arguments import refuse_unused


class ArrayDescription:
    """Works out the array's geometry from the options or, failing those, from the files.

    `mirrored` says that channel 0 is the last element, as a calibration may have found.
    """

    def __init__(self, arguments: argparse.Namespace, capture: Capture, mirrored: bool) -> None:
        self._options, self._capture, self._mirrored = arguments, capture, mirrored
        self._listed = read_positions(arguments.positions) if arguments.positions else None

    def at(self, setting: CaptureSetting) -> tuple[Geometry, str]:
        """Return the geometry while this setting holds, and say it in words."""
        a, own_spacing = self._options, self._capture._channel_spacing_wavelengths
        if a.circle_radius_wavelengths is not None:
            return self._circle(a.circle_radius_wavelengths)
        if a.circle_radius_m is not None:
            radius_m = positive_number("--circle-radius-m", a.circle_radius_m)
            return self._circle(radius_m * self._per_metre(setting, "--circle-radius-m"))
        if a.spacing_wavelengths is not None:
            return self._line(a.spacing_wavelengths, typed=True)
        if a.spacing_m is not None:
            spacing_m = positive_number("--spacing-m", a.spacing_m)
            return self._line(spacing_m * self._per_metre(setting, "--spacing-m"), typed=True)
        if self._listed is not None:
            return self._placed(self._listed * self._per_metre(setting, "--positions"))
        if setting.positions_m is not None and not own_spacing:
            per_metre = self._per_metre(setting, "the file's geometry")
            return self._placed(setting.positions_m * per_metre)
        refuse_unused(a, "--carrier-hz", "without --spacing-m, --circle-radius-m or --positions")
        return self._line(own_spacing or 0.5, typed=False)

    def _per_metre(self, setting: CaptureSetting, what: str) -> float:
        """Return the wavelengths in a metre. `what` names the size that needs it, for the error."""
        typed_hz = self._options.carrier_hz
        if (carrier_hz := setting.carrier_hz if typed_hz is None else typed_hz) is None:
            raise InputError(f"{what} needs --carrier-hz, since the file states no carrier")
        return positive_number("--carrier-hz", carrier_hz) / LIGHT_M_PER_S

    def _slots(self) -> np.ndarray:
        """Return each picked channel's place in the array. Channels left out leave gaps."""
        picked, last = np.array(self._capture._channels), self._capture._all_channels - 1
        slots = last - picked if (np.diff(picked) < 0).all() else np.sort(picked)
        return last - slots if self._mirrored else slots

    def _line(self, spacing: float, typed: bool) -> tuple[Geometry, str]:
        """Return a line. A `typed` spacing is that of the picked channels, if those are even."""
        slots = self._slots()
        strides = set(np.abs(np.diff(slots)).tolist())
        if len(strides) > 1:
            words = f"on a line with gaps, in steps of {spacing:.4g} wavelengths"
            return Geometry.line(slots, spacing), words
        stride = strides.pop()
        if typed and stride > 1:
            warnings.warn(
                f"the spacing is taken as that of the picked channels; if it is that of "
                f"neighbouring channels, give {stride} times as much",
                stacklevel=1,
            )
        spacing *= 1 if typed else stride
        return Geometry.line(slots // stride, spacing), f"{spacing:.4g} wavelengths apart"

    def _circle(self, radius: float) -> tuple[Geometry, str]:
        slots, count = self._slots(), self._capture._all_channels
        if count < 3:
            raise InputError("a circle needs three antennas or more; two are a line")
        gaps = f" with {count} places" * (slots.size < count)
        words = f"on a circle of radius {radius:.4g} wavelengths{gaps}"
        return Geometry.circle(slots, count, radius), words

    def _placed(self, positions: np.ndarray) -> tuple[Geometry, str]:
        """Return an array from positions in wavelengths, of all channels or of those picked."""
        picked, total = list(self._capture._channels), self._capture._all_channels
        if len(positions) == total:
            positions = (positions[::-1] if self._mirrored else positions)[picked]
        elif len(positions) != len(picked):
            raise InputError(f"there are {len(positions)} positions for {len(picked)} antennas")
        geometry, (x, y, *z) = Geometry.at(positions), np.ptp(positions, axis=0)
        if geometry.is_line and max(x, *z, 0) > y / 100:
            side = "+y" if y > max(x, *z, 0) else "its first antenna"
            warnings.warn(
                f"the line is not along y: angles run from its own broadside, toward {side}",
                stacklevel=1,
            )
        shape = (
            "on a line" if geometry.is_line else "in a plane" if geometry.is_flat else "in space"
        )
        return geometry, f"{shape}, {np.ptp(geometry.places, axis=0).max():.4g} wavelengths across"
