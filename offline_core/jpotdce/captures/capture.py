"""One array's samples, from however many files."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jpotdce.captures.settings import CaptureSetting
from jpotdce.captures.stream import Stream
from jpotdce.checks import InputError, all_finite
from jpotdce.model.array import LIGHT_M_PER_S
from jpotdce.model.estimate import Caveat

# A line is evenly spaced if each step is within this share of the mean step.
_SPACING_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Capture:
    """An antenna array's samples on disk, as `read_capture` returns them.

    `len(capture)` is the number of samples, and slicing reads them: `capture[a:b]` is a complex
    array of shape (b - a, antennas). A property that the files do not state is None. If the radio
    was retuned, the properties hold for the first sample.
    """

    _streams: Sequence[Stream] = field(repr=False)
    _channels: Sequence[int] = field(repr=False)
    _settings: Sequence[CaptureSetting] = field(repr=False)
    _channel_spacing_wavelengths: float | None = field(repr=False)
    _heeded: set[str] = field(repr=False)  # those of `read_capture`'s arguments that could matter
    _caveats: Sequence[Caveat] = field(repr=False)

    @property
    def antennas(self) -> int:
        """The number of channels in use."""
        return len(self._channels)

    @property
    def files(self) -> list[str]:
        """The files' names, in the order in which their channels are counted."""
        return [stream.name for stream in self._streams]

    @property
    def carrier_hz(self) -> float | None:
        """The centre frequency."""
        return self._settings[0].carrier_hz

    @property
    def sample_rate_hz(self) -> float | None:
        """The sample rate of each antenna."""
        return next((s.sample_rate_hz for s in self._streams if s.sample_rate_hz), None)

    @property
    def positions_m(self) -> np.ndarray | None:
        """Each antenna's x, y and z, as (antennas, 3)."""
        positions = self._settings[0].positions_m
        return None if positions is None else positions[list(self._channels)]

    @property
    def spacing_wavelengths(self) -> float | None:
        """The distance between neighbours; None unless they are evenly spaced on a line."""
        if self._channel_spacing_wavelengths:
            steps = np.diff(self._channels)[:, None] * self._channel_spacing_wavelengths
        elif self.positions_m is not None and self.carrier_hz:
            steps = np.diff(self.positions_m, axis=0) * self.carrier_hz / LIGHT_M_PER_S
        else:
            return None
        spacing = float(np.linalg.norm(steps.mean(axis=0)))
        return (
            spacing
            if np.abs(steps - steps.mean(axis=0)).max() < _SPACING_TOLERANCE * spacing
            else None
        )

    @property
    def _all_channels(self) -> int:
        return sum(stream.samples.shape[1] for stream in self._streams)

    @cached_property
    def _length(self) -> int:
        return min(stream.samples.shape[0] for stream in self._streams)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, span: slice) -> np.ndarray:
        if not isinstance(span, slice) or span.step not in (None, 1):
            raise InputError("index a capture with a plain slice, such as [0:1000]")
        start, stop, _ = span.indices(len(self))
        read = [stream.samples[start : max(start, stop)] for stream in self._streams]
        samples = np.hstack(read)[:, self._channels].astype(complex, order="C")
        if not all_finite(samples):
            row, column = np.argwhere(~np.isfinite(samples))[0]
            raise InputError(
                f"channel {self._channels[column]} has NaN or infinite values, "
                f"first at sample {start + row}"
            )
        for first, last, setting in self._stretches(start, stop):
            if setting.phase_corrections is not None:
                samples[first - start : last - start] *= setting.phase_corrections[self._channels]
        return samples

    def _stretches(self, start: int, stop: int) -> list[tuple[int, int, CaptureSetting]]:
        """Return (start, stop, setting) for each stretch of these samples that has one setting."""
        starts = [setting.start for setting in self._settings]
        within = self._settings[bisect_right(starts, start) - 1 : bisect_right(starts, stop - 1)]
        edges = [start, *(setting.start for setting in within[1:]), stop]
        return list(zip(edges, edges[1:], within))
