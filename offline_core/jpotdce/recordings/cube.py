"""An FMCW radar's saved samples (a data cube) as a `Recording`, so that they can be replayed."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jpotdce.calibration.file import Calibration
from jpotdce.captures.cube import RadarCube
from jpotdce.captures.radar_file import how_to_replay, read_radar
from jpotdce.checks import InputError
from jpotdce.files import PathLike, existing_file
from jpotdce.model.estimate import CaveatWarning
from jpotdce.recordings.reader import FrameEntry, RecordedFrame, Recording


@dataclass(frozen=True, eq=False)
class ChirpLayout:
    """The attributes of a `FrameLayout` that a frame of chirps has too. It has only one stage."""

    frame_rate_hz: float
    pilot_times_s: np.ndarray
    subcarriers_hz: np.ndarray
    carrier_hz: float
    designed_pilots: int = 0
    users: int = 0

    @property
    def search_pilots(self) -> int:
        return self.pilot_times_s.size

    @property
    def subcarriers(self) -> int:
        return self.subcarriers_hz.size


class CubeRecording(Recording):
    """The `Recording` of an FMCW radar: `Recording(path, radar=...)` returns one."""

    layout: ChirpLayout  # type: ignore[assignment]

    def __init__(
        self,
        path: PathLike,
        calibration: Calibration | PathLike | None = None,
        checksum: bool = True,
        radar: PathLike | None = None,
    ) -> None:
        file = existing_file(path)
        if radar is None:
            raise InputError(
                f"{path} holds samples, but not how they were taken. {how_to_replay(path)}"
            )
        if calibration:
            raise InputError("a calibration file is for our own radios, and not for a radar's cube")
        self._cube = cube = RadarCube(file, read_radar(radar), str(radar))
        self.array, self.frames, self.calibration = cube.array, cube.frames, None
        self.transmitters_wavelengths = cube.transmitters_wavelengths
        self.layout = ChirpLayout(
            1 / cube.radar.frame_interval_s, cube.times_s, cube.subcarriers_hz, cube.carrier_hz
        )
        self._caveats = tuple(cube.caveats())
        for caveat in self._caveats:
            warnings.warn(caveat.text, CaveatWarning, stacklevel=2)

    def __iter__(self) -> Iterator[RecordedFrame]:
        for number in range(self._cube.frames):
            try:
                yield self._read(number)
            except InputError as error:
                warnings.warn(f"frame {number} is left out: {error}", stacklevel=2)

    def _read(self, number: int) -> RecordedFrame:
        return RecordedFrame(
            number,
            "fixed",
            self._cube.observation(number),
            clipped=False,
            truth=None,
            live=None,
            scheme="default",
            seed=0,
            start_s=number * self._cube.radar.frame_interval_s,
            _caveats=self._caveats,
        )

    def _readers(self) -> list[Callable[[], RecordedFrame]]:
        return [partial(self._read, number) for number in range(self._cube.frames)]

    def _first_result(self) -> dict[str, Any]:
        return {}

    def _was_tracked(self) -> bool:
        """Return True: a cube has no live run to follow, and is tracked by default."""
        return True

    def _entries(self) -> Iterator[FrameEntry]:
        """A cube has no slots of samples to cut out."""
        return iter(())
