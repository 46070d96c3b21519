"""A worker that cannot keep up. The tests hold it at a gate, so no outcome rests on its speed."""

import sys
import threading
import time

import numpy as np
import pytest

from jpotdce import FrameLayout, Recording
from jpotdce.link.service import Service
from jpotdce.recordings.replay import Replay
from jpotdce_apps.loop import Loop, LoopSettings
from support import wait_for, worker_on_a_thread

NARROW = FrameLayout(sample_rate_hz=50e3, frame_rate_hz=20)
WIDE = FrameLayout(
    20e6, 20, 4, 4, subcarriers=16, carrier_hz=3e9, pilot_interval_s=5e-4, burst_per_pilot=True
)
SCENE = """version = 2
carrier_hz = 3e9
[[target]]
angle_deg = -20
range_m = 30
[[target]]
angle_deg = 25
range_m = 60
"""


class Gate:
    """Stands before one of the worker's stages, and notes the frames that come to it."""

    def __init__(self, monkeypatch, stage):
        self.open, self.frames, self.replies = threading.Event(), [], {}
        self.open.set()
        work = getattr(Service, stage)

        def gated(service, scheme, observation, request, described):
            self.frames.append(frame := request.fields["frame"])
            self.open.wait(60)
            self.replies[frame] = work(service, scheme, observation, request, described)
            return self.replies[frame]

        monkeypatch.setattr(Service, stage, gated)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """However loaded the machine, a held worker is not taken for dead."""
    monkeypatch.setattr("jpotdce.link.client._PATIENCE_S", 60)


def loop_for(worker, folder, layout, tracking=True):
    (scene := folder / "scene.toml").write_text(SCENE)
    link = {"endpoints": worker.endpoint, "start_worker": False, "tracking": tracking}
    given = {"scene": str(scene), "link": link, "recorder": {"path": str(folder / "run")}}
    return Loop(LoopSettings(8, layout=layout, snr_db=20, slots_only=layout is WIDE, **given))


def read(loop, results, done):
    """Read on until so many more frames are done."""
    until = time.monotonic() + 60
    for result in filter(None, loop.results()):
        assert time.monotonic() < until
        results.append(result)
        if not (done := done - (result.fields["record"]["status"] == "done")):
            return


def stall(loop, gate, frames):
    """Hold the worker while so many frames pass, and return the last that the emitter opened."""
    gate.open.clear()
    began = len(gate.frames)
    wait_for(lambda: len(gate.frames) > began)
    last = gate.frames[-1] + frames
    wait_for(lambda: loop.emitter._schedule._frame >= last)
    gate.open.set()
    return last


@pytest.mark.parametrize("layout", [NARROW, WIDE], ids=["narrowband", "wideband"])
def test_a_worker_that_falls_behind_skips_whole_frames_and_replay_agrees(
    tmp_path, monkeypatch, layout
):
    first, second = (Gate(monkeypatch, stage) for stage in ("_first_stage", "_second_stage"))
    results = []
    with worker_on_a_thread() as worker, loop_for(worker, tmp_path, layout) as loop:
        read(loop, results, 6)
        last = stall(loop, second, 24)
        while results[-1].fields["frame"] < last:
            read(loop, results, 3)
    live = {result.fields["frame"]: result.fields["record"] for result in results}
    assert list(live) == sorted(live)
    skipped = {frame for frame, record in live.items() if record.get("reason") == "workers busy"}
    assert skipped and not skipped & {*first.frames, *second.frames}
    assert all(len(live[frame]["tracks"]) == 2 for frame in skipped if 8 < frame < last - 5)

    recording = Recording(str(tmp_path / "run"))
    replay = Replay(recording)
    again = [replay.result(frame).fields["record"] for frame in recording if frame.frame in live]
    assert again[-1]["frame"] >= last
    for record in again:
        once = live[record["frame"]]
        assert record["status"] == once["status"]
        for kind in ("tracks", "targets")[: 1 if once["status"] == "dropped" else 2]:
            angles = [each["angle_deg"] for each in once[kind]]
            assert [each["angle_deg"] for each in record[kind]] == pytest.approx(angles, abs=1e-4)


@pytest.mark.parametrize("tracking", [True, False])
def test_with_tracking_the_newest_design_stands_in_for_a_late_one(tmp_path, monkeypatch, tracking):
    monkeypatch.setattr(sys.modules["gnuradio.jpotdce.worker_link"], "_STANDBY_S", 60)
    first, results = Gate(monkeypatch, "_first_stage"), []
    with worker_on_a_thread() as worker, loop_for(worker, tmp_path, NARROW, tracking) as loop:
        read(loop, results, 3)
        last = stall(loop, first, 6)
        while results[-1].fields["frame"] < last:
            read(loop, results, 1)
    held = [each for each in results if last - 6 <= each.fields["frame"] < last - 1]
    sent = [each.arrays["pilots"] for each in held if "pilots" in each.arrays]
    assert sent and all(each.fields["record"]["status"] != "done" for each in held)
    designs = [reply.arrays["designed"] for n, reply in first.replies.items() if n < last - 6]
    for search, fallback in sent:
        expected = designs[-3:] if tracking else [search.conj()]
        assert any(np.allclose(fallback, each) for each in expected)


def test_a_warm_wideband_stage_2_gets_a_newer_prior_than_its_stage_1(tmp_path, monkeypatch):
    known = {1: {}, 2: {}}
    answer = Service._answer

    def noting(service, request, described):
        if "prior_frame" in request.fields:
            known[request.fields["stage"]][request.fields["frame"]] = request.fields["prior_frame"]
        return answer(service, request, described)

    monkeypatch.setattr(Service, "_answer", noting)
    with worker_on_a_thread() as worker, loop_for(worker, tmp_path, WIDE) as loop:
        read(loop, [], 10)
    newer = [known[2][frame] - known[1][frame] for frame in known[2] if frame in known[1]]
    assert min(newer) >= 0 and max(newer) > 0
