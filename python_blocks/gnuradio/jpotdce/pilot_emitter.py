import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    log,
    open_ports,
    publish,
    queued,
    read_path,
    survives_bad_messages,
)
from gnuradio.jpotdce._shortcuts import LightWork, accept_tokens, prepare_thread
from gnuradio.jpotdce._stream import (
    BurstQueue,
    burst_buffer_items,
    layout_or_default,
    vectors,
)

from jpotdce import FrameLayout, LinearArray, Scheme
from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import calibration_for
from jpotdce.checks import InputError, positive_number, whole_number
from jpotdce.link.messages import burst_message, expect
from jpotdce.link.wire import Message
from jpotdce.radio.downlink import DownlinkQueue, beacon_beam, beam_toward, downlink_burst
from jpotdce.radio.limits import check_size
from jpotdce.radio.pilot_sender import PilotSender
from jpotdce.radio.schedule import Burst, PilotSchedule
from jpotdce.radio.transmit import soundings

# If the radio stops taking samples, bursts beyond so many frames' worth are lost.
_MAX_QUEUED_FRAMES = 8
# A user's paths aim the downlink for this long after they were last found.
_PATHS_HOLD_S = 1.0
# A frame's paths reach the emitter this many frames later, however slow the frames are.
_PATHS_LAG_FRAMES = 2
# Joined to the seed, it keeps the calibration's pilots independent of all else that is random.
_SOUNDING_STREAM = 5


class pilot_emitter(LightWork, gr.sync_block):
    """Sends the base station's pilots as timed bursts, in two stages a frame.

    Stage 1's search pilots go in all directions. Stage 2's are designed by the worker from their
    echoes. If those are late, search pilots or an earlier design go out instead.

    In: `clock` from frame capture; `pilots` from the worker link; `calibrated`, the name of a file
    to use from now on; `downlink`, PDUs of complex symbols for the `user` in their metadata.
    Out: the bursts, tagged for a USRP sink; `sent`, which tells frame capture what they held.

    Args:
        layout: the frame, the same for every block; None is `FrameLayout()`.
        scheme: chooses the search pilots. Give the worker link the same.
        lockstep: always wait for the designed pilots. It needs an emulator with the same setting.
        amplitude_limit: the largest sample that any antenna may send, where 1 is full scale.
        calibration: a file from `jpotdce calibrate`, the same as frame capture's; or empty.
        calibrating: send orthogonal pilots for a calibration until `calibrated` comes.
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
        *,
        calibrating: bool = False,
    ) -> None:
        super().__init__(name="Pilot Emitter", in_sig=None, out_sig=vectors(antennas))
        self._layout, self._lockstep = layout_or_default(layout), bool(lockstep)
        check_size(self._layout, antennas)
        self._scheme, self._calibrating = Scheme(scheme, antennas, seed=seed), bool(calibrating)
        self._array = LinearArray(antennas)
        self._rng = np.random.default_rng([seed, _SOUNDING_STREAM])
        self._sample_limit = positive_number("amplitude_limit", amplitude_limit)
        self._load_calibration(calibration)
        self.set_min_output_buffer(0, burst_buffer_items(self._layout, antennas))
        inputs = {"clock": self._on_clock, "pilots": self._on_pilots}
        inputs |= {"calibrated": self._on_calibrated, "downlink": self._on_downlink}
        open_ports(self, inputs, ("sent",))
        accept_tokens(self, "clock", "pilots")

    def _load_calibration(self, calibration: str) -> None:
        layout, antennas = self._layout, self._scheme.array.antennas
        corrections = Corrections(calibration_for(calibration, antennas, layout))
        self._sender = PilotSender(layout, corrections, self._sample_limit)

    def start(self) -> bool:
        prepare_thread()
        self._downlink = DownlinkQueue(self._layout)
        self._paths: dict[int, tuple[int, list[dict]]] = {}  # by user, with their frame
        for packet in queued(self, "downlink"):  # from a block that started sooner
            self._on_downlink(packet)
        forget_messages(self)
        self._schedule = PilotSchedule(self._layout, self._search_pilots, self._lockstep)
        self._schedule.calibrating = self._calibrating
        self._sender = PilotSender(self._layout, self._sender.corrections, self._sample_limit)
        self._bursts = BurstQueue(self._layout, _MAX_QUEUED_FRAMES * len(self._layout.burst_starts))
        return True

    def stop(self) -> bool:
        forget_messages(self)
        return True

    def _search_pilots(self, count: int) -> np.ndarray:
        """Return (count, M) pilots for Stage 1: orthogonal ones while calibrating."""
        if self._calibrating:
            return soundings(count, self._scheme.array.antennas, self._rng)
        return self._sender.search_pilots(self._scheme, count)

    @survives_bad_messages
    def _on_calibrated(self, message: Pmt) -> None:
        self._load_calibration(read_path(message))
        self._calibrating = self._schedule.calibrating = False
        self._sender.steady = True

    @survives_bad_messages
    def _on_downlink(self, pdu: Pmt) -> None:
        if not (pmt.is_pair(pdu) and pmt.is_c32vector(pmt.cdr(pdu))):
            raise InputError("the downlink takes PDUs of complex symbols")
        meta, user = pmt.car(pdu), pmt.from_long(0)
        if pmt.is_dict(meta):
            user = pmt.dict_ref(meta, pmt.intern("user"), user)
        self._downlink.add(pmt.to_python(user), np.array(pmt.c32vector_elements(pmt.cdr(pdu))))

    @survives_bad_messages
    def _on_clock(self, pdu: Pmt) -> None:
        now = whole_number("now", expect(from_pdu(pdu), "clock")["now"])
        for pilots in queued(self, "pilots"):  # they are in time, but ports are served in turn
            self._on_pilots(pilots)
        self._queue(self._schedule.on_clock(now))

    @survives_bad_messages
    def _on_pilots(self, pdu: Pmt) -> None:
        message = from_pdu(pdu)
        frame, layout = expect(message, "pilots")["frame"], self._layout
        designed = self._usable(message, "designed", layout.designed_pilots)
        if designed is None and "designed" in message.arrays:
            wanted = layout.designed_pilots, self._scheme.array.antennas
            given = message.arrays["designed"].shape
            log.warning("Pilot Emitter needs pilots of shape %s, not %s", wanted, given)
        self._sender.steady |= designed is not None
        self._schedule.aimed_search = self._usable(message, "search", layout.search_pilots)
        self._schedule.standby = self._usable(message, "standby", layout.designed_pilots)
        if layout.downlink_symbols and (seen := message.fields.get("paths")):
            self._keep_paths(seen)
        self._queue(self._schedule.on_pilots(frame, designed))

    def _keep_paths(self, seen: dict) -> None:
        """Take the link's newest paths, and keep the older ones of any user that has none."""
        self._array = LinearArray(self._array.antennas, seen["spacing_wavelengths"])
        for user in range(self._layout.users):
            if own := [path for path in seen["paths"] if path.get("user", 0) == user]:
                self._paths[user] = seen["frame"], own

    def _usable(self, message: Message, name: str, count: int) -> np.ndarray | None:
        """Return a message's pilots of this name, or None if missing, misshapen or zero."""
        pilots = message.arrays.get(name)
        shape = count, self._scheme.array.antennas
        return pilots if pilots is not None and pilots.shape == shape and pilots.any() else None

    def _queue(self, bursts: list[Burst]) -> None:
        """Announce each stage on `sent`, and queue its samples for the output."""
        for burst in bursts:
            sent = self._sender.as_sent(burst)
            publish(self, "sent", burst_message(sent))
            for start, samples in self._sender.modulate(sent):
                self._bursts.add(start, samples)
            if burst.kind == "search" and self._layout.downlink_symbols:
                self._queue_downlink(burst)

    def _queue_downlink(self, search: Burst) -> None:
        """Queue a frame's downlink, aimed along the user's paths, or else as the beacon is."""
        layout, corrections = self._layout, self._sender.corrections
        data = None if search.calibrating else self._downlink.next_frame()
        beams = np.array([beacon_beam(self._array.antennas, search.frame)] * 2)
        if data and data[0] in self._paths:
            found_in, paths = self._paths[data[0]]
            if search.frame - found_in <= _PATHS_HOLD_S * layout.frame_rate_hz + _PATHS_LAG_FRAMES:
                beams[1] = beam_toward(self._array, paths)
        beams = self._sender.channel_weights(beams)
        samples = downlink_burst(layout, beams, data, self._sample_limit, corrections.equaliser)
        self._bursts.add(search.frame_start + layout.downlink_start, samples)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        """Output the queued bursts. With none, the scheduler sleeps until a message comes."""
        return self._bursts.send(self, output_items[0])
