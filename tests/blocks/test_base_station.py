"""The Base Station around the emulator's USRPs: the guided calibration, and faults."""

import json
import logging
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, jpotdce

from jpotdce import Calibration, InputError, Recording
from support import angles, run_json, wait_for

NARROW = jpotdce.FrameLayout(1e6, 50, 4, 2, carrier_hz=2.45e9, ofdm=True)
WIDE = replace(
    NARROW, sample_rate_hz=10e6, subcarriers=32, designed_pilots=4, pilot_interval_s=2e-4
)
HARDWARE = """
version = 2
snr_db = 15
[impairments]
leakage_db = 30
tx_phase_error_deg = 180
rx_gain_error_db = 2
"""
TARGET = "[[target]]\nangle_deg = -20\nrange_m = 150\n[[path]]\nangle_deg = 10\n"


class Station(gr.top_block):
    """Keeps no reference to the emulator's neighbours, which must not matter."""

    def __init__(self, worker, folder, layout, scene, slots_only=True, **options):
        super().__init__()
        (folder / "scene.toml").write_text(scene)
        self.station = station = jpotdce.base_station(
            4, layout, lockstep=True, endpoints=worker.endpoint, start_worker=False, **options
        )
        self.radio = radio = jpotdce.channel_emulator(
            4, layout, scene=str(folder / "scene.toml"), lockstep=True, slots_only=slots_only
        )
        join, split = blocks.streams_to_vector(8, 4), blocks.vector_to_streams(8, 4)
        self.connect(join, radio, split)
        for channel in range(4):
            self.connect((station, channel), (join, channel))
            self.connect((split, channel), (station, channel))
        self.results, self.prompts = blocks.message_debug(), blocks.message_debug()
        for port in ("async_msgs", "truth", "ready"):
            self.msg_connect(radio, port, station, port)
        self.msg_connect(station, "prompts", radio, "prompts")
        self.msg_connect(station, "prompts", self.prompts, "store")
        self.msg_connect(station, "results", self.results, "store")

    def records(self, count):
        self.start()
        try:
            wait_for(lambda: self.results.num_messages() >= count)
        finally:
            self.stop()
            self.wait()
        return [jpotdce.read_result(self.results.get_message(n)) for n in range(count)]

    def steps(self):
        said = map(self.prompts.get_message, range(self.prompts.num_messages()))
        return [pmt.to_python(prompt)["step"] for prompt in said]


@pytest.mark.parametrize("layout", [NARROW, WIDE], ids=["narrow", "wide"])
def test_one_run_calibrates_and_goes_on_through_overflows_and_late_bursts(worker, tmp_path, layout):
    path, scene = (
        tmp_path / "array.json",
        HARDWARE + "overflows_per_s = 6\nreversed_antennas = true\n",
    )
    scene += "[usrp]\nlate_share = 0.08\n" + TARGET
    graph = Station(worker, tmp_path, layout, scene, calibration=str(path), calibrate=True)
    recorder = jpotdce.recorder(4, layout, path=str(tmp_path / "run"))
    graph.connect(graph.radio, recorder)
    for port in ("results", "calibrated"):
        graph.msg_connect(graph.station, port, recorder, port)
    records = graph.records(30)
    assert graph.steps() == ["empty", "reflector", "check", "done"]
    calibration = Calibration.load(path)
    assert abs(calibration.delay_samples - 41) <= 1 and calibration.reversed_antennas

    done = [record for record in records[2:] if record["status"] == "done"]
    assert "burst too late" in {record.get("reason") for record in records} and len(done) > 12
    assert not any("warning" in record for record in done)
    assert np.mean([record["score"]["found"] for record in done]) > 0.9
    assert np.mean([record["score"]["false_alarms"] for record in done]) < 0.4

    frames = {frame.frame: frame for frame in Recording(tmp_path / "run")}
    toward = Recording(tmp_path / "run").array.response([-20])
    left = [
        np.mean(np.abs(seen.echoes - seen.echoes @ toward.conj() @ toward.T) ** 2)
        / (0.75 * seen.echo_noise_power)
        for seen in (frames[record["frame"]].observation for record in done)
    ]
    assert 10 * np.log10(np.mean(left)) < 1
    replayed = {record["frame"]: record for record in run_json("replay", tmp_path / "run")}
    for record in done:
        assert np.allclose(angles(replayed[record["frame"]]["targets"]), angles(record["targets"]))


def test_a_calibration_from_before_a_retuning_is_named(worker, tmp_path):
    path, scene = str(tmp_path / "array.json"), HARDWARE + "[usrp]\n" + TARGET
    graph = Station(worker, tmp_path, NARROW, scene, calibration=path, calibrate=True)
    assert graph.records(3)[-1]["status"] == "done"
    graph = Station(worker, tmp_path, NARROW, scene, calibration=path)
    graph.radio.retune()
    assert all("retuned" in record["reason"] for record in graph.records(5)[1:])


@pytest.mark.parametrize(
    ("layout", "scene", "key", "cause"),
    [
        (replace(NARROW, sample_rate_hz=1.1e6), "[usrp]", "reason", "rx_rate is 1098901"),
        (NARROW, "[usrp]", "warning", "41 samples after its burst|40 samples after its burst"),
        (replace(NARROW, ofdm=False), "delay_samples = 200", "warning", "200 samples after"),
        (WIDE, "delay_samples = 30", "warning", "30 samples after"),
    ],
)
def test_what_nobody_set_up_is_named(worker, tmp_path, caplog, layout, scene, key, cause):
    last = Station(worker, tmp_path, layout, f"{HARDWARE}{scene}\n{TARGET}").records(5)[-1]
    assert any(each in last[key] for each in cause.split("|")) and last[key] in caplog.text


@pytest.mark.parametrize("layout", [WIDE, replace(WIDE, burst_per_pilot=True, stage_gap_s=2e-3)])
def test_an_ideal_radio_draws_no_warning_and_needs_only_the_slots(worker, tmp_path, layout):
    scene = "version = 2\nsnr_db = 10\n" + TARGET
    records = Station(worker, tmp_path, replace(layout, frame_rate_hz=200), scene).records(4)
    whole = Station(worker, tmp_path, replace(layout, frame_rate_hz=200), scene, False).records(4)
    assert [each["targets"] for each in records] == [each["targets"] for each in whole]
    assert not any("warning" in record for record in records)
    assert all(record["score"]["range_rmse_m"] < 2 for record in records)


def test_with_no_leak_the_time_tags_keep_ranges_right_through_overflows(worker, tmp_path):
    """A sample is 15 m, and each overflow moves the stream by up to one."""
    scene = "snr_db = 20\n[usrp]\n[impairments]\noverflows_per_s = 10\n" + TARGET
    options = {"calibration": str(tmp_path / "array.json"), "reflector_range_m": 60}
    records = Station(worker, tmp_path, WIDE, scene, calibrate=True, **options).records(25)
    ranges = [each["targets"][0]["range_m"] for each in records if len(each["targets"]) == 1]
    assert len(ranges) > 15 and np.allclose(ranges, 150, atol=1)


def test_a_stream_with_no_time_tags_is_named(caplog):
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c([0] * 400, False, 4), jpotdce.frame_capture(4))
    with caplog.at_level(logging.WARNING):
        graph.run()
    assert "no rx_time tag" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"layout": replace(NARROW, search_pilots=2)}, "needs 4 search pilots"),
        ({"layout": replace(WIDE, burst_per_pilot=True)}, "burst_per_pilot"),
        ({"check_deg": 2}, "cannot show a reversal"),
        ({"calibration": ""}, "name the file"),
        ({"calibration": __file__}, "exists already"),
    ],
)
def test_a_calibration_that_cannot_succeed_is_refused_before_it_starts(tmp_path, options, cause):
    usual = {"layout": NARROW, "calibration": str(tmp_path / "array.json"), "calibrate": True}
    with pytest.raises(InputError, match=cause):
        jpotdce.base_station(4, **usual | options)


AT_A_TERMINAL = """
import gc, sys, time
import pmt
from gnuradio import blocks, gr, jpotdce

def build(endpoint, path):
    graph, layout = gr.top_block(), jpotdce.FrameLayout(250e3, 50, 4)
    station = jpotdce.base_station(
        4, layout, 0.5, path, True, True, lockstep=True, endpoints=endpoint, start_worker=False
    )
    radio, asker = jpotdce.channel_emulator(4, layout, lockstep=True), jpotdce.terminal_prompt()
    graph.connect(station, radio, station)
    for sink in (radio, asker):
        graph.msg_connect(station, "prompts", sink, "prompts")
    graph.msg_connect(asker, "ready", station, "ready")
    graph.msg_connect(station, "results", jpotdce.result_log("json"), "results")
    return graph

graph = build(*sys.argv[1:])
gc.collect()
graph.start()
time.sleep(60)
"""


def test_a_person_answers_at_the_terminal_and_dropped_references_do_no_harm(worker, tmp_path):
    command = [sys.executable, "-c", AT_A_TERMINAL, worker.endpoint, tmp_path / "array.json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            for asked in ("Clear the space", "at 0 degrees", "at 25 degrees"):
                assert asked in process.stderr.readline()
                assert "Press Enter" in process.stderr.readline()
                print(file=process.stdin, flush=True)
            assert json.loads(process.stdout.readline())["status"] == "done"
        finally:
            process.kill()
    assert (tmp_path / "array.json").exists()
