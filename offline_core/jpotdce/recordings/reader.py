"""Reading our own recordings, a frame at a time."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jpotdce.calibration.file import Calibration, calibration_for, from_pairs
from jpotdce.captures.sigmf_files import BrokenJson, json_items, open_sigmf
from jpotdce.checks import InputError, checked_seed, one_of, whole_number
from jpotdce.files import PathLike, blaming
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene
from jpotdce.radio.demodulation import both_stages, find_offsets, first_stage
from jpotdce.radio.schedule import Burst
from jpotdce.radio.uplink_sync import UplinkOffsets, UplinkTracker
from jpotdce.recordings.format import read_setup, truth_arrays
from jpotdce.results.truth import read_truth


@dataclass(frozen=True)
class Entry:
    """What the annotations say about one frame."""

    bursts: tuple[Burst, Burst]
    file_starts: tuple[int, int]  # of the two windows, at the delay that was recorded with
    delays: range  # those at which both windows are unbroken
    offsets: UplinkOffsets
    closing: dict[str, Any]  # Stage 2's annotation


@dataclass(frozen=True, eq=False)
class RecordedFrame:
    """One frame of a recording.

    Attributes:
        frame: its number in the live run.
        pilots: "designed" or "fallback".
        observation: both stages; `observation.first_pilots(layout.search_pilots)` is Stage 1.
        clipped: whether the ADC clipped in its pilot slots.
        truth: the emulator's scene, or None.
        live: the live run's JSON record, or None.
        scheme: the name of the scheme that ran live, and `seed` its seed.
    """

    frame: int
    pilots: str
    observation: Observation = field(repr=False)
    clipped: bool
    truth: Scene | None = field(repr=False)
    live: dict[str, Any] | None = field(repr=False)
    scheme: str
    seed: int


class Recording:
    """Iterating gives each complete `RecordedFrame`, and holds only one in memory.

    Args:
        path: either file of the pair, their stem, or a .sigmf archive.
        calibration: used instead of the one that was recorded.
        checksum: whether to verify the data's SHA-512, if it has one.

    Attributes:
        layout, array, calibration: how it was made. The last is None if there was none.
        frames: how many it holds, or None if the run was cut short before counting them.
    """

    def __init__(
        self,
        path: PathLike,
        calibration: Calibration | PathLike | None = None,
        checksum: bool = True,
    ) -> None:
        self._file = open_sigmf(path)[0][0]
        header = self._file.header
        with blaming(self._file.meta.path):
            recorded = read_setup(header)
            self._samples = self._file.samples(whole_rows=False)
            expected = whole_number("jpotdce:samples", header.get("jpotdce:samples", 0))
            frames = header.get("jpotdce:frames")
            self.frames = None if frames is None else whole_number("jpotdce:frames", frames)
        self._recalibrated = bool(calibration)
        given = calibration_for(calibration, recorded.array.antennas) if calibration else None
        self._setup = replace(recorded, calibration=given or recorded.calibration)
        self._corrections, self._recorded_delay = (
            self._setup.corrections,
            recorded.corrections.delay_samples,
        )
        self.layout, self.array = recorded.layout, recorded.array
        self.calibration = self._setup.calibration
        if self._corrections.delay_samples > self.layout.guard_samples:
            raise InputError("the calibration's delay is longer than the recording's guard")
        if self._samples.shape[0] < expected:
            warnings.warn(
                f"{self._file.data.path} is truncated: it has {self._samples.shape[0]} of "
                f"{expected} samples. Only the frames that are whole will be read",
                stacklevel=2,
            )
        elif checksum:
            self._file.verify()

    def __iter__(self) -> Iterator[RecordedFrame]:
        tracker = UplinkTracker(self.layout)
        for entry in self._entries():
            try:
                yield self._frame(entry, tracker)
            except InputError as error:
                warnings.warn(f"frame {entry.bursts[0].frame} is left out: {error}", stacklevel=2)

    def observations(self) -> Iterator[Observation]:
        """Yield each frame's observation of both stages."""
        return (frame.observation for frame in self)

    def _entries(self) -> Iterator[Entry]:
        slots: dict[str, dict[str, Any]] = {}
        try:
            for note in json_items(self._file.meta, "annotations.item"):
                label = str(note.get("jpotdce:slot", ""))
                if label in ("search", "uplink"):
                    slots[label] = note
                elif label:
                    with blaming(self._file.meta.path):
                        entry = self._entry(slots.pop("search", {}), slots.pop("uplink", {}), note)
                    if (
                        entry.file_starts[1] + self.layout.designed_samples
                        <= self._samples.shape[0]
                    ):
                        yield entry
        except BrokenJson:
            if self.frames is not None:  # else the run was killed while it wrote this frame
                raise

    def _entry(
        self, search: dict[str, Any], uplink: dict[str, Any], closing: dict[str, Any]
    ) -> Entry:
        frame = whole_number("jpotdce:frame", closing.get("jpotdce:frame"))
        if search.get("jpotdce:frame") != frame or uplink.get("jpotdce:frame") != frame:
            raise InputError(f"frame {frame} lacks the annotation of its search or uplink slot")
        start = whole_number("jpotdce:frame_start", search.get("jpotdce:frame_start"))
        kind = one_of("jpotdce:slot", closing["jpotdce:slot"], ("designed", "fallback"))

        def burst(note: dict[str, Any], kind: str, count: int) -> Burst:
            pilots = from_pairs("jpotdce:pilots", note.get("jpotdce:pilots"))
            if pilots.shape != (count, self.array.antennas):
                raise InputError(f"frame {frame}'s pilots do not fit the layout: {pilots.shape}")
            return Burst(frame, start, kind, pilots)

        first, second = (
            whole_number("core:sample_start", n.get("core:sample_start")) for n in (search, closing)
        )
        (least, most), (also_least, also_most) = map(_delays, (search, closing))
        return Entry(
            (
                burst(search, "search", self.layout.search_pilots),
                burst(closing, kind, self.layout.designed_pilots),
            ),
            (first, second),
            range(max(least, also_least), min(most, also_most) + 1),
            UplinkOffsets.checked(uplink.get("jpotdce:offsets")),
            closing,
        )

    def _can_read(self, entry: Entry) -> bool:
        return self._corrections.delay_samples in entry.delays

    def _window(
        self, entry: Entry, stage: int, delay: int, length: int | None = None
    ) -> np.ndarray:
        """Return a window as it would have been cut at this delay."""
        layout = self.layout
        if delay not in entry.delays:
            raise InputError(f"samples were lost where a delay of {delay} would need them")
        length = length or (layout.first_stage_samples if stage == 1 else layout.designed_samples)
        start = entry.file_starts[stage - 1] + delay - self._recorded_delay
        samples = self._samples[max(start, 0) : start + length].astype(np.complex64, copy=False)
        if len(samples) < length:
            raise InputError("the recording ends within it")
        return samples

    def _truth(self, entry: Entry) -> Scene | None:
        truth = entry.closing.get("jpotdce:truth")
        return (
            None
            if truth is None
            else read_truth(truth_arrays(truth), self.array, self.layout.users)
        )

    def _frame(self, entry: Entry, tracker: UplinkTracker) -> RecordedFrame:
        layout, corrections, (search, second) = self.layout, self._corrections, entry.bursts
        window, later = (self._window(entry, stage, corrections.delay_samples) for stage in (1, 2))
        offsets = find_offsets(tracker, window, layout) if self._recalibrated else entry.offsets
        first, clipped = first_stage(window, search.pilots, offsets, layout, corrections)
        observation, clipped_later = both_stages(first, later, second.pilots, layout, corrections)
        return RecordedFrame(
            search.frame,
            second.kind,
            observation,
            clipped or clipped_later,
            self._truth(entry),
            entry.closing.get("jpotdce:result"),
            str(entry.closing.get("jpotdce:scheme", "default")),
            checked_seed(entry.closing.get("jpotdce:seed", 0)),
        )


def _delays(note: dict[str, Any]) -> tuple[int, int]:
    pair = note.get("jpotdce:delays")
    if not isinstance(pair, list) or len(pair) != 2:
        raise InputError("jpotdce:delays must be [least, most]")
    return whole_number("a delay", pair[0]), whole_number("a delay", pair[1])
