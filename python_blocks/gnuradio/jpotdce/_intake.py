"""The symbols that wait for a user's next frame."""

import threading

import numpy as np
from gnuradio import gr
from gnuradio.jpotdce._ports import open_ports

# Symbols are read this many frames ahead, so that a busy machine leaves no frame empty.
_FRAMES_AHEAD = 8
# The first frame waits this long for the blocks upstream to start.
_START_UP_S = 1.0
# A work call waits no longer than this for room, so that the flowgraph can stop.
_POLL_S = 0.05
# Symbols that come this soon after others are taken to be of the same packet.
_SETTLING_S = 0.002


class Intake(gr.sync_block):
    """A sink that queues a user's symbols, from which other blocks take a frame at a time."""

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

    def whatever_waits(self) -> np.ndarray:
        """Return up to a frame of the queued symbols, padded with zeros. None is held back."""
        frame = np.zeros(self._per_frame, np.complex64)
        with self._changed:
            count = 0
            while count < len(self._symbols) < frame.size:  # the rest may be on its way
                count = len(self._symbols)
                self._changed.wait(_SETTLING_S)
            taken, self._symbols = np.split(self._symbols, [frame.size])
            self._changed.notify_all()
        frame[: taken.size] = taken
        return frame

    def next_frame(self) -> np.ndarray:
        """Return the next frame of symbols, padded with zeros.

        Zeros amid a packet would break it. So less than a frame is held back, and zeros are
        returned, until a call finds that no more have come.
        """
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
