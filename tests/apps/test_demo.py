import contextlib
import csv
import json
import re
import signal
import subprocess
import time
from subprocess import PIPE

import numpy as np
import psutil
import pytest
from scipy.stats import norm

from jpotdce import Recording
from jpotdce.link.endpoints import free_endpoint
from jpotdce.results.tally import DATA_SNRS
from jpotdce_apps.output import print_json
from support import JPOTDCE, SCENES, demo, mean_db, run, wait_for

NARROW = "--subcarriers", 0, "--sample-rate-hz", 1e6, "--search-pilots", 1, "--designed-pilots", 1


def test_the_default_demo_finds_its_targets_and_a_seed_fixes_it():
    records = demo("--frames", 60, "--seed", 4)
    assert [(r["frame"], r["pilots"]) for r in records] == [(n, "designed") for n in range(60)]
    assert sum(record["score"]["found"] for record in records) >= 0.9 * 60 * 9
    assert set(records[0]["targets"][0]) >= {"angle_deg", "std_deg", "probability"}
    assert demo("--frames", 20, "--seed", 4) == records[:20] != demo("--frames", 20)


def test_it_tracks_unless_told_not_to(worker):
    options = "--worker", worker.endpoint, "--antennas", 8, "--snr-db", 20, "--frames", 8
    assert demo(*options)[-1]["tracks"] and "tracks" not in demo(*options, "--no-tracking")[-1]


def test_without_a_screen_it_prints_a_summary_and_ends():
    out = run("demo", "--antennas", 8, "--frame-rate-hz", 50).stdout
    assert "radar NMSE" in out and "100 frames: " in out


@pytest.mark.parametrize(
    "scheme", ["jpotdce", "jpotdce-direct", "jdsdr", "jdrp", "sd-sbi", "sd-mlts"]
)
def test_every_scheme_runs_in_the_worker_with_two_users(worker, scheme):
    options = "--antennas", 16, "--snr-db", 15, "--users", 2, "--designed-pilots", 2, "--frames", 2
    records = demo("--worker", worker.endpoint, "--scheme", scheme, *options)
    assert [record["pilots"] for record in records] == ["designed"] * 2
    assert {path["user"] for path in records[0]["paths"]} == {0, 1}
    assert max(mean_db(records, "radar_nmse_db"), mean_db(records, "uplink_nmse_db")) < -5


def test_a_cdl_scene_file(worker):
    (record,) = demo("--worker", worker.endpoint, "--scene", SCENES / "cdl_c.toml", "--frames", 1)
    assert len(record["truth"]["paths_deg"]) == 20 and record["score"]["uplink_nmse_db"] < -3


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_is_left_behind(how):
    command = [*JPOTDCE, "demo", "--json", "--antennas", "8", "--frames", "0"]
    in_a_script = ["sh", "-c", 'trap "" INT; exec "$@"', "sh", *command]
    with subprocess.Popen(in_a_script, stdout=PIPE, stderr=PIPE, text=True) as process:
        assert json.loads(process.stdout.readline())["frame"] == 0
        (worker,) = psutil.Process(process.pid).children()
        process.send_signal(how)
        assert "Traceback" not in process.communicate(timeout=20)[1]
    with contextlib.suppress(psutil.NoSuchProcess):
        wait_for(lambda: worker.status() == psutil.STATUS_ZOMBIE, 10)


@pytest.mark.parametrize("later_s", [0, 0.5])
def test_ctrl_c_twice_ends_it_quietly_and_every_recorded_frame_is_counted(tmp_path, later_s):
    command = [*JPOTDCE, "demo", "--antennas", "8", "--frames", "0", "--record", tmp_path / "run"]
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE, text=True) as process:
        assert any("warm" in line for line in process.stderr)
        for pause_s in (later_s, 0.01, 0.1):
            time.sleep(pause_s)
            process.send_signal(signal.SIGINT)
        out, said = process.communicate(timeout=20)
    assert "Traceback" not in said and process.returncode in (130, -signal.SIGINT)
    meta = tmp_path / "run.sigmf-meta"
    recorded = meta.read_text().count('"jpotdce:frame_start"') if meta.exists() else 0
    assert int((re.findall(r"(\d+) frames: ", out) or [0])[0]) == recorded


def test_printed_numbers_do_not_show_their_last_bits(capsys):
    for angle in (0.1 + 0.2, 0.3):
        print_json({"targets": [{"angle_deg": angle, "user": 1}], "noise": 1.234567891e-30})
    expected = '{"targets": [{"angle_deg": 0.3, "user": 1}], "noise": 1.234567891e-30}'
    assert capsys.readouterr().out.splitlines() == [expected] * 2


def test_the_street_needs_only_its_name_and_options_that_are_typed_come_first(worker):
    options = "--worker", worker.endpoint, "--scene", "street", "--frames", 2
    for record in demo(*options):
        assert record["score"]["found"] >= 9 and record["score"]["range_rmse_m"] < 1
    assert all("range_m" not in target for target in demo(*options, *NARROW)[0]["targets"])


def test_a_wideband_run_says_its_limits_and_warns_once_of_what_it_then_misreads(worker, tmp_path):
    frame = (SCENES / "street.toml").read_text().partition("[[target]]")[0]
    drone = "[[target]]\nangle_deg = 5\nrange_m = 300\nrange_rate_m_per_s = -25\n"
    (tmp_path / "a.toml").write_text(frame + drone)
    options = "--worker", worker.endpoint, "--scene", tmp_path / "a.toml", "--frames", 3
    done = run("demo", "--lockstep", "--json", *options)
    assert done.stderr.startswith("Resolution: 7.16 degrees at broadside, 3.75 m, ")
    assert "Unambiguous to 240 m and ±21.2 m/s" in done.stderr
    (range_m,), (speed,) = (
        re.findall(rf"reads as (\S+) {unit}[. ]", done.stderr) for unit in ("m", "m/s")
    )
    seen = max(json.loads(done.stdout.splitlines()[0])["targets"], key=lambda t: t["power_db"])
    assert seen["range_m"] == pytest.approx(float(range_m), abs=2)
    assert float(speed) == pytest.approx(-25 + 3e8 / 5.9e9 / (2 * 0.6e-3), abs=0.1)


def test_bit_errors_follow_qpsks_formula_and_our_estimate_beats_least_squares(worker):
    options = "--antennas", 16, "--snr-db", -2, "--users", 2, "--uplink-pilots", 4, "--frames", 30
    users = [
        user for r in demo("--worker", worker.endpoint, "--data", *options) for user in r["data"]
    ]
    assert [user["user"] for user in users] == [0, 1] * 30
    errors = sum(user["errors"] for user in users)
    expected = sum(user["bits"] * norm.sf(10 ** (user["snr_db"] / 20)) for user in users)
    assert errors > 50 and errors == pytest.approx(expected, abs=4 * expected**0.5)
    ours, least_squares, ideal = (np.mean([user[key] for user in users]) for key in DATA_SNRS)
    assert least_squares < ours < ideal < -2 + 10 * np.log10(16) + 0.5


def test_a_run_in_which_no_frame_is_done_fails_and_says_why():
    options = "--headless", "--antennas", 4, "--frames", 5, "--worker", free_endpoint()
    said = run("demo", *options, "--frame-rate-hz", 10, check=False).stderr
    assert "no frame was done. Most frames were dropped: no worker" in said


def test_names_reach_the_records_the_table_and_a_replay_as_plain_text(worker, tmp_path):
    names = ['=1+1, "Zoë" <b>', "", "Gone"]
    target = "[[target]]\nname = '{}'\nangle_deg = {}\nrange_m = 50\nappears_s = {}\n"
    targets = "".join(map(target.format, names, (0, 20, 40), (0, 0, 9)))
    (tmp_path / "a.toml").write_text(f"carrier_hz = 5e9\n{targets}", "utf-8")
    options = "--worker", worker.endpoint, "--scene", tmp_path / "a.toml", "--antennas", 8
    files = "--csv", tmp_path / "a.csv", "--record", tmp_path / "run"
    (record,) = demo(*options, *files, "--frames", 1, "--no-tracking")
    assert record["truth"]["target_names"] == record["truth"]["object_names"] == names[:2]
    assert next(iter(Recording(tmp_path / "run"))).truth.target_names == tuple(names[:2])
    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        rows = [row["name"] for row in csv.DictReader(file) if row["kind"] == "true target"]
    assert rows == [f"'{names[0]}", ""]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("[[interferer]]\nangle_deg = -40\ninr_db = 10\nduty = 1.0", "somebody else's signal"),
        ("[[interferer]]\nangle_deg = -40\ninr_db = 35\nduty = 0.3", "somebody else's signal"),
        ("[impairments]\nadc_headroom_db = 0", "The echoes are clipped"),
        ("".join(f"[[target]]\nangle_deg = {n / 5}\n" for n in range(-300, 300)), "602 scatterers"),
    ],
    ids=["jammer", "packets", "clipping", "crowd"],
)
def test_a_narrowband_run_names_its_trouble_and_not_the_calibration(worker, tmp_path, more, cause):
    scene = "snr_db = 20\n[[target]]\nangle_deg = 20\n[[target]]\nangle_deg = -5\n"
    (tmp_path / "a.toml").write_text(scene + more)
    options = "--worker", worker.endpoint, "--scene", tmp_path / "a.toml", "--antennas", 32
    said = run("demo", "--headless", "--lockstep", "--no-tracking", "--frames", 10, *options).stderr
    assert cause in said and not re.search("calibrate|calibration is", said)
