from collections import deque

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._hierarchy import Hierarchy
from gnuradio.jpotdce._intake import Intake
from gnuradio.jpotdce._ports import Pmt, log, open_ports
from gnuradio.jpotdce._radio_tags import TagWatch
from gnuradio.jpotdce._shortcuts import LightWork
from gnuradio.jpotdce._stream import BurstQueue, StreamClock, layout_or_default

from jpotdce import FrameLayout
from jpotdce.radio.user.station import Downlink, Station, Status, TimedBurst

# If the radio stops taking samples, the oldest bursts beyond so many are lost.
_MAX_QUEUED_BURSTS = 16
# Frames that wait for the blocks downstream. The oldest are dropped, which bounds the memory.
_MAX_UNREAD_FRAMES = 1024
# If so many bursts have not measured the loop delay, the radio evidently cannot receive itself.
_MOST_PROBES = 10
_WAKE, _STATUS = pmt.intern("wake"), pmt.intern("status")


class user_station(Hierarchy):
    """A user on a radio with a clock of its own. Put it between that radio's source and sink.

    It synchronises to the base station's pilots, sends its uplink, and receives the downlink.

    In: 0, the received stream; 1, the symbols to send, `layout.data_per_frame` to a frame.
    Out: 0, timed bursts; 1, the downlink's equalised symbols, each frame's first tagged `frame`
    and `frame_start`; `status`, a dictionary twice a frame.

    Args:
        layout: the same frame as the base station's, with its `carrier_hz`.
        user: which of the layout's users this is, counted from 0.
        amplitude: the bursts' RMS, where 1 is full scale. A real radio needs about 0.25.
        loop_delay_samples: the radio's delay from sending a sample to receiving it. With None it
            is measured, for which the radio must receive its own bursts.
    """

    def __init__(
        self,
        layout: FrameLayout | None = None,
        user: int = 0,
        amplitude: float = 1.0,
        loop_delay_samples: float | None = None,
    ) -> None:
        super().__init__("User Station", streams=2)
        layout = layout_or_default(layout)
        # Separate blocks, so that none of the four streams waits for another.
        intake, sender, reader = Intake(layout.data_per_frame), _Sender(layout), _Reader()
        listener = _Listener(layout, intake, sender, reader, (user, amplitude, loop_delay_samples))
        self.connect((self, 0), listener)
        self.connect((self, 1), intake)
        for port, source in enumerate((sender, reader)):
            self.connect(source, (self, port))
            self.msg_connect(listener, "wake", source, "wake")
        self._show_output(listener, "status")


class _Sender(gr.sync_block):
    """The source of the station's bursts, which the listener queues."""

    def __init__(self, layout: FrameLayout) -> None:
        super().__init__(name="User Sender", in_sig=None, out_sig=[np.complex64])
        self._layout, self.bursts = layout, BurstQueue(layout, _MAX_QUEUED_BURSTS)
        open_ports(self, {"wake": self._on_wake})

    def _on_wake(self, _: Pmt) -> None:
        """Any message makes the scheduler call `work` again."""

    def stop(self) -> bool:
        self.bursts = BurstQueue(self._layout, _MAX_QUEUED_BURSTS)
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        return self.bursts.send(self, output_items[0])


class _Reader(gr.sync_block):
    """The source of the downlink's symbols, which the listener queues."""

    def __init__(self) -> None:
        super().__init__(name="User Downlink", in_sig=None, out_sig=[np.complex64])
        self.frames: deque[Downlink] = deque(maxlen=_MAX_UNREAD_FRAMES)
        self._unread = np.zeros(0, np.complex64)
        open_ports(self, {"wake": self._on_wake})

    def _on_wake(self, _: Pmt) -> None:
        """Any message makes the scheduler call `work` again."""

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._unread.size and self.frames:
            frame, start, self._unread = self.frames.popleft()
            for key, value in (("frame", frame), ("frame_start", start)):
                self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), pmt.from_long(value))
        count = min(self._unread.size, len(output_items[0]))
        output_items[0][:count], self._unread = self._unread[:count], self._unread[count:]
        return count


class _Listener(LightWork, gr.sync_block):
    """The sink that runs the `Station` on the received stream, and feeds the two sources."""

    def __init__(
        self,
        layout: FrameLayout,
        intake: Intake,
        sender: _Sender,
        reader: _Reader,
        settings: tuple[int, float, float | None],
    ) -> None:
        super().__init__(name="User Listener", in_sig=[np.complex64], out_sig=None)
        self._layout, self._sender, self._reader = layout, sender, reader
        self._new_station = lambda: Station(layout, intake.whatever_waits, *settings)
        self.start()  # so that bad settings fail here
        open_ports(self, {}, ("wake", "status"))

    def start(self) -> bool:
        self._station, self._clock = self._new_station(), StreamClock()
        self._tags, self._said = TagWatch(self._layout, calibrated=True), set[str]()
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples = input_items[0]
        tags = self.get_tags_in_window(0, 0, len(samples))
        self._tags.read(tags)
        self._say(self._tags.fault or self._tags.untimed)
        for first, run in self._clock.runs(self, samples, self._layout, tags):
            for event in self._station.feed(first, run):
                if isinstance(event, TimedBurst):
                    self._sender.bursts.add(*event)
                elif isinstance(event, Downlink):
                    self._reader.frames.append(event)
                else:
                    self._report(event)
        return len(samples)

    def _report(self, status: Status) -> None:
        """Publish the status that ends each round of the station's work, and wake the sources."""
        self.message_port_pub(_WAKE, pmt.PMT_T)
        self.message_port_pub(_STATUS, pmt.to_pmt(status))
        if status["state"] == "measuring" and status["bursts"] > _MOST_PROBES:
            self._say("the radio does not hear its own bursts: give loop_delay_samples")

    def _say(self, text: str) -> None:
        if text and text not in self._said:
            self._said.add(text)
            log.warning("jpotdce: User Station: %s", text)
