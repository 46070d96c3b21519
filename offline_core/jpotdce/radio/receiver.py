"""Matching the windows that were received with the bursts that were sent, frame by frame."""

import contextlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jpotdce.calibration.corrections import Corrections
from jpotdce.checks import InputError
from jpotdce.model.frame import FrameLayout
from jpotdce.model.observation import Observation
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.demodulation import Demodulator, Opening, find_offsets
from jpotdce.radio.diagnosis import DelayWatch
from jpotdce.radio.hearing import warning_of
from jpotdce.radio.limits import require_room
from jpotdce.radio.reports import BurstReports
from jpotdce.radio.schedule import Burst
from jpotdce.radio.state import ReceiverState
from jpotdce.radio.uplink_sync import UplinkOffsets, UplinkTracker
from jpotdce.radio.windows import FrameWindow, WindowCutter

# A window waits this many frames for its burst's announcement, which comes by another port.
_MAX_WAITING_FRAMES = 2
# Announced bursts that are kept, which bounds the memory if no samples ever come.
_MAX_BURSTS = 1024
# A longer jump of the clock is taken as someone setting it, and not as frames that were lost.
_MAX_LOST_FRAMES = 10_000
_LOST = "samples lost"
_LATE = "burst too late"


@dataclass(frozen=True)
class ReceivedStage:
    """One stage of one frame. A broken frame has a `fault` and no observation."""

    frame: int
    frame_start: int
    stage: int
    observation: Observation | None = None
    fault: str = ""
    bursts: tuple[Burst, ...] = ()
    offsets: UplinkOffsets = field(default_factory=UplinkOffsets)
    clipped: bool = False
    warning: str = ""
    states: tuple[ReceiverState, ...] = ()  # that each stage began with
    radio: dict[str, Any] = field(default_factory=dict)  # the record's `radio`, from `metrics`
    users: tuple[str, ...] = ()  # the data slot's verdict on each


Received = ReceivedStage | DataSlot


class Receiver:
    """Turns the sample stream and the transmitter's announcements into `ReceivedStage`s.

    It yields Stage 2 of every frame exactly once and in order, after its Stage 1 if it had one.
    Between the two comes the frame's `DataSlot`, if the layout has one and it arrived whole.
    """

    def __init__(self, layout: FrameLayout, corrections: Corrections, gapless: bool = True) -> None:
        """Without `gapless`, frames that nobody announced are passed over and not called lost."""
        self.layout, self._gapless = layout, gapless
        self._bursts: dict[int, tuple[Burst, UplinkOffsets | None, ReceiverState | None]] = {}
        self._reports = BurstReports()
        self._next_frame = 0
        self._now = -1
        self.recalibrate(corrections)

    def recalibrate(self, corrections: Corrections) -> None:
        """Use these corrections from the next frame on. A frame that has begun is lost."""
        layout = self.layout
        require_room(layout, corrections.delay_samples)
        self._cutter = WindowCutter(layout, corrections.delay_samples)
        self._demodulator = Demodulator(layout, corrections)
        self._tracker, self._delay_watch = UplinkTracker(layout), DelayWatch(layout, corrections)
        self._windows: deque[FrameWindow] = deque()
        self._first: ReceivedStage | None = None
        self._opening: Opening | None = None
        self._untracked: np.ndarray | None = None
        self._verdicts: tuple[str, ...] = ()

    def announce(
        self, burst: Burst, offsets: UplinkOffsets | None = None, state: ReceiverState | None = None
    ) -> Iterator[Received]:
        """Learn what was handed to the radio. A replay also brings what was known live."""
        self._bursts[burst.start(self.layout)] = burst, offsets, state
        if len(self._bursts) > _MAX_BURSTS:
            del self._bursts[next(iter(self._bursts))]
        return self._settle()

    def report(self, time: int, sent: bool, channel: int = 0) -> Iterator[Received]:
        """Learn from one of the radio's channels that a burst ended at this time, or failed."""
        self._reports.note(time, sent, channel)
        return self._settle()

    def feed(
        self, first: int, samples: np.ndarray, early_samples: float = 0.0
    ) -> Iterator[Received]:
        """Take (N, M) samples from time `first` on, and yield what they complete."""
        if first < self._now:
            self._cutter.restart()
            self._reports = BurstReports()
        self._now = first + len(samples)
        for window in self._cutter.feed(first, samples, early_samples):
            self._windows.append(window)
            yield from self._settle()

    def _settle(self) -> Iterator[Received]:
        """Demodulate the waiting windows in order, as far as their bursts' fate is known."""
        while self._windows:
            window = self._windows[0]
            if window.name == "data":
                yield from self._data(self._windows.popleft())
                continue
            stage = 1 if window.name == "first" else 2
            start = window.frame_start + (self.layout.designed_start if stage == 2 else 0)
            sent = self._was_sent(start, stage)
            if sent is None and len(self._windows) < _MAX_WAITING_FRAMES * len(self.layout.windows):
                return
            self._windows.popleft()
            burst, offsets, state = self._bursts.pop(start, (None, None, None))
            own = self._demodulator.state._replace(early_samples=window.early_samples)
            self._demodulator.state = state or own
            if stage == 1:
                self._first = self._open(window, burst, bool(sent), offsets) if burst else None
                if self._first:
                    yield from self._lost_before(self._first)
                    yield self._first
            elif self._first:
                first, self._first = self._first, None
                self._next_frame = first.frame + 1
                yield self._with_metrics(
                    self._close(first, window, burst if sent else None), window
                )
                self._track()

    def _was_sent(self, start: int, stage: int) -> bool | None:
        """Say whether the stage that begins at `start` went out; None while it cannot be known.

        Stage 1 has a deadline, and a USRP sink may sleep for 0.1 s before it reports. So that goes
        ahead unless it is known to have failed, and is judged again with Stage 2.
        """
        if start not in self._bursts:
            return False if any(later > start for later in self._bursts) else None
        reported = self._reported(start, stage)
        return reported is not False if stage == 1 else reported

    def _reported(self, start: int, stage: int) -> bool | None:
        """Return what the radio's reports say of a stage's bursts, as `BurstReports.went_out`."""
        layout = self.layout
        length, pilots, following = (
            (layout.search_samples, layout.search_pilots, self._first_to_next)
            if stage == 1
            else (layout.designed_samples, layout.designed_pilots, self._second_to_next)
        )
        end = length + layout.waveform.zeros_behind
        until = start + min(end + layout.lead_samples // 2, max(following, end))
        return self._reports.went_out(start, until, pilots if layout.splits_bursts else 1)

    @property
    def _first_to_next(self) -> int:
        """Samples from Stage 1's start to the next burst, whose reports are not Stage 1's."""
        layout = self.layout
        return layout.downlink_start - 1 if layout.downlink_symbols else layout.designed_start

    @property
    def _second_to_next(self) -> int:
        """Samples from Stage 2's start to the frame's last sample."""
        return self.layout.frame_samples - self.layout.designed_start - 1

    def _lost_before(self, result: ReceivedStage) -> Iterator[ReceivedStage]:
        """Yield a broken Stage 2 for each frame that was skipped before this one."""
        if self._gapless:
            earliest = max(self._next_frame, result.frame - _MAX_LOST_FRAMES)
            for frame in range(earliest, result.frame):
                start = result.frame_start - (result.frame - frame) * self.layout.frame_samples
                yield ReceivedStage(frame, start, 2, fault=_LOST)

    def _open(
        self, window: FrameWindow, burst: Burst, sent: bool, offsets: UplinkOffsets | None
    ) -> ReceivedStage:
        """Return Stage 1, from a frame's first window.

        The uplink is demodulated even if the burst was late, so that the users' data goes on.
        """
        where, self._opening = (burst.frame, burst.frame_start, 1), None
        state, self._verdicts = self._demodulator.state, ()
        self._reports.forget_before(burst.frame_start)
        if window.samples is None:
            return ReceivedStage(*where, fault=_LOST if sent else _LATE)
        try:
            offsets = offsets or self._offsets_for(window.samples)
            self._opening = self._demodulator.open(window.samples, offsets)
            if not sent:
                return ReceivedStage(*where, fault=_LATE)
            observation, clipped = self._demodulator.first_stage(self._opening, burst.pilots)
        except InputError as error:
            return ReceivedStage(*where, fault=str(error))
        return ReceivedStage(*where, observation, "", (burst,), offsets, clipped, states=(state,))

    def _offsets_for(self, window: np.ndarray) -> UplinkOffsets:
        """Return the uplink's offsets. Once they are settled, the search is left to `_track`."""
        if not self._tracker.settled:
            return find_offsets(self._tracker, window, self.layout)
        self._untracked = window
        return self._tracker.offsets

    def _track(self) -> None:
        """Update the uplink's offsets from the first window, now that its deadline has passed."""
        window, self._untracked = self._untracked, None
        if window is not None:
            with contextlib.suppress(InputError):  # NaN samples show nothing
                find_offsets(self._tracker, window, self.layout)

    def _data(self, window: FrameWindow) -> Iterator[DataSlot]:
        """Yield the frame's data slot, unless it or the uplink pilots were lost."""
        first, opening = self._first, self._opening
        if first and opening and window.samples is not None:
            with contextlib.suppress(InputError):  # NaN samples: as good as lost
                slot = self._demodulator.data(
                    opening, window.samples, first.frame, first.frame_start
                )
                self._verdicts = slot.verdicts
                yield slot

    def _close(
        self, first: ReceivedStage, window: FrameWindow, burst: Burst | None
    ) -> ReceivedStage:
        """Return Stage 2, whose observation holds both stages, or else the frame's fault."""
        where, opening = (first.frame, first.frame_start, 2), self._opening
        state = self._demodulator.state
        # Word that the search pilots failed may have come only after Stage 1 was passed on.
        if self._reported(first.frame_start, 1) is False:
            return ReceivedStage(*where, fault=_LATE)
        if first.observation is None or opening is None:
            return ReceivedStage(*where, fault=first.fault)
        if window.samples is None:
            return ReceivedStage(*where, fault=_LOST)
        if burst is None:
            return ReceivedStage(*where, fault=_LATE)
        try:
            observation, clipped = self._demodulator.both_stages(
                opening, first.observation, window.samples, burst.pilots
            )
        except InputError as error:
            return ReceivedStage(*where, fault=str(error))
        self._delay_watch.look(opening.window, first.bursts[0].pilots)
        return replace(
            first,
            stage=2,
            observation=observation,
            bursts=(*first.bursts, burst),
            clipped=clipped or first.clipped,
            states=(*first.states, state),
        )

    def _with_metrics(self, result: ReceivedStage, window: FrameWindow) -> ReceivedStage:
        """Add the radio's metrics, the users' verdicts and the foremost warning to Stage 2."""
        if self._opening is None:
            return result
        radio = self._demodulator.metrics(self._opening, window.samples, result.observation)
        warning = "" if result.fault else self._delay_watch.warning or self._demodulator.warning
        if self._verdicts:
            result = replace(result, users=self._verdicts)
            warning = warning or ("" if result.fault else warning_of(self._verdicts))
        return replace(result, radio=radio, warning=warning) if radio or warning else result
