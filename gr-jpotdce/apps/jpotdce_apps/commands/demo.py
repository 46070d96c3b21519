"""`jpotdce demo`: the emulated loop, with a worker and a display in processes of their own."""

import argparse
import contextlib
import time

from gnuradio.jpotdce._window_process import WindowProcess

from jpotdce import InputError, LinearArray
from jpotdce.checks import whole_number
from jpotdce.link.endpoints import ClientKeys, endpoint_list, free_endpoint
from jpotdce.link.messages import band_for
from jpotdce.link.own_worker import OwnWorker
from jpotdce.results.resolution import resolution_text
from jpotdce.tracking import tracker
from jpotdce_apps import interrupts
from jpotdce_apps.demo_controls import Controls
from jpotdce_apps.demo_report import DemoReport
from jpotdce_apps.demo_settings import loop_settings
from jpotdce_apps.environment import has_screen, qt_problem
from jpotdce_apps.loop import Loop, LoopSettings
from jpotdce_apps.output import note
from jpotdce_apps.workers import wait_until_warm

# A run with no window to close ends after this many: five seconds at the default rate.
_HEADLESS_FRAMES = 100
# How long to wait for a worker that someone else started, before going on without it.
_PATIENCE_S = 2.0


def run(arguments: argparse.Namespace) -> int:
    windowed = not arguments.headless and not arguments.screenshot and _can_open_window()
    frames = (0 if windowed else _HEADLESS_FRAMES) if arguments.frames is None else arguments.frames
    report = DemoReport(arguments, whole_number("--frames", frames), windowed)
    endpoints = endpoint_list(arguments.worker or ()) or [free_endpoint()]
    settings = loop_settings(arguments, endpoints, frames)
    loop = Loop(settings)  # bad settings fail here, before any process starts
    if settings.layout.subcarriers:
        array = LinearArray(settings.antennas, settings.spacing_wavelengths)
        note(resolution_text(settings.layout, array))

    band = band_for(settings.layout)
    with contextlib.ExitStack() as running:
        worker = None if arguments.worker else OwnWorker(endpoints[0], band)
        if worker:
            running.callback(worker.stop)
        window = _window(arguments, endpoints) if windowed else None
        if window:
            running.callback(window.close)
        _warm_up(arguments, endpoints, worker, band)
        with interrupts.deferred(), report:
            _play(loop, settings, report, worker, window)

    if arguments.record and loop.recorder.error:
        raise InputError(loop.recorder.error)
    if interrupts.interrupted():
        return interrupts.EXIT_STATUS
    report.judge()
    return 0


def _play(
    loop: Loop,
    settings: LoopSettings,
    report: DemoReport,
    worker: OwnWorker | None,
    window: WindowProcess | None,
) -> None:
    """Run until there are frames enough, the window is closed, or Ctrl-C is pressed."""
    controls = Controls(window.pipe, loop, settings) if window else None
    with loop, controls or contextlib.nullcontext():
        for result in loop.results():
            if result:
                report.add(result)
                if controls:
                    controls.add(result)
            if report.complete or interrupts.interrupted() or (window and not window.is_open):
                break
            if worker and worker.revive():
                note("The worker ended; starting another.")
    for result in loop.last_results():
        report.add(result)


def _can_open_window() -> bool:
    if not has_screen():
        return False
    if problem := qt_problem():
        note(f"Going on without a window: {problem}")
    return not problem


def _window(arguments: argparse.Namespace, endpoints: list[str]) -> WindowProcess:
    keys = "--server-key", arguments.server_key, "--client-key", arguments.client_key
    return WindowProcess("--worker", ",".join(endpoints), *keys * bool(arguments.server_key))


def _warm_up(
    arguments: argparse.Namespace, endpoints: list[str], own: OwnWorker | None, band: str
) -> None:
    """Compile the tracker, which runs in this process, and then wait for a worker."""
    keys = ClientKeys.load(arguments.server_key, arguments.client_key)
    began = time.monotonic()
    patience_s, designer = float("inf") if own else _PATIENCE_S, arguments.designer or ""
    if arguments.tracking:
        tracker.warm_up()
    if not wait_until_warm(endpoints, keys, arguments.scheme, patience_s, own, designer, band):
        meanwhile = "waiting for one" if arguments.lockstep else "sending search pilots meanwhile"
        note(f"No worker answers at {', '.join(endpoints)} yet; {meanwhile}.")
    elif own:
        note(f"The worker at {own.endpoint} is warm after {time.monotonic() - began:.1f} s.")
