"""`jpotdce demo`: the emulated loop, with a worker and a display in processes of their own."""

import argparse
import contextlib
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator
from typing import TextIO

from jpotdce import InputError
from jpotdce.checks import whole_number
from jpotdce.link.endpoints import ClientKeys, endpoint_list, free_endpoint
from jpotdce.link.own_worker import OwnWorker
from jpotdce.link.wire import Message
from jpotdce.results.tally import Tally
from jpotdce_apps.demo_settings import loop_settings
from jpotdce_apps.display.history import KEPT_FRAMES
from jpotdce_apps.environment import has_screen, qt_problem
from jpotdce_apps.loop import Loop
from jpotdce_apps.output import check_output, claim_stdout, note, print_json
from jpotdce_apps.workers import wait_until_warm

_HEADLESS_FRAMES = 100
_PATIENCE_S = 2.0
_LINES = 20
_TOO_SLOW = ("burst too late", "workers busy")


def run(arguments: argparse.Namespace) -> int:
    out = claim_stdout()
    check_output(arguments.screenshot, (".png",))
    if arguments.screenshot:
        from jpotdce_apps.display.window import save_results
    windowed = not arguments.headless and not arguments.screenshot and _can_open_window()
    frames = (0 if windowed else _HEADLESS_FRAMES) if arguments.frames is None else arguments.frames
    endpoints = endpoint_list(arguments.worker or ()) or [free_endpoint()]
    settings = loop_settings(arguments, endpoints, whole_number("--frames", frames))
    loop = Loop(settings)  # bad settings fail here, before any process starts

    tally, interrupted = Tally(), False
    shown: deque[Message] = deque(maxlen=KEPT_FRAMES if arguments.screenshot else 0)
    with contextlib.ExitStack() as running:
        worker = None if arguments.worker else OwnWorker(endpoints[0])
        if worker:
            running.callback(worker.stop)
        window = running.enter_context(_window(arguments, endpoints)) if windowed else None
        _await_worker(arguments, endpoints, worker)
        try:
            for result in running.enter_context(loop).results():
                if result:
                    shown.append(result)
                    _print(arguments, result, tally, frames, out)
                if tally.frames == frames > 0 or (window and window.poll() is not None):
                    break
                if worker and worker.revive():
                    note("The worker ended; starting another.")
        except KeyboardInterrupt:
            interrupted = True
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # stopping is quick, and must finish

    print(tally.summary(), file=sys.stderr if arguments.json else out, flush=True)
    if arguments.screenshot:
        save_results(list(shown), arguments.screenshot)
    if arguments.record and loop.recorder.error:
        raise InputError(loop.recorder.error)
    trouble = _trouble(arguments, tally)
    if not (tally.counts["done"] or interrupted):
        raise InputError(f"no frame was done. {trouble}".strip())
    if trouble:
        note(trouble)
    return 130 if interrupted else 0


def _trouble(arguments: argparse.Namespace, tally: Tally) -> str:
    if tally.counts["done"] >= tally.frames / 2:
        return ""
    reason, count = max(tally.reasons.items(), key=lambda item: item[1], default=("", 0))
    if count > tally.counts["late"] and (arguments.lockstep or reason not in _TOO_SLOW):
        return f"Most frames were dropped: {reason}."
    remedy = "--lockstep" if arguments.slots_only else "--lockstep or --slots-only"
    return f"Most frames missed their deadline: add {remedy}, or lower --frame-rate-hz."


def _can_open_window() -> bool:
    if not has_screen():
        return False
    if problem := qt_problem():
        note(f"Going on without a window: {problem}")
    return not problem


@contextlib.contextmanager
def _window(arguments: argparse.Namespace, endpoints: list[str]) -> Iterator[subprocess.Popen]:
    """Drawing holds Python's lock for milliseconds, so it gets a process of its own."""
    command = [sys.executable, "-m", "jpotdce_apps", "display", "--worker", ",".join(endpoints)]
    if arguments.server_key:
        command += ["--server-key", arguments.server_key, "--client-key", arguments.client_key]
    window = subprocess.Popen(
        [*command, "--follow-parent"], stdin=subprocess.PIPE, start_new_session=True
    )
    try:
        yield window
    finally:
        window.kill()
        window.communicate()


def _await_worker(
    arguments: argparse.Namespace, endpoints: list[str], own: OwnWorker | None
) -> None:
    keys = ClientKeys.load(arguments.server_key, arguments.client_key)
    began = time.monotonic()
    patience_s, designer = float("inf") if own else _PATIENCE_S, arguments.designer or ""
    if not wait_until_warm(endpoints, keys, arguments.scheme, patience_s, own, designer):
        meanwhile = "waiting for one" if arguments.lockstep else "sending search pilots meanwhile"
        note(f"No worker answers at {', '.join(endpoints)} yet; {meanwhile}.")
    elif own:
        note(f"The worker at {own.endpoint} is warm after {time.monotonic() - began:.1f} s.")


def _print(
    arguments: argparse.Namespace, result: Message, tally: Tally, frames: int, out: TextIO
) -> None:
    record = result.fields["record"]
    if arguments.json:
        print_json(record, out)
    elif tally.frames % max(frames // _LINES if frames else round(arguments.frame_rate_hz), 1) == 0:
        print(tally.line(record), file=out, flush=True)
    if news := tally.add(record):
        note(news)
