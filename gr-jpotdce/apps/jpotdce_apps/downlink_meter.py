"""Sending the demo's seeded data to its users in turn, and measuring what they receive."""

import itertools
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import Block, Pmt, from_pdu, open_ports

from jpotdce import FrameLayout
from jpotdce.link.wire import Message
from jpotdce.model.scene import MAX_USERS, complex_noise
from jpotdce.radio.downlink import downlink_rows, read_downlink
from jpotdce.results.data_score import scored_symbols, seeded_qpsk

# Packets that wait at the base station, so that a busy machine leaves no slot empty.
_PACKETS_AHEAD = 16
# Received slots that wait to be scored. Past this the oldest are dropped.
_KEPT_SLOTS = 1024
# Points of the constellations that go to the display.
_SHOWN_SYMBOLS = 256
# Joined to the seed, it keeps the users' receiver noise independent of all else that is random.
_NOISE_STREAM = 12


class DownlinkMeter(gr.basic_block):
    """Reads the downlink for users that have no station of their own, and scores it for all."""

    def __init__(self, layout: FrameLayout, seed: int) -> None:
        super().__init__(name="Downlink Meter", in_sig=None, out_sig=None)
        self._layout, self._seed = layout, seed
        count = layout.downlink_per_frame
        self._sent = [seeded_qpsk(seed, MAX_USERS + user, count) for user in range(layout.users)]
        self._packets = itertools.cycle(
            pmt.cons(pmt.to_pmt({"user": user}), pmt.init_c32vector(count, symbols.tolist()))
            for user, symbols in enumerate(self._sent)
        )
        self._slots: deque[Message] = deque(maxlen=_KEPT_SLOTS)
        self._sinks: dict[int, _Frames] = {}
        # By user: each slot's start on that user's clock, and the other beams' SNRs there.
        self._arrived: dict[int, deque[tuple[int, dict]]] = {}
        self._newest: dict[int, tuple[dict[str, Any], np.ndarray]] = {}
        self._bits = self._errors = 0
        open_ports(self, {"air": self._on_air}, ("downlink",))

    def connect(self, graph: gr.top_block, emitter: Block, emulator: Block) -> None:
        """Wire the meter into a flowgraph, and queue the first packets at the emitter."""
        graph.msg_connect(emulator, "air", self, "air")
        graph.msg_connect(self, "downlink", emitter, "downlink")
        for packet in itertools.islice(self._packets, _PACKETS_AHEAD):
            emitter.to_basic_block()._post(pmt.intern("downlink"), packet)

    def sink_for(self, user: int) -> Block:
        """Return the block that takes the symbols from a user's own station."""
        self._sinks[user] = _Frames(self._layout.downlink_per_frame)
        self._arrived[user] = deque(maxlen=_KEPT_SLOTS)
        return self._sinks[user]

    def _on_air(self, pdu: Pmt) -> None:
        message = from_pdu(pdu)
        if message.fields.get("slot"):
            self._slots.append(message)
            if message.fields["user"] == 0:
                self.message_port_pub(pmt.intern("downlink"), next(self._packets))

    def rows_until(self, frame_start: int) -> list[dict[str, Any]]:
        """Score the slots that have been received, up to this frame's."""
        rows, end = [], frame_start + self._layout.frame_samples
        while self._slots and self._slots[0].fields["slot"]["start"] < end:
            arrival = self._slots.popleft()
            user, slot = arrival.fields["user"], arrival.fields["slot"]
            if user in self._sinks:
                self._arrived[user].append((arrival.fields["first"], slot))
            elif (symbols := self._read(arrival)) is not None:
                rows.append(self._scored(user, symbols, slot))
        for user, sink in self._sinks.items():
            arrived = self._arrived[user]
            while sink.frames and arrived:
                first, slot = arrived.popleft()
                if first > sink.frames[0][0]:  # the first slot after that frame's start
                    rows.append(self._scored(user, sink.frames.popleft()[1], slot))
        return rows

    def _read(self, arrival: Message) -> np.ndarray | None:
        """Add a receiver's noise to a slot, and return its equalised symbols if it can be read."""
        layout, fields = self._layout, arrival.fields
        start, length = fields["slot"]["start"], layout.waveform.length
        starts = downlink_rows(layout) - layout.downlink_start + start - fields["first"]
        rows = np.append(arrival.arrays["samples"], 0).take(
            starts[:, None] + np.arange(length), mode="clip"
        )
        rng = np.random.default_rng([self._seed, _NOISE_STREAM, fields["user"], start])
        rows = rows + fields["noise"] * complex_noise(rng, *rows.shape)
        return read_downlink(layout, fields["user"], rows)

    def _scored(self, user: int, symbols: np.ndarray, slot: dict[str, float]) -> dict[str, Any]:
        row = scored_symbols(user, symbols, self._sent[user])
        row |= {key: slot[key] for key in ("omni_snr_db", "ideal_snr_db")}
        self._bits, self._errors = self._bits + row["bits"], self._errors + row["errors"]
        self._newest[user] = row, symbols
        return row

    def shown(self) -> dict[str, Any] | None:
        """Return each user's newest slot, in the form that the display takes of the uplink."""
        if not self._newest:
            return None
        rows, symbols = zip(*(self._newest[user] for user in sorted(self._newest)))
        points = np.array(symbols, complex).T.ravel()[:_SHOWN_SYMBOLS]
        shown = {"users": list(rows), "bits": self._bits, "errors": self._errors}
        return shown | {"constellation": points.view(float).round(2).tolist()}


class _Frames(gr.sync_block):
    """Collects a station's downlink, as each frame's start on its clock and its symbols."""

    def __init__(self, per_frame: int) -> None:
        super().__init__(name="Downlink Frames", in_sig=[np.complex64], out_sig=None)
        self.frames: deque[tuple[int, np.ndarray]] = deque(maxlen=_KEPT_SLOTS)
        self._per_frame, self._starts = per_frame, deque[int]()
        self._symbols = np.zeros(0, np.complex64)
        open_ports(self, {})

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        tags = self.get_tags_in_window(0, 0, len(input_items[0]), pmt.intern("frame_start"))
        self._starts.extend(pmt.to_long(tag.value) for tag in tags)
        self._symbols = np.concatenate([self._symbols, input_items[0]])
        while self._starts and self._symbols.size >= self._per_frame:
            frame, self._symbols = np.split(self._symbols, [self._per_frame])
            self.frames.append((self._starts.popleft(), frame))
        return len(input_items[0])
