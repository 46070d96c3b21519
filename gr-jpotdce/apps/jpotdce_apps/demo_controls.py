"""The demo's end of its window's controls: they change the running loop, and record it."""

import itertools
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce import InputError
from jpotdce.captures.sigmf_files import META, with_ending
from jpotdce.link.pipe import Pipe
from jpotdce.link.wire import Message
from jpotdce.recordings.format import Setup
from jpotdce.recordings.writer import RecordingWriter
from jpotdce_apps.arguments import SCHEMES_WITH_A_THRESHOLD
from jpotdce_apps.loop import Loop, LoopSettings
from jpotdce_apps.output import note

# How often the window is told how far a recording has come.
_REPORT_S = 0.25


class ManualRecording:
    """A recording of part of a run, in the current folder and named by the time of day.

    Samples and results come on different threads. If the disk fills, `error` says so.
    """

    def __init__(self, setup: Setup) -> None:
        stem = time.strftime("jpotdce-%Y%m%d-%H%M%S")
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        self.name = next(name for name in names if not with_ending(Path(name), META).exists())
        self._writer, self._lock = RecordingWriter(self.name, setup), threading.Lock()
        self._open, self.error = True, ""

    @property
    def frames(self) -> int:
        return self._writer.frames

    def add_samples(self, first: int, samples: np.ndarray) -> None:
        self._write(self._writer.write_samples, first, samples)

    def add(self, result: Message) -> None:
        """Annotate a frame, unless it began before the recording did."""
        self._write(self._writer.write_frame, result)

    def _write(self, step: Any, *arguments: object) -> None:
        with self._lock:
            if self._open and not self.error:
                try:
                    step(*arguments)
                except OSError as error:
                    self.error = error.strerror or str(error)

    def close(self) -> None:
        with self._lock:
            self._open = False
        self._writer.close()


class Controls:
    """Applies a window's controls to the running loop, for as long as a `with` lasts.

    It has a thread of its own, so that no frame pays for it. The window sends `set` messages, each
    with a `control` and its `value`. It is sent a `state` whenever that changes, which also counts
    the messages that have been `answered`.
    """

    def __init__(self, pipe: Pipe, loop: Loop, settings: LoopSettings) -> None:
        self._pipe, self._loop, self._settings = pipe, loop, settings
        self._recording: ManualRecording | None = None
        self._said, self._answered, self._ending = "", 0, False
        self._setters = {
            "snr_db": loop.emulator.set_snr_db,
            "false_alarm_rate": loop.link.set_false_alarm_rate,
            "tracking": loop.link._set_tracking,
            "paused": loop.link._set_paused,
            "recording": self._set_recording,
        }
        self._thread = threading.Thread(target=self._serve, name="jpotdce controls", daemon=True)

    def __enter__(self) -> "Controls":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending = True
        self._thread.join()
        self._obey({"control": "recording", "value": False})

    def add(self, result: Message) -> None:
        """Take each frame's result, for the recording that may be running."""
        if recording := self._recording:
            recording.add(result)

    def _serve(self) -> None:
        told = None
        while not (self._ending or self._pipe.closed):
            if self._recording and self._recording.error:
                self._obey({"control": "recording", "value": False})
            if (state := self._state()) != told:
                self._pipe.send(Message("state", told := state))
            for message in self._pipe.take(_REPORT_S):
                self._obey(message.fields)
                self._answered += 1

    def _obey(self, asked: dict[str, Any]) -> None:
        try:
            self._setters[asked["control"]](asked["value"])
        except InputError as error:
            self._say(str(error))
        except OSError as error:
            self._say(f"Cannot record in this folder: {error.strerror}.")

    def _say(self, text: str) -> None:
        self._said = text
        note(text)

    def _state(self) -> dict[str, Any]:
        link, recording = self._loop.link, self._recording
        has_threshold = self._settings.scheme in SCHEMES_WITH_A_THRESHOLD
        return {
            "answered": self._answered,
            "lockstep": self._settings.lockstep,
            "snr_db": self._loop.emulator.snr_db,
            "false_alarm_rate": link._false_alarm_rate if has_threshold else None,
            "tracking": link._tracking,
            "recording": bool(recording),
            "said": f"Recording {recording.name}: {recording.frames} frames"
            if recording
            else self._said,
        }

    def _set_recording(self, wanted: bool) -> None:
        """Start or stop a recording. It taps frame capture, as an idle Recorder would cost time."""
        capture, recording = self._loop.capture, self._recording
        if wanted and not recording:
            self._recording = ManualRecording(capture._configured)
            capture._listener = self._recording.add_samples
        elif recording and not wanted:
            capture._listener = self._recording = None
            recording.close()
            cause = f" The recording stopped: {recording.error}." * bool(recording.error)
            self._say(f"Saved {recording.frames} frames as {recording.name}.{cause}")
