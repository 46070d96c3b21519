"""The emulated loop as a top block, wired as flowgraphs/emulated.grc is."""

import queue
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gnuradio import gr
from gnuradio import jpotdce as blocks
from gnuradio.blocks import vector_source_c
from gnuradio.jpotdce._ports import (
    Pmt,
    from_pdu,
    open_ports,
    queued,
)
from gnuradio.jpotdce._shortcuts import accept_tokens, prepare_thread

from jpotdce import FrameLayout, LinearArray
from jpotdce.link.wire import Message
from jpotdce.results.data_score import seeded_qpsk
from jpotdce_apps.data_meter import DataMeter
from jpotdce_apps.downlink_meter import DownlinkMeter

# Results that wait for the main thread. Newer ones are dropped, which bounds the memory.
_MAX_UNREAD_MESSAGES = 4096


@dataclass(frozen=True)
class LoopSettings:
    """The arguments of the loop's blocks, which those blocks explain."""

    antennas: int = 64
    spacing_wavelengths: float = 0.5
    layout: FrameLayout = field(default_factory=FrameLayout)
    scheme: str = "default"
    seed: int = 0
    lockstep: bool = False
    scene: str = ""
    snr_db: float | None = None
    calibration: str = ""
    amplitude_limit: float = 1.0
    # Arguments of the link and of the recorder. With no link, frames go straight to the recorder.
    link: dict[str, Any] | None = field(default_factory=dict)
    recorder: dict[str, Any] | None = None
    slots_only: bool = False
    # Whether results must have the maps and the radar channel.
    views: bool = True

    @property
    def shape(self) -> tuple[int, FrameLayout, float]:
        """The first three arguments of the blocks that take the stream."""
        return self.antennas, self.layout, self.spacing_wavelengths


class _Inbox(gr.basic_block):
    """Queues the flowgraph's results and data slots for the main thread."""

    def __init__(self) -> None:
        super().__init__(name="Inbox", in_sig=None, out_sig=None)
        self.messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        open_ports(self, {"data": self._on_message, "results": self._on_result})
        accept_tokens(self, "data", "results")

    def start(self) -> bool:
        prepare_thread()
        return True

    def take_queued(self) -> None:
        """Take the last frames, which other blocks hand on when no thread serves this one."""
        for port in ("data", "results"):
            for pdu in queued(self, port):
                self._on_message(pdu)

    def _on_result(self, pdu: Pmt) -> None:
        for data in queued(self, "data"):  # sent earlier, but ports are served in turn
            self._on_message(data)
        self._on_message(pdu)

    def _on_message(self, pdu: Pmt) -> None:
        message = from_pdu(pdu)
        if self.messages.qsize() < _MAX_UNREAD_MESSAGES:
            self.messages.put(message)


class Loop(gr.top_block):
    """The flowgraph of emitter, emulator, capture and link, which runs inside a `with`.

    If the layout has a data slot, the users send seeded QPSK in it.
    """

    def __init__(self, settings: LoopSettings) -> None:
        super().__init__("jpotdce")
        self._add_radio(settings)
        results: tuple[Any, str] = self.capture, "observations"
        if settings.link is not None:
            results = self._add_link(settings, settings.link)
        if settings.recorder is not None:
            results = self._add_recorder(settings, settings.recorder, results)
        self._inbox = _Inbox()
        self.msg_connect(*results, self._inbox, "results")
        self._meter = self._send_data(settings) if settings.layout.data_symbols else None

    def _add_radio(self, s: LoopSettings) -> None:
        self.emitter = blocks.pilot_emitter(
            s.antennas, s.layout, s.scheme, s.seed, s.lockstep, s.amplitude_limit, s.calibration
        )
        self.emulator = blocks.channel_emulator(
            *s.shape,
            s.scene,
            s.seed,
            s.snr_db,
            lockstep=s.lockstep,
            slots_only=s.slots_only,
            user_streams=s.layout.users if s.layout.data_symbols else 0,
        )
        self.capture = blocks.frame_capture(*s.shape, s.calibration)
        self.connect(self.emitter, self.emulator, self.capture)
        self.msg_connect(self.emitter, "sent", self.capture, "sent")
        self.msg_connect(self.emulator, "async_msgs", self.capture, "async_msgs")
        self.msg_connect(self.capture, "clock", self.emitter, "clock")

    def _add_link(self, s: LoopSettings, options: dict[str, Any]) -> tuple[Any, str]:
        self.link = blocks.worker_link(scheme=s.scheme, seed=s.seed, lockstep=s.lockstep, **options)
        self.link._expect(s.layout)
        if not s.views:
            self.link._forgo_views()
        self.msg_connect(self.capture, "observations", self.link, "observations")
        self.msg_connect(self.emulator, "truth", self.link, "truth")
        self.msg_connect(self.link, "pilots", self.emitter, "pilots")
        return self.link, "results"

    def _add_recorder(
        self, s: LoopSettings, options: dict[str, Any], results: tuple[Any, str]
    ) -> tuple[Any, str]:
        self.recorder = blocks.recorder(*s.shape, calibration=s.calibration, **options)
        self.connect(self.emulator, self.recorder)
        self.msg_connect(*results, self.recorder, "results")
        return self.recorder, "recorded"

    def _send_data(self, s: LoopSettings) -> DataMeter | None:
        """Give each user seeded QPSK to send. It can be measured if there is a link."""
        downlink = DownlinkMeter(s.layout, s.seed)
        self.users = [self._add_user(s, number, downlink) for number in range(s.layout.users)]
        if s.layout.downlink_symbols:
            downlink.connect(self, self.emitter, self.emulator)
        if s.link is None:
            return None
        self.msg_connect(self.capture, "data", self._inbox, "data")
        return DataMeter(LinearArray(s.antennas, s.spacing_wavelengths), s.layout, s.seed, downlink)

    def _add_user(self, s: LoopSettings, number: int, downlink: DownlinkMeter) -> Any:
        """Add a user's blocks: on the base station's clock, unless the scene gives it a radio."""
        symbols = vector_source_c(
            seeded_qpsk(s.seed, number, s.layout.data_per_frame).tolist(), True
        )
        if all(radio.user != number for radio in self.emulator._setting.user_radios):
            user = blocks.user(s.layout, number)
            self.connect(symbols, user, (self.emulator, 1 + number))
            self.msg_connect(self.emitter, "sent", user, "sent")
            return user
        radio, station = blocks.user_radio(number, s.seed), blocks.user_station(s.layout, number)
        self.connect(radio, station, (self.emulator, 1 + number))
        self.connect(symbols, (station, 1), downlink.sink_for(number))
        self.msg_connect(self.emulator, "air", radio, "air")
        self.msg_connect(station, "status", self.emulator, "status")
        return station

    def __enter__(self) -> "Loop":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.wait()
        self._inbox.take_queued()

    def results(self, poll_s: float = 0.2) -> Iterator[Message | None]:
        """Yield each frame's result, and None whenever `poll_s` passes without one."""
        while True:
            try:
                message = self._inbox.messages.get(timeout=poll_s)
            except queue.Empty:
                yield None
                continue
            if self._meter is None:
                yield message
            elif message.kind == "data":
                self._meter.keep(message)
            else:
                message, shown = self._meter.measured(message)
                if shown:
                    self.link._tell_displays(data=shown)
                yield message

    def last_results(self) -> Iterator[Message]:
        """Yield the results that were still unread when the loop stopped."""
        for result in self.results(0):
            if result is None:
                return
            yield result
