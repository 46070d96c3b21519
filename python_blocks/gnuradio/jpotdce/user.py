import threading

import numpy as np
from gnuradio import gr
from gnuradio.jpotdce._hierarchy import Hierarchy
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    open_ports,
    survives_bad_messages,
)
from gnuradio.jpotdce._stream import BurstQueue, layout_or_default

from jpotdce import FrameLayout
from jpotdce.checks import positive_number, real_number, whole_number
from jpotdce.link.messages import read_burst
from jpotdce.radio.transmit import uplink_burst

# Symbols are read this many frames ahead, so that a busy machine leaves no frame empty.
_FRAMES_AHEAD = 8
# The first frame waits this long for the blocks upstream to start.
_START_UP_S = 1.0
_POLL_S = 0.05
_MAX_QUEUED_BURSTS = 16


class user(Hierarchy):
    """Frames complex symbols of power one behind a user's pilots, as timed bursts for one antenna.

    In: the symbols, `layout.data_per_frame` to a frame; `sent` from the base station, which says
    which frames there are. With `start_s` it needs no `sent`: it sends in every frame from then on.
    Out: the bursts, tagged for a USRP. A frame for which there are no symbols carries zeros.
    """

    def __init__(
        self,
        layout: FrameLayout | None = None,
        user: int = 0,
        amplitude: float = 1.0,
        start_s: float | None = None,
    ) -> None:
        super().__init__("User", streams=1)
        layout = layout_or_default(layout)
        # Two blocks, because a frame must go out whether or not the input has anything for it.
        intake = _Intake(layout.data_per_frame)
        framer = _Framer(layout, intake, user, amplitude, start_s)
        self.connect(self, intake)
        self.connect(framer, self)
        self._show_input(framer, "sent")


class _Intake(gr.sync_block):
    def __init__(self, per_frame: int) -> None:
        super().__init__(name="User Intake", in_sig=[np.complex64], out_sig=None)
        self._per_frame, self._changed = per_frame, threading.Condition()
        self._symbols = np.zeros(0, np.complex64)
        self._ended, self._left_waiting, self._patience_s = False, 0, _START_UP_S
        open_ports(self, {})

    def start(self) -> bool:
        self._ended, self._patience_s = False, _START_UP_S
        return True

    def stop(self) -> bool:
        with self._changed:
            self._ended = True
            self._changed.notify_all()
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        most = _FRAMES_AHEAD * self._per_frame
        with self._changed:
            self._changed.wait_for(lambda: len(self._symbols) < most, _POLL_S)
            taken = input_items[0][: most - len(self._symbols)]
            self._symbols = np.concatenate([self._symbols, taken])
            self._changed.notify_all()
        return len(taken)

    def next_frame(self) -> np.ndarray:
        """Zeros amid a packet would break it, so part of a frame waits once for the rest."""
        frame = np.zeros(self._per_frame, np.complex64)
        with self._changed:
            self._changed.wait_for(
                lambda: self._ended or len(self._symbols) >= frame.size, self._patience_s
            )
            self._patience_s, count = 0.0, min(len(self._symbols), frame.size)
            if count == frame.size or self._ended or count == self._left_waiting:
                frame[:count], self._symbols, count = (
                    self._symbols[:count],
                    self._symbols[count:],
                    0,
                )
            self._left_waiting = count
            self._changed.notify_all()
        return frame


class _Framer(gr.sync_block):
    def __init__(
        self,
        layout: FrameLayout,
        intake: _Intake,
        user: int,
        amplitude: float,
        start_s: float | None,
    ) -> None:
        super().__init__(name="User Framer", in_sig=None, out_sig=[np.complex64])
        self._layout, self._intake = layout, intake
        self._user = whole_number(
            f"user, with {layout.users} in the frame,", user, 0, layout.users - 1
        )
        self._amplitude = np.float32(positive_number("amplitude", amplitude))
        self._first_frame = None
        if start_s is not None:
            first = round(real_number("start_s", start_s, 0, 1e10) * layout.sample_rate_hz)
            self._first_frame = layout.frame_at_or_after(first)
        open_ports(self, {"sent": self._on_sent})

    def start(self) -> bool:
        forget_messages(self)
        self._bursts, self._next_frame = (
            BurstQueue(self._layout, _MAX_QUEUED_BURSTS),
            self._first_frame,
        )
        return True

    @survives_bad_messages
    def _on_sent(self, pdu: Pmt) -> None:
        burst = read_burst(from_pdu(pdu))[0]
        if burst.kind == "search" and self._next_frame is None:
            self._queue(burst.frame_start, None if burst.calibrating else self._intake.next_frame())

    def _queue(self, frame_start: int, symbols: np.ndarray | None) -> None:
        samples = uplink_burst(self._layout, self._user, symbols) * self._amplitude
        self._bursts.add(frame_start + self._layout.uplink_start, samples)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._next_frame is not None and self._bursts.empty:
            self._queue(self._next_frame, self._intake.next_frame())
            self._next_frame += self._layout.frame_samples
        return self._bursts.send(self, output_items[0])
