"""The demo's controls, from the window's widgets through a real pipe to a running loop."""

import contextlib
import itertools
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from jpotdce import FrameLayout, Recording
from jpotdce.link.pipe import Pipe
from jpotdce.link.wire import Message
from jpotdce_apps.demo_controls import Controls
from jpotdce_apps.display.qt import application
from jpotdce_apps.display.sources import PipeSource, ResultSource
from jpotdce_apps.display.window import DisplayWindow
from jpotdce_apps.loop import Loop, LoopSettings
from support import ROOT, wait_for

SCENE = """snr_db = 20
target = [{angle_deg = -30, speed_deg_per_s = 10}]
path = [{angle_deg = 45}]
"""


@pytest.fixture
def pipes():
    application()
    ends = [Pipe(end) for end in socket.socketpair()]
    yield ends
    for end in ends:
        end.close()


class Demo:
    def __init__(self, loop, controls, window):
        self.loop, self.controls, self.window, self.bar = loop, controls, window, window.controls

    def settle(self):
        """Wait until the loop has obeyed, and return the records that it made before that."""
        wait_for(lambda: self.controls._answered == self.bar._asked)
        return [self.record_of(result) for result in self.loop.last_results()]

    def record_of(self, result):
        self.controls.add(result)
        return result.fields["record"]

    def records(self, count):
        """Return so many records, of frames that began after the last control was set."""
        self.settle()
        results = itertools.islice(filter(None, self.loop.results()), count + 8)
        return list(map(self.record_of, results))[8:]

    def until(self, condition):
        wait_for(lambda: self.window.refresh() or condition())


@pytest.fixture
def demo(worker, pipes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scene.toml").write_text(SCENE)
    link = {"endpoints": worker.endpoint, "start_worker": False}
    layout = FrameLayout(frame_rate_hz=100)
    settings = LoopSettings(16, layout=layout, lockstep=True, scene="scene.toml", link=link)
    with (
        Loop(settings) as loop,
        Controls(pipes[0], loop, settings) as controls,
        contextlib.closing(DisplayWindow(ResultSource(), pipes[1])) as window,
    ):
        running = Demo(loop, controls, window)
        running.until(running.bar.isEnabled)
        yield running


def test_the_snr_and_the_threshold_change_what_is_found(demo):
    def snr_db(records):
        return np.median([r["targets"][0]["snr_db"] for r in records])

    bar, before = demo.bar, snr_db(demo.records(10))
    assert (bar.snr.value(), bar.threshold.currentData()) == (20, 0.08)
    bar.snr.setValue(35)
    assert snr_db(demo.records(10)) - before == pytest.approx(15, abs=4)
    bar.snr.setValue(-8)
    found = []
    for index in (0, bar.threshold.count() - 1):
        bar.threshold.activated.emit(index)
        found.append(sum(len(record["targets"]) for record in demo.records(40)))
    assert found[0] > found[1] + 10


def test_tracking_goes_on_and_off_and_no_frame_is_lost_to_it(demo):
    for tracking in (True, False, True):
        demo.bar.tracking.click()
        last = demo.records(20)[-1]
        assert len(last["tracks"]) == 1 if tracking else "tracks" not in last
    assert demo.loop.link.counts()["dropped"] == 0


def test_in_lockstep_pause_stops_the_scene_and_it_goes_on_from_there(demo):
    demo.records(1)
    demo.window.pause.click()
    wait_for(lambda: demo.loop.link._put_off)
    waiting = demo.loop.link._put_off[0].fields["frame"]
    wait_for(lambda: demo.loop.link.counts()["done"] == waiting)
    time.sleep(0.3)
    demo.until(lambda: demo.window.notice.text() == "Paused")
    assert sum(demo.loop.link.counts().values()) == waiting
    demo.window.pause.click()
    records = map(demo.record_of, filter(None, demo.loop.results()))
    last, first = itertools.islice((r for r in records if r["frame"] >= waiting - 1), 2)
    assert np.diff([r["truth"]["targets_deg"][0] for r in (last, first)]) == pytest.approx(0.1)


def test_each_recording_holds_the_frames_between_its_start_and_stop(demo, tmp_path):
    seen = []
    for _ in range(2):
        demo.records(1)
        demo.bar.record.click()
        seen.append(demo.records(5))
        demo.until(lambda: demo.bar.record.text() == "Stop recording")
        demo.bar.record.click()
        demo.until(lambda: demo.bar.said.text().startswith("Saved"))
    files = sorted(tmp_path.glob("*.sigmf-meta"), key=lambda file: file.stem)
    for file, records in zip(files, seen, strict=True):
        live = {frame.frame: frame.live["targets"] for frame in Recording(file)}
        assert min(live) > 8 and all(live[r["frame"]] == r["targets"] for r in records)


def test_a_recording_that_cannot_start_says_why_and_its_button_springs_back(
    demo, tmp_path, monkeypatch
):
    (gone := tmp_path / "gone").mkdir()
    monkeypatch.chdir(gone)
    gone.rmdir()
    demo.bar.record.click()
    demo.until(lambda: "record" in demo.bar.said.text())
    assert not demo.bar.record.isChecked() and demo.records(1)[0]["status"] == "done"


def test_a_flowgraphs_window_shows_its_prompts_and_skips_what_is_no_message(pipes):
    with contextlib.closing(DisplayWindow(PipeSource(pipes[1]))) as window:
        pipes[0].send(b"not a message")
        pipes[0].send(Message("prompt", {"text": "Put a reflector at 25 degrees."}))
        wait_for(lambda: window.refresh() or "25 degrees" in window.notice.text())


def test_an_end_that_nobody_reads_holds_up_no_sender_and_keeps_the_newest():
    ours, theirs = socket.socketpair()
    with contextlib.closing(Pipe(ours)) as sender:
        for frame in range(300):
            sender.send(Message("result", {"frame": frame}, {"ballast": np.zeros(10_000)}))
        frames = []
        with contextlib.closing(Pipe(theirs)) as reader:
            wait_for(
                lambda: frames.extend(m.fields["frame"] for m in reader.take()) or 299 in frames
            )
        assert len(frames) < 150 and frames == sorted(frames)
        wait_for(lambda: sender.closed)


WINDOW_OF_A_FLOWGRAPH = """
import psutil, pmt
from gnuradio import gr, jpotdce
from support import wait_for

graph, shown, hidden = gr.top_block(), jpotdce.display_window(), jpotdce.display_window(False)
link = jpotdce.worker_link("{endpoint}", False)
for block in (shown, hidden):
    graph.msg_connect(link, "results", block, "results")
graph.start()
wait_for(lambda: shown._window)
(window,) = psutil.Process().children()
{meanwhile}
shown._post(pmt.intern("prompts"), pmt.to_pmt({{"text": "Step aside."}}))
graph.stop()
graph.wait()
assert not window.is_running()
"""


@pytest.mark.parametrize("screen", [True, False])
def test_a_display_window_ends_with_its_flowgraph_which_needs_no_screen(worker, screen):
    opened = "wait_for(lambda: any('libqxcb' in each.path for each in window.memory_maps()))"
    meanwhile = opened if screen else "wait_for(lambda: shown._window.pipe.closed)"
    program = WINDOW_OF_A_FLOWGRAPH.format(endpoint=worker.endpoint, meanwhile=meanwhile)
    platform = {"QT_QPA_PLATFORM": "xcb" if screen else "offscreen"}
    done = subprocess.run(
        [*["xvfb-run", "--auto-servernum"] * screen, sys.executable, "-c", program],
        env=os.environ | platform,
        cwd=ROOT / "tests",
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert ("no screen" in done.stderr) != screen
