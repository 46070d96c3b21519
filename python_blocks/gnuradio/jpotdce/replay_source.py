import json
import time
from collections import deque
from collections.abc import Iterator

import numpy as np
from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    bytes_pdu,
    forget_messages,
    log,
    open_ports,
    publish,
    to_pdu,
)
from gnuradio.jpotdce._stream import BURST, RX_TIME, SETUP, buffer_items, time_tag, vectors

from jpotdce import InputError, Recording
from jpotdce.checks import real_number
from jpotdce.link.messages import burst_message, truth_message
from jpotdce.recordings.format import global_object
from jpotdce.recordings.reader import FrameEntry

# The replay runs so many frames ahead of the results, which keeps the worker busy.
_MAX_UNANSWERED_FRAMES = 4
# However slow the replay, a work call sleeps no longer, so that the flowgraph can stop.
_LONGEST_SLEEP_S = 1.0

_Piece = tuple[list[tuple[Pmt, Pmt]], np.ndarray]


class replay_source(gr.sync_block):
    """Plays a recording into frame capture in place of a radio, and ends after the last result.

    In: `results` from the worker link, so that it never runs far ahead of the estimates.
    Out: the stream, whose tags bring the layout, calibration and pilots; and `truth`.

    Args:
        antennas: as many as the recording has.
        path: either file of the recording, or their name without the ending.
        speed: a multiple of real time; 0 is as fast as the results come.
    """

    def __init__(self, antennas: int = 64, path: str = "", speed: float = 1.0) -> None:
        super().__init__(name="Replay Source", in_sig=None, out_sig=vectors(antennas))
        self._recording = Recording(path) if path else None
        if self._recording and self._recording.array.antennas != antennas:
            raise InputError(
                f"{path} has {self._recording.array.antennas} antennas, not {antennas}"
            )
        self._speed = real_number("speed", speed, 0)
        self.set_min_output_buffer(0, buffer_items(antennas))
        open_ports(self, {"results": self._on_result}, ("truth",))

    def start(self) -> bool:
        forget_messages(self)
        self._frames = self._read(self._recording) if self._recording else iter(())
        self._pieces: deque[_Piece] = deque()
        self._unanswered, self._next_frame_at = 0, 0.0
        if not self._recording:
            log.error("Replay Source has no recording to play: set its path")
        return True

    def _on_result(self, pdu: Pmt) -> None:
        self._unanswered -= 1

    def _read(self, recording: Recording) -> Iterator[list[_Piece]]:
        """Yield each frame's tagged pieces of stream, and publish its truth."""
        setup = [(SETUP, bytes_pdu(json.dumps(global_object(recording._setup)).encode()))]
        try:
            for entry in recording._entries():
                pieces = list(self._windows(recording, entry))
                pieces[0][0][:0], setup = setup, []
                if truth := recording._truth(entry):
                    publish(self, "truth", truth_message(entry.bursts[0].frame_start, truth))
                yield pieces
        except (InputError, OSError) as error:
            log.error("Replay Source stops early: %s", error)

    @staticmethod
    def _windows(recording: Recording, entry: FrameEntry) -> Iterator[_Piece]:
        """Yield a frame's runs of samples, each with the tags for its first sample."""
        layout, delay = recording.layout, recording._setup.corrections.delay_samples
        bursts = dict(zip(("first", "second"), zip(entry.bursts, entry.states)))
        for name, place in entry.places.items():
            if name not in bursts and delay not in place.delays:
                continue
            tags = []
            if name in bursts:
                burst, state = bursts[name]
                tags.append((BURST, to_pdu(burst_message(burst, entry.offsets, state))))
            for offset, samples in recording._spans(entry, name, delay):
                when = time_tag(layout, entry.bursts[0].frame_start + offset + delay)
                yield [(RX_TIME, when), *tags], samples
                tags = []

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._pieces:
            if self._unanswered >= _MAX_UNANSWERED_FRAMES:
                return 0
            self._pieces.extend(next(self._frames, ()))
            if not self._pieces:
                return 0 if self._unanswered > 0 else -1
            self._unanswered += 1
            self._keep_pace()
        tags, samples = self._pieces.popleft()
        count = min(len(samples), len(output_items[0]))
        output_items[0][:count] = samples[:count]
        for key, value in tags:
            self.add_item_tag(0, self.nitems_written(0), key, value)
        if count < len(samples):
            self._pieces.appendleft(([], samples[count:]))
        return count

    def _keep_pace(self) -> None:
        """Sleep until the next frame is due."""
        if self._speed and self._recording:
            period_s = min(1 / self._recording.layout.frame_rate_hz / self._speed, _LONGEST_SLEEP_S)
            time.sleep(max(self._next_frame_at - time.monotonic(), 0))
            self._next_frame_at = max(self._next_frame_at, time.monotonic() - period_s) + period_s
