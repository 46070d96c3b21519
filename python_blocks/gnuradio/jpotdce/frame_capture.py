import gc
from collections.abc import Iterable

import numpy as np
from gnuradio import gr
from gnuradio.jpotdce._affinity import share_one_core
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    open_ports,
    publish,
    survives_bad_messages,
)
from gnuradio.jpotdce._stream import (
    BURST,
    SETUP,
    StreamClock,
    layout_or_default,
    read_burst_report,
    vectors,
)

from jpotdce import FrameLayout, LinearArray
from jpotdce.calibration.file import calibration_for
from jpotdce.link.messages import heard_message, read_burst
from jpotdce.link.wire import Message
from jpotdce.radio.receiver import Heard, Receiver
from jpotdce.recordings.format import Setup, read_setup


class frame_capture(gr.sync_block):
    """Finds the pilot slots from time tags, and correlates each pilot down to one vector.

    In: the received stream; `sent` from the pilot emitter; `async_msgs` from the radio.
    Out: `observations` for the worker link; `clock` for the pilot emitter.
    `broken_frames` and `clipped_frames` count since the start.
    """

    def __init__(
        self,
        antennas: int = 64,
        layout: FrameLayout | None = None,
        spacing_wavelengths: float = 0.5,
        calibration: str = "",
    ) -> None:
        super().__init__(name="Frame Capture", in_sig=vectors(antennas), out_sig=None)
        array = LinearArray(antennas, spacing_wavelengths)
        self._configured = Setup(
            layout_or_default(layout), array, calibration_for(calibration, antennas)
        )
        self._begin(self._configured, gapless=True)
        inputs = {"sent": self._on_sent, "async_msgs": self._on_report}
        open_ports(self, inputs, ("observations", "clock"))

    def start(self) -> bool:
        share_one_core()
        # A full garbage collection would walk all that numba and SciPy have loaded, and stall
        # every Python block for a tenth of a second.
        gc.freeze()
        forget_messages(self)
        self._begin(self._configured, gapless=True)
        return True

    def _begin(self, setup: Setup, gapless: bool) -> None:
        self._setup, self._receiver = setup, Receiver(setup.layout, setup.corrections, gapless)
        self._clock, self._now, self._next_due = StreamClock(), -1, 0
        self.broken_frames = self.clipped_frames = 0

    @survives_bad_messages
    def _on_sent(self, pdu: Pmt) -> None:
        self._pass_on(self._receiver.announce(*read_burst(from_pdu(pdu))))

    @survives_bad_messages
    def _on_report(self, message: Pmt) -> None:
        if report := read_burst_report(self._setup.layout, message):
            self._pass_on(self._receiver.report(*report))

    @survives_bad_messages
    def _on_setup(self, pdu: Pmt) -> None:
        self._begin(read_setup(from_pdu(pdu).fields), gapless=False)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples = input_items[0]
        for key, handler in ((SETUP, self._on_setup), (BURST, self._on_sent)):
            for tag in self.get_tags_in_window(0, 0, len(samples), key):
                handler(tag.value)
        for first, run in self._clock.runs(self, samples, self._setup.layout):
            self._tell_time(first, first + len(run))
            self._pass_on(self._receiver.feed(first, run))
        return len(samples)

    def _tell_time(self, first: int, last: int) -> None:
        """The emitter needs the time when the clock starts, and when designed pilots are due."""
        layout, started = self._setup.layout, self._now < 0 or first < self._now
        self._now = last
        if started or last >= self._next_due:
            now = first if started else last
            self._next_due = layout.frame_at_or_after(now + 1 - layout.due) + layout.due
            publish(self, "clock", Message("clock", {"now": now}))

    def _pass_on(self, stages: Iterable[Heard]) -> None:
        for heard in stages:
            if heard.stage == 2:
                self.broken_frames += bool(heard.fault)
                self.clipped_frames += heard.clipped
            spacing = self._setup.array.spacing_wavelengths
            publish(self, "observations", heard_message(heard, self._setup.layout, spacing))
