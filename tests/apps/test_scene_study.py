"""The study of a scene file, against the blocks' own loop and against counts made by hand."""

import csv
import json
from itertools import islice

import numpy as np
import pytest
from distributed import LocalCluster

from jpotdce import InputError, LinearArray, Scheme
from jpotdce.emulator.scene_file import read_scene_file
from jpotdce.study.plan import Point
from jpotdce.study.scene_loop import SceneLoop
from jpotdce.study.scene_plan import SceneWorld
from jpotdce.study.scene_trial import play_scene, run_figures
from jpotdce.study.trial import Task
from jpotdce_apps.arguments import build_parser
from jpotdce_apps.commands import study
from support import angles, demo

SCENE = """
snr_db = 10
[demo]
antennas = 8
sample_rate_hz = 50e3
[[target]]
angle_deg = -20
[[target]]
angle_deg = 25
[[path]]
angle_deg = 25
"""


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "pair.toml").write_text(SCENE)
    return tmp_path / "pair.toml"


def test_a_trial_is_the_demo_in_lockstep(worker):
    options = "--scene", "square", "--seed", 3, "--snr-db", -5, "--data", "--frames", 5
    live = demo("--worker", worker.endpoint, *options)
    world = SceneWorld(read_scene_file("square"), 5, 16, seed=1)
    studied = list(islice(SceneLoop(world, 2, -5, Scheme("default", 16, seed=3)), 5))
    assert len(live[-1]["tracks"]) > 3
    for ours, theirs in zip(studied, live, strict=True):
        for kind in ("targets", "tracks"):
            assert angles(ours[kind]) == pytest.approx(angles(theirs[kind]), abs=0.01)
        assert ours["data"][0]["snr_db"] == pytest.approx(theirs["data"][0]["snr_db"], abs=0.01)


def test_schemes_meet_the_same_noise_and_trials_do_not(scene):
    world, point = SceneWorld(read_scene_file(scene), 6, 8), Point(None, 10.0)
    other, ours = play_scene(Task(world, point, 0, ("default+random", "default")))
    assert [ours] == play_scene(Task(world, point, 0, ("default",)))
    assert ours["angle_error_deg"] != other["angle_error_deg"]
    assert ours["user_snr"] != play_scene(Task(world, point, 1, ("default",)))[0]["user_snr"]
    # One path at 10 dB an antenna, on eight antennas.
    assert 10 * np.log10(ours["user_snr"]) > 10 and ours["missed"] < 0.5


def test_tracks_coast_through_the_frames_that_overflows_cost(scene):
    document = read_scene_file(scene) | {"impairments": {"overflows_per_s": 15}}
    records = list(islice(SceneLoop(SceneWorld(document, 20, 8), 0, 20, Scheme(antennas=8)), 20))
    assert [record["frame"] for record in records] == list(range(20))
    lost = [record for record in records if record["status"] == "dropped"]
    assert lost and sorted(angles(lost[-1]["tracks"])) == pytest.approx([-20, 25], abs=1)


def test_the_figures_are_those_counted_by_hand():
    def record(tracks_deg, snr_db):
        tracks = [{"angle_deg": angle, "x_m": None} for angle in tracks_deg]
        truth, data = {"targets_deg": [0, 30]}, [{"snr_db": snr_db}]
        return {"status": "done", "truth": truth, "tracks": tracks, "data": data}

    figures = run_figures([record([1, -50], 10), record([-1, 31], 30)], LinearArray(16), False)
    wanted = {"missed": 0.25, "false_tracks": 0.5, "angle_error_deg": 1, "user_snr": 100}
    assert {name: figures[name] for name in wanted} == pytest.approx(wanted)


def test_a_cluster_begins_it_and_it_resumes_here_unless_the_scene_was_edited(scene, tmp_path):
    folder = tmp_path / "out"

    def run_study(*options):
        words = "study", "--scene", scene, "--frames", 5, "--schemes", "default", "-o", folder
        study.run(build_parser().parse_args(map(str, (*words, "--snrs-db", -20, 10, *options))))

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        run_study("--trials", 1, "--scheduler", cluster.scheduler_address)
    head, *rows = (folder / "journal.jsonl").read_text().splitlines()
    rows.sort(key=lambda row: json.loads(row)["snr_db"])
    marked = json.dumps(json.loads(rows[0]) | {"false_tracks": 99})
    (folder / "journal.jsonl").write_text("\n".join([head, marked, rows[1][:20]]))
    run_study("--trials", 2, "--jobs", 1)
    assert rows[1] in (folder / "journal.jsonl").read_text()
    table = list(csv.DictReader((folder / "trials.csv").read_text().splitlines()))
    assert [row["false_tracks"] == "99" for row in table] == [True, False, False, False]
    assert float(table[1]["missed"]) == 1 and float(table[3]["missed"]) < 0.5
    assert (folder / "tracks.png").stat().st_size > 10_000
    scene.write_text(SCENE.replace("-20", "-21"))
    with pytest.raises(InputError, match="differs in its scene"):
        run_study()
