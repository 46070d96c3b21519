from collections import deque
from dataclasses import replace

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._affinity import share_one_core
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    log,
    open_ports,
    publish,
    survives_bad_messages,
)
from gnuradio.jpotdce._stream import (
    TX_EOB,
    TX_SOB,
    TX_TIME,
    buffer_items,
    layout_or_default,
    time_tag,
    vectors,
)

from jpotdce import FrameLayout, Scheme
from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import calibration_for
from jpotdce.checks import positive_number, whole_number
from jpotdce.link.messages import burst_message, expect
from jpotdce.model.waveform import modulate
from jpotdce.pilots.limit import limit_amplitude
from jpotdce.radio.schedule import Burst, PilotSchedule

_MAX_QUEUED_BURSTS = 16


class pilot_emitter(gr.sync_block):
    """Sends each frame's timed bursts: search pilots, then designed ones or a fallback.

    In: `clock` from frame capture; `pilots` from the worker link.
    Out: the bursts, tagged for a USRP; `sent`, which tells frame capture what they were.
    """

    def __init__(
        self,
        antennas: int = 64,
        layout: FrameLayout | None = None,
        scheme: str = "default",
        seed: int = 0,
        lockstep: bool = False,
        amplitude_limit: float = 1.0,
        calibration: str = "",
    ) -> None:
        super().__init__(name="Pilot Emitter", in_sig=None, out_sig=vectors(antennas))
        self._layout, self._lockstep = layout_or_default(layout), bool(lockstep)
        self._scheme = Scheme(scheme, antennas, seed=seed)
        self._limit = positive_number("amplitude_limit", amplitude_limit)
        self._corrections = Corrections(calibration_for(calibration, antennas))
        self.set_min_output_buffer(0, buffer_items(antennas) // 4)
        open_ports(self, {"clock": self._on_clock, "pilots": self._on_pilots}, ("sent",))

    def start(self) -> bool:
        share_one_core()
        forget_messages(self)
        self._schedule = PilotSchedule(self._layout, self._scheme.search_pilots, self._lockstep)
        self._bursts: deque[tuple[int, np.ndarray]] = deque(maxlen=_MAX_QUEUED_BURSTS)
        self._unsent = np.zeros(0)
        return True

    @survives_bad_messages
    def _on_clock(self, pdu: Pmt) -> None:
        now = whole_number("now", expect(from_pdu(pdu), "clock")["now"])
        self._queue(self._schedule.on_clock(now))

    @survives_bad_messages
    def _on_pilots(self, pdu: Pmt) -> None:
        message = from_pdu(pdu)
        frame, designed = expect(message, "pilots")["frame"], message.arrays.get("designed")
        shape = (self._layout.designed_pilots, self._scheme.array.antennas)
        if designed is not None and (designed.shape != shape or not designed.any()):
            log.warning("Pilot Emitter needs pilots of shape %s, not %s", shape, designed.shape)
            designed = None
        self._queue(self._schedule.on_pilots(frame, designed))

    def _queue(self, bursts: list[Burst]) -> None:
        for burst in bursts:
            pilots = limit_amplitude(self._corrections.to_send(burst.pilots), self._limit)
            publish(self, "sent", burst_message(replace(burst, pilots=pilots)))
            self._bursts.append(
                (burst.start(self._layout), modulate(pilots, self._layout.symbol_samples))
            )

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        """With nothing to send it returns zero, and the scheduler sleeps until a message comes."""
        out, base, filled = output_items[0], self.nitems_written(0), 0
        while filled < len(out) and (len(self._unsent) or self._bursts):
            if not len(self._unsent):
                start, self._unsent = self._bursts.popleft()
                self.add_item_tag(0, base + filled, TX_SOB, pmt.PMT_T)
                self.add_item_tag(0, base + filled, TX_TIME, time_tag(self._layout, start))
            count = min(len(self._unsent), len(out) - filled)
            out[filled : filled + count], self._unsent = self._unsent[:count], self._unsent[count:]
            filled += count
            if not len(self._unsent):
                self.add_item_tag(0, base + filled - 1, TX_EOB, pmt.PMT_T)
        return filled
