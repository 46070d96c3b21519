"""The sample stream's item type, and the tags that a USRP puts on it."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio.jpotdce._ports import Block, Pmt

from jpotdce import FrameLayout, InputError, LinearArray

RX_TIME, TX_TIME, TX_SOB, TX_EOB = map(pmt.intern, ("rx_time", "tx_time", "tx_sob", "tx_eob"))
# Only the replay source adds these two, since a recording knows better than any parameter.
SETUP, BURST = map(pmt.intern, ("jpotdce_setup", "jpotdce_burst"))

_ASYNC, _EVENTS, _WHEN, _CHANNEL = map(
    pmt.intern, ("uhd_async_msg", "event_code", "time_spec", "channel")
)
# A gapless stream's buffer holds this long, which outlasts the demodulation of a stage.
_HELD_S = 0.05
# No buffer is asked to hold more complex values than this, which take 16 MB.
_MOST_BUFFER_VALUES = 2**21
# A buffer holds this many complex values, 4 MB, as far as the range below allows.
_USUAL_BUFFER_VALUES = 2**19
# The fewest and most vectors in such a buffer: enough that Python's work calls are few.
_USUAL_BUFFER_ITEMS = (1024, 8192)
_SENT = pmt.intern("burst_ack")
_ONLY_SENT = pmt.list1(_SENT)  # nearly every report, and a frame may bring hundreds
_FAILED = [
    pmt.intern(event)
    for event in (
        "time_error",
        "underflow",
        "underflow_in_packet",
        "seq_error",
        "seq_error_in_burst",
    )
]


def vectors(antennas: int) -> list[tuple[type, int]]:
    """Return the signature of one stream whose items hold a sample of each antenna."""
    return [(np.complex64, LinearArray(antennas).antennas)]


def buffer_items(antennas: int, sample_rate_hz: float = 0.0) -> int:
    """Return how many vectors a stream's buffer should hold.

    Default buffers hold 64, so that a Python block would spend its time being called. Give the rate
    of a stream with no gaps, which needs room for what arrives while a stage is demodulated.
    """
    held = min(round(_HELD_S * sample_rate_hz), _MOST_BUFFER_VALUES // antennas)
    fewest, most = _USUAL_BUFFER_ITEMS
    return max(min(max(_USUAL_BUFFER_VALUES // antennas, fewest), most), held)


def burst_buffer_items(layout: FrameLayout, antennas: int) -> int:
    """Return how many vectors a buffer needs to pass both stages' bursts in one work call.

    GNU Radio offers a work call half of a buffer.
    """
    pilots, waveform = layout.search_pilots + layout.designed_pilots, layout.waveform
    if layout.splits_bursts:
        wanted = 2 * pilots * (waveform.length + waveform.zeros_behind + 1)
    else:
        wanted = 2 * (layout.search_samples + layout.designed_samples + 2 * waveform.zeros_behind)
    wanted += 2 * layout.downlink_samples * bool(layout.downlink_symbols)
    return max(buffer_items(antennas) // 4, min(wanted, _MOST_BUFFER_VALUES // antennas))


def layout_or_default(layout: FrameLayout | None) -> FrameLayout:
    if layout is not None and not isinstance(layout, FrameLayout):
        raise InputError(f"layout must be a FrameLayout or None, not {layout!r:.60}")
    return layout or FrameLayout()


def time_tag(layout: FrameLayout, sample: int) -> Pmt:
    """Return a sample's time as the value of an `rx_time` or `tx_time` tag."""
    whole, fraction = layout.to_time(sample)
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))


def tagged_time(layout: FrameLayout, value: Pmt) -> tuple[int, float] | None:
    """Return the nearest sample to a time tag, and by how many samples the tag is before that."""
    try:
        whole, fraction = _seconds(value)
        sample = layout.to_sample(whole, fraction)
    except (TypeError, ValueError, OverflowError):
        return None
    second, part = layout.to_time(sample)
    early = (second - whole + part - fraction) * layout.sample_rate_hz
    return sample, round(early, 6)  # no clock ticks faster; the rest is rounding


def _seconds(value: Pmt) -> Any:
    """Return the whole seconds and the fraction in a time tag.

    `to_python` tries every type in turn, so a tag such as a USRP's is read without it.
    """
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        whole, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        if pmt.is_uint64(whole) and pmt.is_real(fraction):
            return pmt.to_uint64(whole), pmt.to_double(fraction)
    return pmt.to_python(value)


def read_burst_report(layout: FrameLayout, message: Pmt) -> tuple[int, bool, int] | None:
    """Read a USRP sink's async message: a burst's sample, whether it went out, and its channel.

    Other events give None, and so do those with no time.
    """
    if not (pmt.is_pair(message) and pmt.eq(pmt.car(message), _ASYNC)):
        raise InputError("expected a USRP sink's async message")
    said = pmt.cdr(message)
    events, when = pmt.dict_ref(said, _EVENTS, pmt.PMT_NIL), pmt.dict_ref(said, _WHEN, pmt.PMT_NIL)
    channel = pmt.dict_ref(said, _CHANNEL, pmt.PMT_NIL)
    failed = False
    if not pmt.equal(events, _ONLY_SENT):
        failed = any(pmt.list_has(events, event) for event in _FAILED)
        if not (failed or pmt.list_has(events, _SENT)):
            return None
    if not pmt.is_pair(when):
        return None
    time = layout.to_sample(pmt.to_long(pmt.car(when)), pmt.to_double(pmt.cdr(when)))
    return time, not failed, 0 if pmt.is_null(channel) else pmt.to_uint64(channel)


class BurstQueue:
    """Timed bursts on their way out of a block. When it is full the oldest are lost."""

    def __init__(self, layout: FrameLayout, most: int) -> None:
        self._layout, self._unsent = layout, np.zeros(0)
        self._bursts: deque[tuple[int, np.ndarray]] = deque(maxlen=most)

    @property
    def empty(self) -> bool:
        return not (len(self._unsent) or self._bursts)

    def add(self, start: int, samples: np.ndarray) -> None:
        self._bursts.append((start, samples))

    def send(self, block: Block, out: np.ndarray) -> int:
        """Fill a work call's output, tag it as a USRP sink expects, and return its length."""
        base, filled, add_tag = block.nitems_written(0), 0, block.add_item_tag
        while filled < len(out) and not self.empty:
            if not len(self._unsent):
                start, self._unsent = self._bursts.popleft()
                add_tag(0, base + filled, TX_SOB, pmt.PMT_T)
                add_tag(0, base + filled, TX_TIME, time_tag(self._layout, start))
            count = min(len(self._unsent), len(out) - filled)
            out[filled : filled + count], self._unsent = self._unsent[:count], self._unsent[count:]
            filled += count
            if not len(self._unsent):
                add_tag(0, base + filled - 1, TX_EOB, pmt.PMT_T)
        return filled


class StreamClock:
    """Counts samples on from the last `rx_time` tag, or from zero if there has been none.

    A USRP's tag counts ticks of its master clock, so its samples may be taken a fraction of a
    sample before their whole-numbered times. That is `early_samples`, for the run last yielded.
    """

    def __init__(self) -> None:
        self._now, self.early_samples = 0, 0.0

    def runs(
        self, block: Block, samples: np.ndarray, layout: FrameLayout, tags: list[Any]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Cut a work call's input at its gaps; yield each run's time and samples."""
        base, at = block.nitems_read(0), 0
        # Joining a radio's channels into vectors repeats each tag once for every channel.
        values = {tag.offset - base: tag.value for tag in tags if pmt.eq(tag.key, RX_TIME)}
        for cut, value in sorted(values.items()):
            if cut > at:
                yield self._now, samples[at:cut]
            counted = self._now + cut - at, self.early_samples
            (self._now, self.early_samples), at = tagged_time(layout, value) or counted, cut
        if len(samples) > at:
            yield self._now, samples[at:]
            self._now += len(samples) - at
