"""A user's side of the link, with no GNU Radio: samples go in, and bursts and symbols come out."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jpotdce.checks import positive_number, real_number, whole_number
from jpotdce.model.frame import FrameLayout
from jpotdce.radio.downlink import downlink_rows, read_downlink
from jpotdce.radio.transmit import uplink_burst
from jpotdce.radio.user.clock import Clock
from jpotdce.radio.user.lock import Lock
from jpotdce.radio.user.pilots import best_match, pilot_of, stands_out
from jpotdce.radio.user.samples import History, on_own_clock

# A burst is handed to the radio half a frame ahead, and at least this long.
_LEAST_LEAD_S = 0.01
# The loop delay that is assumed until it is measured. Radios have from 30 to 160 samples.
_USUAL_LOOP_SAMPLES = 96
# The longest that may be given, for which the history keeps room.
_LONGEST_LOOP_SAMPLES = 4096
# A probe is sought from this long before its time tag, so that a delay of zero is still a peak.
_PROBE_LEAD_SAMPLES = 2
# A slot is read this long after its end, so that late paths and their ringing have arrived.
_WAIT_SAMPLES = 64


class TimedBurst(NamedTuple):
    """Samples for the user's radio to send, and when."""

    start: int  # on the user's clock
    samples: np.ndarray


class Downlink(NamedTuple):
    """One frame's equalised downlink symbols."""

    frame: int  # counted on the user's own clock, which knows nothing of the base station's count
    frame_start: int
    symbols: np.ndarray


Status = dict[str, Any]
Event = TimedBurst | Downlink | Status


class Station:
    """Locks to the base station, sends the uplink in its slot, and reads the downlink.

    It works twice a frame, at fixed times, so that how the stream is cut changes nothing.
    `next_symbols` is asked for a frame's data only when that frame is going to be sent.
    """

    def __init__(
        self,
        layout: FrameLayout,
        next_symbols: Callable[[], np.ndarray | None],
        user: int = 0,
        amplitude: float = 1.0,
        loop_delay_samples: float | None = None,
    ) -> None:
        self._layout, self._next_symbols = layout, next_symbols
        self._user, self._amplitude = checked_user(layout, user, amplitude)
        self._given_loop = loop_delay_samples
        if loop_delay_samples is not None:
            real_number("loop_delay_samples", loop_delay_samples, 0, _LONGEST_LOOP_SAMPLES)
        self._tick = layout.frame_samples // 2
        self._ahead = self._tick + max(self._tick, round(_LEAST_LEAD_S * layout.sample_rate_hz))
        self._history = History(2 * layout.frame_samples + 2 * _LONGEST_LOOP_SAMPLES)
        self._bursts = 0
        self._last_frame: tuple[int, int] | None = None  # the last downlink's number and start
        self._restart(0)
        self._started = False

    def _restart(self, now: int) -> None:
        """Forget the lock and any measured loop delay, which a restarted radio may change."""
        self._lock, self._loop = Lock(self._layout, now), self._given_loop
        self._next_tick, self._sent_until, self._read_until = now + self._tick, now, now
        self._probes: list[TimedBurst] = []
        self._started = True

    def feed(self, first: int, samples: np.ndarray) -> Iterator[Event]:
        """Take samples from time `first` on the user's clock, and yield the events that follow."""
        if first < self._history.now or not self._started:
            self._restart(first)
            self._history.add(first, samples[:0])
            yield self._status()
        self._next_tick = max(self._next_tick, first + 1)
        while len(samples):
            piece, samples = np.split(samples, [self._next_tick - first])
            self._history.add(first, piece)
            first += len(piece)
            if first == self._next_tick:
                self._next_tick += self._tick
                yield from self._work()

    def _work(self) -> Iterator[Event]:
        """Do half a frame's work: follow the clock, send, receive, and report the status."""
        self._lock.update(self._history)
        self._measure_loop_delay()
        if clock := self._lock.clock:
            yield from self._send(clock)
            if self._layout.downlink_symbols:
                yield from self._receive(clock)
        yield self._status()

    def _slots(self, clock: Clock, place: int, since: int, until: int) -> Iterator[int]:
        """Yield the starts of the frames whose sample `place` arrives between two times."""
        first = self._layout.frame_at_or_after(clock.base_time(since) - place)
        yield from range(first, clock.base_time(until) - place, self._layout.frame_samples)

    def _send(self, clock: Clock) -> Iterator[TimedBurst]:
        """Yield the uplink bursts that are due, or probes while the loop delay is unknown."""
        layout, now = self._layout, self._history.now
        since = max(self._sent_until, now + (self._ahead - self._tick) // 2)
        for frame in self._slots(clock, layout.uplink_start, since, now + self._ahead):
            if self._loop is None:
                samples, advance = self._probe(), float(_USUAL_LOOP_SAMPLES)
            else:
                samples, advance = (
                    uplink_burst(layout, self._user, self._next_symbols()),
                    self._loop,
                )
            start, piece = frame + layout.uplink_start, layout.waveform.length
            burst = TimedBurst(
                *on_own_clock(samples * self._amplitude, clock, start, advance, piece)
            )
            self._probes += [burst] * (self._loop is None)
            self._sent_until, self._bursts = burst.start + self._tick, self._bursts + 1
            yield burst

    def _probe(self) -> np.ndarray:
        """Return a pilot's conjugate, which no receiver takes for a pilot."""
        waveform = self._layout.waveform
        return np.pad(pilot_of(waveform).conj(), (0, waveform.zeros_behind))

    def _measure_loop_delay(self) -> None:
        """Measure how long after its time tag the radio receives its own probe."""
        longest, length = self._layout.guard_samples, self._layout.waveform.length
        while self._probes and self._probes[0].start + longest + length < self._history.now:
            start, sent = self._probes.pop(0)
            received = self._history.read(
                start - _PROBE_LEAD_SAMPLES, length + longest + _PROBE_LEAD_SAMPLES
            )
            delay, aligned, explained = best_match(received[None], sent[:length])
            if stands_out(explained, aligned):
                self._loop = max(delay - _PROBE_LEAD_SAMPLES, 0.0)

    def _receive(self, clock: Clock) -> Iterator[Downlink]:
        """Yield the symbols of each downlink slot for this user that has arrived whole."""
        layout, now = self._layout, self._history.now
        end = layout.downlink_start + layout.downlink_samples + _WAIT_SAMPLES
        for frame in self._slots(
            clock, end, max(self._read_until, now - layout.frame_samples), now
        ):
            self._read_until = clock.own_time(frame + end)[0] + self._tick
            rows = self._history.as_sent(
                clock, frame + downlink_rows(layout), layout.waveform.length
            )
            if (symbols := read_downlink(layout, self._user, rows)) is not None:
                start = clock.own_time(frame)[0]
                yield Downlink(self._frame_number(start), start, symbols)

    def _frame_number(self, start: int) -> int:
        """Number a frame by counting on from the last downlink, as the two clocks' frames slip."""
        number, before = self._last_frame or (0, start)
        number += max(round((start - before) / self._layout.frame_samples), bool(self._last_frame))
        self._last_frame = number, start
        return number

    def _status(self) -> Status:
        """Return the fields of a `status` message."""
        clock, state, rate_hz = self._lock.clock, self._lock.state, self._layout.sample_rate_hz
        return {
            "user": self._user,
            "state": "measuring" if state == "locked" and self._loop is None else state,
            "time_s": self._history.now / rate_hz,
            "clock_ppm": 1e6 * clock.rate_error if clock else None,
            "carrier_offset_hz": -clock.turns * rate_hz if clock else None,
            "snr_db": float(10 * np.log10(self._lock.snr)) if clock else None,
            "loop_delay_samples": self._loop,
            "bursts": self._bursts,
        }


def checked_user(layout: FrameLayout, user: int, amplitude: float) -> tuple[int, np.float32]:
    """Return a user's index and amplitude, or refuse them."""
    number = whole_number(f"user, with {layout.users} in the frame,", user, 0, layout.users - 1)
    return number, np.float32(positive_number("amplitude", amplitude))
