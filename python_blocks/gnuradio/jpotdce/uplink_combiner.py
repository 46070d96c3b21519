from collections import deque
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    log,
    open_ports,
    queued,
    survives_bad_messages,
)
from gnuradio.jpotdce._stream import layout_or_default

from jpotdce import FrameLayout, InputError
from jpotdce.checks import whole_number
from jpotdce.link.messages import expect, read_data
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.hearing import usable_data

# Frames that wait for the blocks downstream. Newer ones are dropped, which bounds the memory.
_MAX_UNREAD_FRAMES = 1024
# Channel estimates that wait for their data. It is also the limit of `max_wait_frames`.
_KEPT_RESULTS = 64


class _Combined(NamedTuple):
    """One frame's (users, N) symbols, the tags of its first, and each user's `user_state`."""

    symbols: np.ndarray
    tags: dict[str, Pmt]
    verdicts: tuple[str, ...] = ()


class uplink_combiner(gr.sync_block):
    """Recovers each user's data symbols by MMSE combining with the frame's channel estimate.

    In: `data` and `results` from the base station, or from frame capture and the worker link.
    Out: a stream of symbols for each user. A frame's first is tagged `frame`, `frame_start`,
    `channel` and `user_state`. A user that is silent, or too far out of sync, gives zeros.

    Args:
        layout: the frame, the same for every block; None is `FrameLayout()`.
        max_wait_frames: how long a frame waits for its estimate. After that, or if its result is
            dropped, a least-squares estimate from the pilots is used.
    """

    def __init__(self, layout: FrameLayout | None = None, max_wait_frames: int = 8) -> None:
        self._users = layout_or_default(layout).users
        super().__init__(name="Uplink Combiner", in_sig=None, out_sig=[np.complex64] * self._users)
        self._max_wait = whole_number("max_wait_frames", max_wait_frames, 0, _KEPT_RESULTS)
        self._counts = {"estimate": 0, "least_squares": 0}
        open_ports(self, {"data": self._on_data, "results": self._on_result})

    def start(self) -> bool:
        forget_messages(self)
        self._waiting: deque[DataSlot] = deque()
        self._channels: dict[int, np.ndarray | None] = {}
        self._unread: deque[_Combined] = deque()
        self._counts = dict.fromkeys(self._counts, 0)
        return True

    def counts(self) -> dict[str, int]:
        """Return how many frames were combined with the "estimate", and with "least_squares"."""
        return dict(self._counts)

    @survives_bad_messages
    def _on_data(self, pdu: Pmt) -> None:
        slot = read_data(from_pdu(pdu))
        if len(slot.least_squares) != self._users:
            raise InputError(
                f"the frame has {len(slot.least_squares)} users, and its layout {self._users}"
            )
        self._waiting.append(slot)
        for result in queued(self, "results"):  # sent earlier, but ports are served in turn
            self._on_result(result)
        self._combine()

    @survives_bad_messages
    def _on_result(self, pdu: Pmt) -> None:
        result = from_pdu(pdu)
        frame = whole_number("frame", expect(result, "result").get("frame"))
        self._channels[frame] = result.arrays.get("uplink_channel")
        if len(self._channels) > _KEPT_RESULTS:
            del self._channels[next(iter(self._channels))]
        self._combine()

    def _combine(self) -> None:
        """Combine each waiting frame whose result has come, or is given up.

        Results come in order, so a later frame's shows that this one's never will.
        """
        answered = next(reversed(self._channels), -1)
        while self._waiting and (
            self._waiting[0].frame <= answered or len(self._waiting) > self._max_wait
        ):
            slot = self._waiting.popleft()
            channel = self._channels.get(slot.frame)
            if channel is not None and channel.size != slot.least_squares.size:
                channel = None
            name = "least_squares" if channel is None else "estimate"
            self._counts[name] += 1
            tags = {"frame": slot.frame, "frame_start": slot.frame_start, "channel": name}
            if len(self._unread) == _MAX_UNREAD_FRAMES:
                log.warning("jpotdce: Uplink Combiner loses a frame: nothing reads its output")
                continue
            values = {key: pmt.to_pmt(value) for key, value in tags.items()}
            symbols, verdicts = usable_data(slot, channel)
            self._unread.append(_Combined(symbols, values, verdicts))

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._unread:
            return 0
        symbols, tags, verdicts = self._unread.popleft()
        count = min(symbols.shape[1], len(output_items[0]))
        for port, out in enumerate(output_items):
            out[:count] = symbols[port, :count]
            own = {"user_state": pmt.intern(verdicts[port])} if verdicts else {}
            for key, value in (tags | own).items():
                self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
        if count < symbols.shape[1]:
            self._unread.appendleft(_Combined(symbols[:, count:], {}))
        return count
