"""A frame capture that calibrates first, and goes on into the loop without stopping the radios."""

import sys
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pmt
from gnuradio.jpotdce._ports import Pmt, from_pdu, open_ports, survives_bad_messages
from gnuradio.jpotdce.frame_capture import frame_capture

from jpotdce import FrameLayout
from jpotdce.link.messages import read_burst
from jpotdce.radio.receiver import Received, ReceivedStage
from jpotdce.recordings.guide import CalibrationPlan, Guide, Prompt

# Working out the calibration holds up the stream. The loop begins once it has caught up again.
_CATCH_UP_FRAMES = 8


class guided_capture(frame_capture):
    """A frame capture that first runs the guided calibration that `plan` describes, if any.

    It adds the input `ready` and the outputs `prompts` and `calibrated`. Its emitter must be
    `calibrating`, and be sent `calibrated`.
    """

    prints_prompts = False

    def __init__(
        self,
        antennas: int,
        layout: FrameLayout | None,
        spacing_wavelengths: float,
        calibration: str = "",
        plan: CalibrationPlan | None = None,
    ) -> None:
        super().__init__(antennas, layout, spacing_wavelengths, calibration)
        self._guide = Guide(self._configured, plan) if plan else None
        self._path, self._frames_to_go = str(plan.path) if plan else "", 0
        self._shown: Prompt | None = None
        # The loop's first frame: the first that the emitter sends with the calibration.
        self._first_frame: int | None = None if plan else 0
        open_ports(self, {"ready": self._on_ready}, ("prompts", "calibrated"))

    def start(self) -> bool:
        self._shown, self._first_frame = None, None if self._guide or self._frames_to_go else 0
        return super().start()

    def stop(self) -> bool:
        if self._guide:
            self._guide.interrupt()
        return super().stop()

    def _on_ready(self, message: Pmt) -> None:
        if self._guide and self._shown:
            self._guide.ready()

    @survives_bad_messages
    def _on_sent(self, pdu: Pmt) -> None:
        burst, offsets, state = read_burst(from_pdu(pdu))
        if self._first_frame is None and burst.kind == "search" and not burst.calibrating:
            self._first_frame = burst.frame
        self._pass_on(self._receiver.announce(burst, offsets, state))

    def _process_run(self, first: int, samples: np.ndarray) -> None:
        if self._guide:
            self._guide.take_samples(first, samples)
        super()._process_run(first, samples)
        if self._guide and self._guide.prompt is not self._shown:
            self._show(self._guide)

    def _pass_on(self, received: Iterable[Received]) -> None:
        """Publish the loop's frames, and give those that come before them to the calibration."""
        for each in received:
            if self._first_frame is not None and each.frame >= self._first_frame:
                super()._pass_on([each])
            elif isinstance(each, ReceivedStage) and each.stage == 2:
                if self._guide:
                    self._guide.take(self._with_tag_faults(each))
                elif self._frames_to_go:
                    self._count_down()

    def _show(self, guide: Guide) -> None:
        """Publish the guide's new prompt, and apply the calibration if it is finished."""
        self._shown = prompt = guide.prompt
        if guide.measured:
            calibration = guide.measured.calibration
            self._configured = self._setup = replace(self._setup, calibration=calibration)
            self._receiver.recalibrate(self._setup.corrections)
            self._guide, self._tags.calibrated, self._frames_to_go = None, True, _CATCH_UP_FRAMES
        if self.prints_prompts:
            print(prompt.text, file=sys.stderr, flush=True)
        given = {key: each for key, each in prompt._asdict().items() if each not in (None, "")}
        self.message_port_pub(pmt.intern("prompts"), pmt.to_pmt(given))

    def _count_down(self) -> None:
        """Count a frame of catching up, and after the last tell the emitter to begin the loop."""
        self._frames_to_go -= 1
        if not self._frames_to_go:
            self.message_port_pub(pmt.intern("calibrated"), pmt.intern(self._path))
