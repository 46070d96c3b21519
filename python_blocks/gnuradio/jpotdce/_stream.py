"""The sample stream's item type, and the tags that a USRP puts on it."""

from collections.abc import Iterator

import numpy as np
import pmt
from gnuradio.jpotdce._ports import Block, Pmt

from jpotdce import FrameLayout, InputError, LinearArray

RX_TIME, TX_TIME, TX_SOB, TX_EOB = map(pmt.intern, ("rx_time", "tx_time", "tx_sob", "tx_eob"))
# Only the replay source adds these two, since a recording knows better than any parameter.
SETUP, BURST = map(pmt.intern, ("jpotdce_setup", "jpotdce_burst"))

_ASYNC, _EVENTS, _WHEN = map(pmt.intern, ("uhd_async_msg", "event_code", "time_spec"))
_SENT, _LATE = map(pmt.intern, ("burst_ack", "time_error"))


def vectors(antennas: int) -> list[tuple[type, int]]:
    return [(np.complex64, LinearArray(antennas).antennas)]


def buffer_items(antennas: int) -> int:
    """Default buffers hold 64 vectors, so that a Python block would spend its time being called."""
    return min(max(2**19 // antennas, 1024), 8192)


def layout_or_default(layout: FrameLayout | None) -> FrameLayout:
    if layout is not None and not isinstance(layout, FrameLayout):
        raise InputError(f"layout must be a FrameLayout or None, not {layout!r:.60}")
    return layout or FrameLayout()


def time_tag(layout: FrameLayout, sample: int) -> Pmt:
    whole, fraction = layout.to_time(sample)
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))


def tagged_sample(layout: FrameLayout, value: Pmt) -> int | None:
    try:
        return layout.to_sample(*pmt.to_python(value))
    except (TypeError, ValueError, OverflowError):
        return None


def burst_report(layout: FrameLayout, sample: int, sent: bool) -> Pmt:
    """Return what a USRP sink's `async_msgs` port says of a burst."""
    whole, fraction = layout.to_time(sample)
    report = pmt.dict_add(pmt.make_dict(), _EVENTS, pmt.list1(_SENT if sent else _LATE))
    when = pmt.cons(pmt.from_long(whole), pmt.from_double(fraction))
    return pmt.cons(_ASYNC, pmt.dict_add(report, _WHEN, when))


def read_burst_report(layout: FrameLayout, message: Pmt) -> tuple[int, bool] | None:
    """Return the time and whether the burst went out; None for other events, or with no time."""
    if not (pmt.is_pair(message) and pmt.eq(pmt.car(message), _ASYNC)):
        raise InputError("expected a USRP sink's async message")
    events, when = (pmt.dict_ref(pmt.cdr(message), key, pmt.PMT_NIL) for key in (_EVENTS, _WHEN))
    sent, late = pmt.list_has(events, _SENT), pmt.list_has(events, _LATE)
    if not (sent or late) or not pmt.is_pair(when):
        return None
    return layout.to_sample(pmt.to_long(pmt.car(when)), pmt.to_double(pmt.cdr(when))), not late


class StreamClock:
    """Counts samples on from the last `rx_time` tag, or from zero if there has been none."""

    def __init__(self) -> None:
        self._now = 0

    def runs(
        self, block: Block, samples: np.ndarray, layout: FrameLayout
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Cut a work call's input at its gaps; yield each run's time and samples."""
        base, at = block.nitems_read(0), 0
        tags = block.get_tags_in_window(0, 0, len(samples), RX_TIME)
        # Joining a radio's channels into vectors repeats each tag once for every channel.
        times = {tag.offset - base: tagged_sample(layout, tag.value) for tag in tags}
        for cut, time in (*sorted(times.items()), (len(samples), None)):
            if cut > at:
                yield self._now, samples[at:cut]
            self._now, at = self._now + cut - at if time is None else time, cut
