import json
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    log,
    open_ports,
    pdu_bytes,
    publish,
    survives_bad_messages,
)
from gnuradio.jpotdce._radio_tags import TagWatch
from gnuradio.jpotdce._shortcuts import LightWork, RealTimeProcess, accept_tokens, prepare_thread
from gnuradio.jpotdce._stream import (
    BURST,
    RX_TIME,
    SETUP,
    StreamClock,
    layout_or_default,
    read_burst_report,
    vectors,
)

from jpotdce import FrameLayout, LinearArray
from jpotdce.calibration.file import calibration_for
from jpotdce.link.messages import data_message, heard_message, read_burst
from jpotdce.link.wire import Message
from jpotdce.radio.limits import check_size
from jpotdce.radio.receiver import Received, ReceivedStage, Receiver
from jpotdce.recordings.format import Setup, read_setup

# The same fault in this many frames running is no accident, and is worth a line in the log.
_PERSISTENT_FRAMES = 10


class frame_capture(LightWork, gr.sync_block):
    """Finds each frame's pilots in the received stream by its time tags, and demodulates them.

    In: the received stream; `sent` from the pilot emitter; `async_msgs` from the radio's sink.
    Out: `observations` for the worker link, after each of a frame's two stages; `clock` for the
    pilot emitter; `data` for the uplink combiner.

    Args:
        layout: the frame, the same for every block; None is `FrameLayout()`.
        calibration: a file from `jpotdce calibrate`, the same as the emitter's; or empty.

    Attributes:
        broken_frames: how many frames could not be used since the start, as when samples were lost.
        clipped_frames: in how many the ADC clipped.
    """

    def __init__(
        self,
        antennas: int = 64,
        layout: FrameLayout | None = None,
        spacing_wavelengths: float = 0.5,
        calibration: str = "",
    ) -> None:
        super().__init__(name="Frame Capture", in_sig=vectors(antennas), out_sig=None)
        layout, array = layout_or_default(layout), LinearArray(antennas, spacing_wavelengths)
        check_size(layout, antennas)
        corrections = calibration_for(calibration, antennas) if calibration else None
        self._configured = Setup(layout, array, corrections)
        self._begin(self._configured, gapless=True)
        self._process = RealTimeProcess()
        # Is given each run of samples with its time, before any frame that ends in it is passed on.
        self._listener: Callable[[int, np.ndarray], None] | None = None
        inputs = {"sent": self._on_sent, "async_msgs": self._on_report}
        open_ports(self, inputs, ("observations", "clock", "data"))
        accept_tokens(self, "sent")

    def start(self) -> bool:
        prepare_thread()
        self._process.hold()
        forget_messages(self)
        self._begin(self._configured, gapless=True)
        return True

    def stop(self) -> bool:
        self._process.release()
        forget_messages(self)
        return True

    def _begin(self, setup: Setup, gapless: bool) -> None:
        """Reset the receiver and the counts, at the start or when a replay brings its own setup."""
        self._setup, self._receiver = setup, Receiver(setup.layout, setup.corrections, gapless)
        self._clock, self._now, self._next_due = StreamClock(), -1, 0
        self._tags = TagWatch(setup.layout, setup.calibration is not None)
        self._said: set[str] = set()
        self._fault, self._fault_frames = "", 0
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
        self._begin(read_setup(json.loads(pdu_bytes(pdu))), gapless=False)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples = input_items[0]
        tags = self.get_tags_in_window(0, 0, len(samples))
        others = [tag for tag in tags if not pmt.eq(tag.key, RX_TIME)]
        for key, handler in ((SETUP, self._on_setup), (BURST, self._on_sent)):
            for tag in others:
                if pmt.eq(tag.key, key):
                    handler(tag.value)
        if tags or self._now < 0:
            self._tags.read(tags if self._tags.untimed else others)
            self._say(self._tags.fault or self._tags.untimed)
        for first, run in self._clock.runs(self, samples, self._setup.layout, tags):
            if listener := self._listener:
                listener(first, run)
            self._process_run(first, run)
        return len(samples)

    def _process_run(self, first: int, samples: np.ndarray) -> None:
        """Feed the receiver gapless samples that begin at the radio's sample `first`."""
        self._publish_time(first, first + len(samples))
        self._pass_on(self._receiver.feed(first, samples, self._clock.early_samples))

    def _publish_time(self, first: int, last: int) -> None:
        """Send the emitter the time when the clock starts, and whenever designed pilots are due."""
        layout, started = self._setup.layout, self._now < 0 or first < self._now
        self._now = last
        if started or last >= self._next_due:
            now = first if started else last
            self._next_due = layout.frame_at_or_after(now + 1 - layout.due) + layout.due
            publish(self, "clock", Message("clock", {"now": now}))

    def _pass_on(self, received: Iterable[Received]) -> None:
        """Publish demodulated stages on `observations`, and data slots on `data`."""
        for each in received:
            if not isinstance(each, ReceivedStage):
                if not self._tags.fault:
                    publish(self, "data", data_message(each))
                continue
            heard = self._with_tag_faults(each)
            if heard.stage == 2:
                self._account_for(heard)
            spacing = self._setup.array.spacing_wavelengths
            publish(self, "observations", heard_message(heard, self._setup.layout, spacing))

    def _with_tag_faults(self, heard: ReceivedStage) -> ReceivedStage:
        """Return a stage with any fault or warning that the radio's tags have shown."""
        if self._tags.fault:
            return ReceivedStage(
                heard.frame, heard.frame_start, heard.stage, fault=self._tags.fault
            )
        warning = self._tags.untimed or heard.warning or self._tags.warning
        return heard if warning == heard.warning else replace(heard, warning=warning)

    def _account_for(self, heard: ReceivedStage) -> None:
        """Count a finished frame, and log its warning and any fault that persists."""
        self.broken_frames += bool(heard.fault)
        self.clipped_frames += heard.clipped
        self._say(heard.warning)
        self._fault_frames = self._fault_frames + 1 if heard.fault == self._fault else 1
        self._fault = heard.fault
        if heard.fault and self._fault_frames == _PERSISTENT_FRAMES and not self._tags.fault:
            self._say(f"frame after frame is dropped: {heard.fault}")

    def _say(self, text: str) -> None:
        """Log a warning, but each text only once."""
        if text and text not in self._said:
            self._said.add(text)
            log.warning("jpotdce: %s", text)
