import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    log,
    open_ports,
    queued,
    read_path,
    survives_bad_messages,
)
from gnuradio.jpotdce._stream import StreamClock, layout_or_default, vectors

from jpotdce import FrameLayout, InputError, LinearArray
from jpotdce.calibration.file import calibration_for
from jpotdce.captures.sigmf_files import META, stem_of, with_ending
from jpotdce.checks import whole_number
from jpotdce.link.wire import Message
from jpotdce.recordings.format import Setup
from jpotdce.recordings.writer import RecordingWriter, check_destination

# Results wait for their samples, but no more than so many, in case the stream has stopped.
_MAX_WAITING_FRAMES = 256


class recorder(gr.sync_block):
    """Records the received stream as SigMF, with each frame's pilots, result and true scene.

    In: the received stream; `results` from the worker link, or `observations` from frame capture;
    `calibrated` from a base station, upon which it begins again with that calibration.
    Out: `recorded`, the same messages once their frames are on disk.

    Args:
        path: the files' name without an ending. Empty records nothing.
        whole_stream: keep every sample, and not only those of pilots and data.
        overwrite: replace an existing recording.
        max_frames: close the recording after so many; 0 sets no limit.
        carrier_hz: stores the antennas' positions in metres; 0 takes the layout's.
        calibration: the file that the emitter and frame capture use. It is stored too.
        keep_data: keep the samples of the users' data.

    Attributes:
        error: why the recording stopped, as on a full disk; or empty. The stream goes on.
    """

    def __init__(
        self,
        antennas: int = 64,
        layout: FrameLayout | None = None,
        spacing_wavelengths: float = 0.5,
        path: str = "",
        whole_stream: bool = False,
        overwrite: bool = False,
        max_frames: int = 0,
        carrier_hz: float = 0.0,
        calibration: str = "",
        *,
        keep_data: bool = True,
    ) -> None:
        super().__init__(name="Recorder", in_sig=vectors(antennas), out_sig=None)
        corrections = calibration_for(calibration, antennas) if calibration else None
        array = LinearArray(antennas, spacing_wavelengths)
        layout, self._keep_data = layout_or_default(layout), bool(keep_data)
        self._setup = Setup(layout, array, corrections, carrier_hz or layout.carrier_hz)
        self._path, self._whole_stream, self._overwrite = path, bool(whole_stream), bool(overwrite)
        self._max_frames = whole_number("max_frames", max_frames)
        if path:
            check_destination(path, self._overwrite)
        self._writer: RecordingWriter | None = None
        self._runs, self.error = 0, ""
        open_ports(
            self, {"results": self._on_result, "calibrated": self._on_calibrated}, ("recorded",)
        )

    def start(self) -> bool:
        forget_messages(self)
        self._clock, self._frames, self.error = StreamClock(), 0, ""
        self._waiting: deque[tuple[Message, Pmt]] = deque()
        if self._path:
            self._attempt(self._open)
        self._runs += 1
        return True

    def _open(self) -> None:
        """Open a recording: NAME, or NAME-2 and so on in a flowgraph that is started again."""
        stem = stem_of(self._path)
        if self._runs:
            names = (with_ending(stem, f"-{number}") for number in itertools.count(2))
            stem = next(name for name in names if not with_ending(name, META).exists())
        self._write_to(stem, self._overwrite)

    def _write_to(self, stem: Path, overwrite: bool) -> None:
        self._writer = RecordingWriter(
            stem, self._setup, self._whole_stream, overwrite, self._keep_data
        )

    @survives_bad_messages
    def _on_calibrated(self, message: Pmt) -> None:
        """Begin again with a new calibration. A recording that has no frame yet is replaced."""
        calibration = calibration_for(read_path(message), self._setup.array.antennas)
        self._setup, writer = replace(self._setup, calibration=calibration), self._writer
        if writer:
            self._close()
            if writer.frames:
                self._attempt(self._open)
            else:
                self._attempt(self._write_to, stem_of(writer.meta_path), True)

    def stop(self) -> bool:
        for pdu in queued(self, "results"):
            self._on_result(pdu)
        self._annotate(wait=False)
        self._close()
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        tags = self.get_tags_in_window(0, 0, len(input_items[0]))
        for first, run in self._clock.runs(self, input_items[0], self._setup.layout, tags):
            if self._writer:
                self._attempt(self._writer.write_samples, first, run)
        self._annotate()
        return len(input_items[0])

    @survives_bad_messages
    def _on_result(self, pdu: Pmt) -> None:
        frame = from_pdu(pdu)
        if frame.fields["stage"] == 2:
            whole_number("frame_start", frame.fields.get("frame_start"))
            self._waiting.append((frame, pdu))
            self._annotate()

    def _annotate(self, wait: bool = True) -> None:
        """Write and pass on each waiting result, with `wait` only once its samples are on disk."""
        while self._waiting:
            frame, pdu = self._waiting[0]
            if self._writer:
                early = self._writer.awaits_samples(frame.fields["frame_start"])
                if early and wait and len(self._waiting) < _MAX_WAITING_FRAMES:
                    return
                self._attempt(self._writer.write_frame, frame)
            self._waiting.popleft()
            self._frames += 1
            if self._frames == self._max_frames:
                self._close()
            self.message_port_pub(pmt.intern("recorded"), pdu)

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            self._attempt(writer.close)

    def _attempt(self, step: Callable[..., None], *arguments: object) -> None:
        """Call `step`. If it fails, log the error and close the recording, but do not raise."""
        try:
            step(*arguments)
        except (OSError, InputError) as error:
            if not self.error:
                self.error = (
                    f"recording to {self._path} stopped: {getattr(error, 'strerror', error)}"
                )
                log.error("%s", self.error)
            self._close()
