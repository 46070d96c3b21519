"""Reading our own recordings, a frame at a time."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce.calibration.file import Calibration, calibration_for, from_pairs
from jpotdce.captures.array_files import ARRAY_ENDINGS
from jpotdce.captures.sigmf_files import BrokenJson, json_items, open_sigmf
from jpotdce.checks import InputError, checked_seed, one_of, whole_number
from jpotdce.files import PathLike, blaming
from jpotdce.model.estimate import Caveat
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.demodulation import Demodulator, find_offsets
from jpotdce.radio.diagnosis import DelayWatch
from jpotdce.radio.hearing import warning_of
from jpotdce.radio.schedule import Burst
from jpotdce.radio.state import ReceiverState
from jpotdce.radio.uplink_sync import UplinkOffsets, UplinkTracker
from jpotdce.recordings.format import WindowLocation, read_setup, truth_arrays
from jpotdce.results.truth import read_truth
from jpotdce.scheme import DEFAULT_FALSE_ALARM_RATE, checked_false_alarm_rate


@dataclass(frozen=True)
class FrameEntry:
    """What the annotations say about one frame."""

    bursts: tuple[Burst, Burst]
    places: dict[str, WindowLocation]  # by the names of `FrameLayout.windows`
    offsets: UplinkOffsets
    closing: dict[str, Any]  # Stage 2's annotation
    states: tuple[ReceiverState | None, ...]  # that each stage began with, if they were kept


@dataclass(frozen=True, eq=False)
class RecordedFrame:
    """One frame of a `Recording`, demodulated and ready for `Scheme.estimate`.

    A frame has two stages: search pilots (Stage 1), and then pilots designed from their echoes.

    Attributes:
        frame: its number in the live run.
        pilots: what Stage 2 sent: "designed", or "fallback" if the design came too late. It is
            "fixed" for an FMCW radar, whose frames have only one stage.
        observation: both stages; `observation.first_pilots(layout.search_pilots)` is Stage 1.
        clipped: whether the ADC clipped during its pilots.
        truth: the true `Scene` if it was emulated, or None.
        live: the live run's result, as a frame record (docs/formats.md); or None.
        scheme: the name of the scheme that ran live, and `seed` its seed.
        warning: what is wrong with the frame, such as a delay that nobody calibrated; or empty.
        data: the users' received data, or None. `data.combine(estimate.uplink_channel)` gives
            their symbols, (users, layout.data_per_frame).
        start_s: its start on the radio's clock, from which the observation's `times_s` count.
        radio: the receive levels, the transmitter's leakage and the phase drift, as in a frame
            record. It is empty for ideal emulated radios.
        false_alarm_rate: the live run's detection threshold at this frame.
    """

    frame: int
    pilots: str
    observation: Observation = field(repr=False)
    clipped: bool
    truth: Scene | None = field(repr=False)
    live: dict[str, Any] | None = field(repr=False)
    scheme: str
    seed: int
    warning: str = ""
    data: DataSlot | None = field(default=None, repr=False)
    start_s: float = 0.0
    # The newest frame that the live prior knew; None without tracking.
    _prior_frame: int | None = field(default=None, repr=False)
    radio: dict[str, Any] = field(default_factory=dict, repr=False)
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE
    # What is doubtful about the whole recording, for each record's `warnings`.
    _caveats: tuple[Caveat, ...] = field(default=(), repr=False)


class Recording:
    """Reads a recording of this project's, or an FMCW radar's samples, one frame at a time.

    Iterating gives each complete `RecordedFrame`, and holds only one in memory. A file that cannot
    be read raises `InputError`; a damaged frame is left out with a warning.

    Args:
        path: the .sigmf-meta or .sigmf-data file, their name without the ending, or a .sigmf
            archive. With `radar`, an FMCW radar's samples in a .npy, .npz or .mat file.
        calibration: a `Calibration` or its file, to use instead of the one that was recorded.
        checksum: whether to verify the data's SHA-512, if it has one.
        radar: a TOML file of that radar's settings; see docs/recordings.md.

    Attributes:
        layout, array: the `FrameLayout` and the `LinearArray` that it was made with.
        calibration: the `Calibration` that is applied, or None.
        frames: how many it holds, or None if the run was cut short before counting them.
        transmitters_wavelengths: to give to `Scheme`; None unless a radar has several.
    """

    transmitters_wavelengths: tuple[float, ...] | None = None

    def __new__(
        cls,
        path: PathLike = "",  # as it is when one is copied or unpickled
        calibration: Calibration | PathLike | None = None,
        checksum: bool = True,
        radar: PathLike | None = None,
    ) -> "Recording":
        """As `Path` does, pick the class that reads this kind of file."""
        from jpotdce.recordings.cube import CubeRecording

        file = Path(path).expanduser()
        is_array = file.suffix.lower() in ARRAY_ENDINGS and file.is_file()
        return super().__new__(CubeRecording if is_array or radar is not None else cls)

    def __init__(
        self,
        path: PathLike,
        calibration: Calibration | PathLike | None = None,
        checksum: bool = True,
        radar: PathLike | None = None,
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
        self._setup = replace(
            recorded, calibration=given or recorded.calibration, recorded=recorded
        )
        self._corrections, self._recorded_delay = (
            self._setup.corrections,
            recorded.corrections.delay_samples,
        )
        self.layout, self.array = recorded.layout, recorded.array
        self.calibration = self._setup.calibration
        self._demodulator = Demodulator(self.layout, self._corrections)
        self._watch = DelayWatch(self.layout, self._corrections)
        self._last_span = self.layout.windows["second"][-1][1]
        if recorded.version == 1:  # which does not promise the samples behind the last pilot
            self._last_span = self.layout.designed_samples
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
        tracker, self._watch = (
            UplinkTracker(self.layout),
            DelayWatch(self.layout, self._corrections),
        )
        self._demodulator.state = ReceiverState()
        for entry in self._entries():
            try:
                yield self._frame(entry, tracker)
            except InputError as error:
                warnings.warn(f"frame {entry.bursts[0].frame} is left out: {error}", stacklevel=2)

    def observations(self) -> Iterator[Observation]:
        """Yield each frame's observation of both stages."""
        return (frame.observation for frame in self)

    def _readers(self) -> list[Callable[[], RecordedFrame]]:
        """Return a function for each frame that reads it, for those who take them out of order."""
        tracker, entries = UplinkTracker(self.layout), filter(self._can_read, self._entries())
        return [partial(self._frame, entry, tracker) for entry in entries]

    def _was_tracked(self) -> bool:
        """Say whether the live run had tracking on."""
        return "tracks" in self._first_result()

    def _first_result(self) -> dict[str, Any]:
        """Return the live record of the first frame, which shows how the run was tracked."""
        first = next(self._entries(), None)
        live = first.closing.get("jpotdce:result") if first else None
        return live if isinstance(live, dict) else {}

    def _entries(self) -> Iterator[FrameEntry]:
        """Yield the annotations of each frame whose samples are all in the file."""
        slots: dict[str, dict[str, Any]] = {}
        try:
            for note in json_items(self._file.meta, "annotations.item"):
                label = str(note.get("jpotdce:slot", ""))
                if label in ("search", "uplink", "data"):
                    slots[label] = note
                elif label:
                    with blaming(self._file.meta.path):
                        entry, slots = self._entry(slots, note), {}
                    if (
                        entry.places["second"].starts[-1] + self._last_span
                        <= self._samples.shape[0]
                    ):
                        yield entry
        except BrokenJson:
            if self.frames is not None:  # else the run was killed while it wrote this frame
                raise

    def _entry(self, slots: dict[str, dict[str, Any]], closing: dict[str, Any]) -> FrameEntry:
        """Check and join a frame's annotations: `slots` by their labels, and Stage 2's."""
        search, uplink = slots.get("search", {}), slots.get("uplink", {})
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

        notes = {"first": search, "data": slots.get("data"), "second": closing}
        return FrameEntry(
            (
                burst(search, "search", self.layout.search_pilots),
                burst(closing, kind, self.layout.designed_pilots),
            ),
            {
                name: _location(note, len(spans))
                for name, spans in self.layout.windows.items()
                if (note := notes[name])
            },
            UplinkOffsets.checked(uplink.get("jpotdce:offsets")),
            closing,
            tuple(ReceiverState.read(note.get("jpotdce:receiver")) for note in (search, closing)),
        )

    def _can_read(self, entry: FrameEntry) -> bool:
        """Say whether both stages' samples are whole at the calibration's loop delay."""
        delay = self._corrections.delay_samples
        return all(delay in entry.places[name].delays for name in ("first", "second"))

    def _spans(self, entry: FrameEntry, name: str, delay: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each span of a window as it would have been cut at this delay, with its offset."""
        place = entry.places[name]
        if delay not in place.delays:
            raise InputError(f"samples were lost where a delay of {delay} would need them")
        for row, (offset, length) in zip(place.starts, self.layout.windows[name]):
            kept = self._last_span if offset + length == self.layout.second_stage_end else length
            row += delay - self._recorded_delay
            samples = self._samples[max(row, 0) : row + kept].astype(np.complex64, copy=False)
            if len(samples) < kept:
                raise InputError("the recording ends within it")
            yield offset, np.pad(samples, ((0, length - kept), (0, 0)))

    def _window(self, entry: FrameEntry, name: str, delay: int) -> np.ndarray:
        """Return a receive window's (N, M) samples, as cut at this loop delay."""
        return np.concatenate([samples for _, samples in self._spans(entry, name, delay)])

    def _truth(self, entry: FrameEntry) -> Scene | None:
        truth, layout = entry.closing.get("jpotdce:truth"), self.layout
        if truth is None:
            return None
        return read_truth(truth_arrays(truth), self.array, layout.users, layout.subcarriers_hz)

    def _resume(self, kept: ReceiverState | None) -> None:
        """Restore the receiver's state from before a stage, so that replay matches the live run.

        Under another calibration only the state's timing still holds.
        """
        own = self._demodulator.state
        if kept and self._recalibrated:
            kept = own._replace(early_samples=kept.early_samples)
        self._demodulator.state = kept or own

    def _frame(self, entry: FrameEntry, tracker: UplinkTracker) -> RecordedFrame:
        """Read and demodulate a frame, by the same steps as the live receiver."""
        demodulator, delay = self._demodulator, self._corrections.delay_samples
        search, second = entry.bursts
        window, later = (self._window(entry, name, delay) for name in ("first", "second"))
        offsets = (
            find_offsets(tracker, window, self.layout) if self._recalibrated else entry.offsets
        )
        self._resume(entry.states[0])
        opening = demodulator.open(window, offsets)
        first, clipped = demodulator.first_stage(opening, search.pilots)
        self._resume(entry.states[1])
        observation, clipped_later = demodulator.both_stages(opening, first, later, second.pilots)
        self._watch.look(window, search.pilots)
        radio, data = demodulator.metrics(opening, later, observation), None
        if "data" in entry.places and delay in entry.places["data"].delays:
            slot = self._window(entry, "data", delay)
            data = demodulator.data(opening, slot, search.frame, search.frame_start)
        after = entry.closing.get("jpotdce:prior_frame")
        rate = entry.closing.get("jpotdce:false_alarm_rate", DEFAULT_FALSE_ALARM_RATE)
        return RecordedFrame(
            search.frame,
            second.kind,
            observation,
            clipped or clipped_later,
            self._truth(entry),
            entry.closing.get("jpotdce:result"),
            str(entry.closing.get("jpotdce:scheme", "default")),
            checked_seed(entry.closing.get("jpotdce:seed", 0)),
            self._watch.warning or demodulator.warning or warning_of(data.verdicts if data else ()),
            data,
            search.frame_start / self.layout.sample_rate_hz,
            None if after is None else whole_number("jpotdce:prior_frame", after, -1),
            radio,
            checked_false_alarm_rate(rate),
        )


def _location(note: dict[str, Any], spans: int) -> WindowLocation:
    """Return where an annotation says that its window lies. It must list `spans` starts."""
    delays, starts = (
        note.get("jpotdce:delays"),
        note.get("jpotdce:spans", [note.get("core:sample_start")]),
    )
    if not isinstance(delays, list) or len(delays) != 2:
        raise InputError("jpotdce:delays must be [least, most]")
    if not isinstance(starts, list) or len(starts) != spans:
        raise InputError(f"jpotdce:spans must list the {spans} starts that the layout has")
    least, most = (whole_number("a delay", delay) for delay in delays)
    return WindowLocation(
        [whole_number("core:sample_start", start) for start in starts], range(least, most + 1)
    )
