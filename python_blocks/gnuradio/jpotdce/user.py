import numpy as np
from gnuradio import gr
from gnuradio.jpotdce._hierarchy import Hierarchy
from gnuradio.jpotdce._intake import Intake
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    open_ports,
    survives_bad_messages,
)
from gnuradio.jpotdce._stream import BurstQueue, layout_or_default

from jpotdce import FrameLayout
from jpotdce.checks import real_number
from jpotdce.link.messages import read_burst
from jpotdce.radio.transmit import uplink_burst
from jpotdce.radio.user.station import checked_user

# If the radio stops taking samples, the oldest bursts beyond so many are lost.
_MAX_QUEUED_BURSTS = 16
# Room for a radio's clock that is set to Unix time.
_LATEST_START_S = 1e10


class user(Hierarchy):
    """Sends one user's uplink pilots and data as timed bursts, on the base station's clock.

    In: complex symbols of mean power one, `layout.data_per_frame` to a frame; `sent` from the base
    station, which announces each frame.
    Out: the bursts, tagged for a USRP sink. A frame for which there are no symbols carries zeros.

    Args:
        layout: the frame, the same for every block; None is `FrameLayout()`.
        user: which of the layout's users this is, counted from 0.
        amplitude: the bursts' RMS, where 1 is full scale. A real radio needs about 0.25.
        start_s: send in every frame from this time on the radio's clock, with no need of `sent`.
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
        intake = Intake(layout.data_per_frame)
        framer = _Framer(layout, intake, user, amplitude, start_s)
        self.connect(self, intake)
        self.connect(framer, self)
        self._show_input(framer, "sent")


class _Framer(gr.sync_block):
    """The source inside `user`: it builds each frame's burst from the intake's symbols."""

    def __init__(
        self,
        layout: FrameLayout,
        intake: Intake,
        user: int,
        amplitude: float,
        start_s: float | None,
    ) -> None:
        super().__init__(name="User Framer", in_sig=None, out_sig=[np.complex64])
        self._layout, self._intake = layout, intake
        self._user, self._amplitude = checked_user(layout, user, amplitude)
        self._first_frame = None
        if start_s is not None:
            first = round(
                real_number("start_s", start_s, 0, _LATEST_START_S) * layout.sample_rate_hz
            )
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
