"""Tracks through the blocks, over real sockets, and again from the recording."""

import csv
import itertools

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, jpotdce

from jpotdce import FrameLayout, Recording
from jpotdce.link.service import Service
from jpotdce.link.wire import Message
from jpotdce.recordings.replay import Replay
from jpotdce.tracking.tracker import TrackerState, warm_up
from jpotdce_apps.loop import Loop, LoopSettings
from support import FIXTURES, run, run_json, wait_for, worker_on_a_thread

LAYOUT = FrameLayout(sample_rate_hz=50e3, frame_rate_hz=20)
SCENE = "[[target]]\nangle_deg = -20\n[[target]]\nangle_deg = 25\n"


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    return str(tmp_path / "scene.toml")


def table(record):
    return [[t["id"], t["angle_deg"], t["std_deg"], t["probability"]] for t in record["tracks"]]


@pytest.mark.parametrize(("lockstep", "fast"), [(True, False), (False, False), (False, True)])
def test_tracks_outlast_failed_frames_and_replay_gives_them_again(
    tmp_path, scene, monkeypatch, lockstep, fast
):
    monkeypatch.setattr("jpotdce.link.client._FAST_INTERVAL_S", 1.0 * fast)
    answer = Service._answer

    def failing(self, request, described):
        if request.fields.get("stage") == 2 and request.fields["frame"] in (12, 13):
            return Message("error", {"message": "out of order"})
        return answer(self, request, described)

    monkeypatch.setattr(Service, "_answer", failing)
    path, live = str(tmp_path / "run"), []
    with worker_on_a_thread() as worker:
        link = {"endpoints": worker.endpoint, "start_worker": False, "tracking": True}
        link |= {"largest_object_m": 2}
        given = {"snr_db": 20, "scene": scene, "link": link, "recorder": {"path": path}}
        with Loop(LoopSettings(8, layout=LAYOUT, lockstep=lockstep, **given)) as loop:
            for result in itertools.islice(filter(None, loop.results()), 1200):
                live.append(result.fields["record"])
                if sum(record["status"] != "dropped" for record in live) == 20 + 5 * (not lockstep):
                    break
    assert [t["id"] for t in live[-1]["tracks"]] == [1, 2]
    assert sorted(t["angle_deg"] for t in live[-1]["tracks"]) == pytest.approx([-20, 25], abs=0.5)
    assert live[12]["status"] == "dropped" and (len(live[12]["tracks"]) == 2 or not lockstep)
    assert np.diff([r["time_s"] for r in live]) == pytest.approx(
        0.05 * np.diff([r["frame"] for r in live])
    )

    recording = Recording(path)
    replay, once = Replay(recording), {record["frame"]: record for record in live}
    again = [replay.result(frame).fields["record"] for frame in recording if frame.frame in once]
    assert len(again) >= 20
    for record in again:
        assert all(record[key] == once[record["frame"]][key] for key in ("status", "time_s"))
        assert record["tracker"] == once[record["frame"]]["tracker"] == {"largest_object_m": 2}
        assert np.allclose(table(record), table(once[record["frame"]]), rtol=0, atol=1e-4)


@pytest.mark.parametrize("method", ["after", "prior", "tracks"])
def test_a_fault_in_the_tracker_does_not_end_the_link(worker, scene, monkeypatch, caplog, method):
    warm_up()
    sound, calls = getattr(TrackerState, method), itertools.count()

    def faulty(*given):
        if next(calls) == 3:
            raise RuntimeError("out of order")
        return sound(*given)

    monkeypatch.setattr(TrackerState, method, faulty)
    link = {"endpoints": worker.endpoint, "start_worker": False, "tracking": True}
    given = {"layout": LAYOUT, "lockstep": True, "snr_db": 20, "scene": scene, "link": link}
    with Loop(LoopSettings(8, **given)) as loop:
        results = list(itertools.islice(filter(None, loop.results()), 7))
    assert [track["id"] for track in results[-1].fields["record"]["tracks"]] == [1, 2]
    assert "out of order" in caplog.text


def test_replay_gives_its_limits_to_the_tracker():
    tracked = FIXTURES / "v3" / "tracked"
    last = run_json("replay", tracked, "--largest-object-m", 0.1, "--top-speed-m-per-s", 9)[-1]
    assert last["tracker"] == {"largest_object_m": 0.1, "top_speed_m_per_s": 9}
    assert last["tracks"][0]["extent_m"] < run_json("replay", tracked)[-1]["tracks"][0]["extent_m"]


def test_stock_blocks_take_tracks_from_the_base_station(worker, scene):
    given = {"vectors": True, "lockstep": True, "start_worker": False, "tracking": True}
    station = jpotdce.base_station(8, LAYOUT, endpoints=worker.endpoint, **given)
    emulator = jpotdce.channel_emulator(8, LAYOUT, scene=scene, snr_db=20, lockstep=True)
    graph, store = gr.top_block(), blocks.message_debug()
    graph.connect(station, emulator, station)
    graph.msg_connect(station, "tracks", store, "store")
    graph.start()
    try:
        wait_for(lambda: store.num_messages() > 8)
    finally:
        graph.stop()
        graph.wait()
    meta, values = pmt.to_python(store.get_message(8))
    angles = values.reshape(meta["shape"])[:, meta["columns"].index("angle_deg")]
    assert meta["frame"] == 8 and sorted(angles) == pytest.approx([-20, 25], abs=0.5)


def test_a_released_recording_is_tracked_into_a_table_and_a_plot(tmp_path):
    files = "--csv", tmp_path / "run.csv", "--plot", tmp_path / "run.png"
    run("replay", FIXTURES / "v2" / "wideband", "--tracking", *files)
    with (tmp_path / "run.csv").open() as file:
        rows = list(csv.DictReader(file))
    tracks = [row for row in rows if row["kind"] == "track"]
    true = np.array([float(row["range_m"]) for row in rows if row["kind"] == "true target"])
    assert tracks and (tmp_path / "run.png").stat().st_size > 10_000
    for track in tracks:
        assert np.abs(np.hypot(float(track["x_m"]), float(track["y_m"])) - true).min() < 3


def test_the_false_alarm_rate_changes_in_a_running_loop_and_is_recorded(tmp_path, scene):
    path, live, strict = str(tmp_path / "run"), [], 1e-12
    with worker_on_a_thread() as worker:
        link = {"endpoints": worker.endpoint, "start_worker": False, "false_alarm_rate": strict}
        given = {"snr_db": 3, "scene": scene, "link": link, "recorder": {"path": path}}
        with Loop(LoopSettings(8, layout=LAYOUT, lockstep=True, **given)) as loop:
            for result in filter(None, loop.results()):
                live.append((result.fields["false_alarm_rate"], result.fields["record"]))
                if len(live) == 8:
                    loop.link.set_false_alarm_rate(0.5)
                if sum(rate == 0.5 for rate, _ in live) == 8:
                    break
    rates, found = [rate for rate, _ in live], [len(record["targets"]) for _, record in live]
    assert sum(found[:8]) + 4 < sum(found[-8:])
    assert [frame.false_alarm_rate for frame in Recording(path)][: len(live)] == rates

    def replayed(*options):
        return [len(record["targets"]) for record in run_json("replay", path, *options)]

    assert replayed()[: len(live)] == found
    assert sum(replayed("--false-alarm-rate", 0.5)[:8]) > sum(found[:8]) + 4
