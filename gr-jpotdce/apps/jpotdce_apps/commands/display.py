"""`jpotdce display`: the window, on a recording, a worker or a parent's pipe."""

import argparse
import signal
import socket
import time

from jpotdce import InputError
from jpotdce.checks import whole_number
from jpotdce.link.cores import stand_back
from jpotdce.link.endpoints import DEFAULT_ENDPOINT, ClientKeys, endpoint_list
from jpotdce.link.pipe import Pipe
from jpotdce.processes import end_with_parent
from jpotdce_apps.commands.replay import open_recording
from jpotdce_apps.display.qt import application
from jpotdce_apps.display.sources import PipeSource, RecordingSource, ResultSource, WorkerSource
from jpotdce_apps.display.window import DisplayWindow
from jpotdce_apps.environment import has_screen, qt_problem
from jpotdce_apps.output import check_output, note

# A screenshot is given up if no frame comes for this long.
_PATIENCE_S = 30.0
# The pause between looks for a screenshot's frames.
_POLL_S = 0.01


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.screenshot, (".png",))
    pipe = None if arguments.pipe is None else Pipe(socket.socket(fileno=arguments.pipe))
    of_flowgraph = pipe is not None and not arguments.worker
    if of_flowgraph and not has_screen():
        note("There is no screen, so the flowgraph runs without its window.")
        return
    source = PipeSource(pipe) if pipe and of_flowgraph else _source(arguments)
    if arguments.follow_parent:
        end_with_parent()
    elif not arguments.screenshot:
        problem = qt_problem() if has_screen() else "there is no screen"
        if problem:
            raise InputError(f"cannot open a window: {problem}; --screenshot PNG needs none")
    qt = application(offscreen=bool(arguments.screenshot))
    window = DisplayWindow(source, None if of_flowgraph else pipe)
    window.show()
    if arguments.follow_parent:  # the loop comes first, but on a busy machine a window must open
        qt.processEvents()
        stand_back()
    for number in (signal.SIGINT, signal.SIGTERM):  # Qt's loop would swallow KeyboardInterrupt
        signal.signal(number, signal.SIG_DFL)
    if arguments.screenshot:
        _wait_for_frames(window, whole_number("--frames", arguments.frames, 1))
        window.save(arguments.screenshot)
        window.close()
    else:
        qt.exec()
        if of_flowgraph:
            note("The window is closed, but the flowgraph is still running.")


def _source(arguments: argparse.Namespace) -> ResultSource:
    if arguments.path and arguments.worker:
        raise InputError("give a recording or --worker, not both")
    if arguments.path:
        rate = arguments.false_alarm_rate
        as_live = not (arguments.scheme or arguments.calibration or arguments.radar or rate)
        return RecordingSource(open_recording(arguments), arguments.scheme, as_live, rate)
    keys = ClientKeys.load(arguments.server_key, arguments.client_key)
    return WorkerSource(endpoint_list(arguments.worker or [DEFAULT_ENDPOINT]), keys)


def _wait_for_frames(window: DisplayWindow, frames: int) -> None:
    """Refresh the window until it has had so many frames, or all of a shorter recording."""
    source, seen, progress_at = window.source, 0, time.monotonic()
    frames = min(frames, len(source)) if isinstance(source, RecordingSource) else frames
    while source.received < frames:
        window.refresh()
        time.sleep(_POLL_S)
        if source.received > seen:
            seen, progress_at = source.received, time.monotonic()
        elif time.monotonic() > progress_at + _PATIENCE_S:
            raise InputError(f"no frame came for {_PATIENCE_S:.0f} s. {source.notice()}")
