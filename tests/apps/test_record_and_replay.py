import json
import resource
import subprocess

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, gr, jpotdce

from jpotdce import Recording
from support import FIXTURES, JPOTDCE, angles, demo, run, run_json


def assert_same_angles(replayed, live):
    live = [record for record in live if record["status"] != "dropped"]
    assert [(r["frame"], r["pilots"]) for r in replayed] == [
        (r["frame"], r["pilots"]) for r in live
    ]
    for again, once in zip(replayed, live):
        assert again["truth"] == once["truth"]
        for kind in ("targets", "paths"):
            assert np.allclose(angles(again[kind]), angles(once[kind]), rtol=0, atol=1e-3)


@pytest.mark.parametrize("options", [(), ("--whole-stream",), ("--scheme", "jdrp", "--seed", 5)])
def test_replay_gives_the_live_angles_despite_gaps_and_offsets(worker, tmp_path, options):
    scene, path = tmp_path / "scene.toml", tmp_path / "prise n° 1.5"
    scene.write_text("[impairments]\noverflows_per_s = 15\nuplink_frequency_offset_hz = 3000")
    arguments = "--worker", worker.endpoint, "--antennas", 8, "--scene", scene, "--record", path
    live = demo(*arguments, "--frames", 14, *options)
    assert 0 < sum(record["status"] == "dropped" for record in live) < 9
    assert_same_angles(run_json("replay", path), live)
    sigmf.fromfile(f"{path}.sigmf-meta").validate()
    assert "exists already" in run("demo", *arguments, check=False).stderr


def test_the_azimuth_runs_clockwise_with_element_zero_on_the_left():
    meta = json.loads((FIXTURES / "v1" / "whole.sigmf-meta").read_text())
    left, *_, right = (each["point"][1] for each in meta["captures"][0]["spatial:element_geometry"])
    assert left == -right == pytest.approx(1.5 * 0.5 * 0.12236, rel=1e-3)
    assert meta["annotations"][1]["spatial:signal_bearing"]["azimuth"] == pytest.approx(-18, abs=1)


def test_the_replay_source_feeds_capture_and_worker_and_ends(worker):
    path, graph, store = FIXTURES / "v1" / "calibrated", gr.top_block(), blocks.message_debug()
    source, capture = jpotdce.replay_source(8, str(path), speed=0), jpotdce.frame_capture(8)
    link = jpotdce.worker_link(worker.endpoint, start_worker=False, lockstep=True)
    graph.connect(source, capture)
    graph.msg_connect(capture, "observations", link, "observations")
    graph.msg_connect(source, "truth", link, "truth")
    graph.msg_connect(link, "results", store, "store")
    graph.msg_connect(link, "results", source, "results")
    graph.run()
    played = [jpotdce.read_result(store.get_message(n)) for n in range(store.num_messages())]
    assert_same_angles(played, run_json("replay", path))


def recording_demo(worker, path, *options, **popen):
    command = [*JPOTDCE, "demo", "--lockstep", "--json", "--antennas", "8", "--record", path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*command, "--worker", worker.endpoint, *options], **pipes, **popen)


def test_every_reported_frame_survives_kill_9(worker, tmp_path):
    with recording_demo(worker, tmp_path / "cut", "--frames", "0") as process:
        live = [json.loads(process.stdout.readline()) for _ in range(12)]
        process.kill()
    assert_same_angles(run_json("replay", tmp_path / "cut")[:12], live)


def test_a_full_disk_ends_the_recording_but_not_the_stream(worker, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_003, 3_000_003))

    with recording_demo(
        worker, tmp_path / "full", "--frames", "40", preexec_fn=small_disk
    ) as process:
        out, errors = process.communicate()
    assert process.returncode == 1 and "stopped: File too large" in errors
    live, kept = list(map(json.loads, out.splitlines())), Recording(tmp_path / "full").frames
    assert len(live) == 40 and 3 < kept < 40
    assert_same_angles(run_json("replay", tmp_path / "full"), live[:kept])
    sigmf.fromfile(str(tmp_path / "full")).validate()
