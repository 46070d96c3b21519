"""User and Uplink Combiner in a flowgraph, and the channels that a result hands out."""

from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, jpotdce

from jpotdce.results.data_score import seeded_qpsk
from support import dense_response, gaussian, run_json, wait_for

ANTENNAS, FRAMES = 8, 5
NARROW = jpotdce.FrameLayout(frame_rate_hz=50, uplink_pilots=2, users=2, data_symbols=60)
WIDE = replace(NARROW, sample_rate_hz=10e6, frame_rate_hz=200, subcarriers=16, data_symbols=10)
SCENE = """
version = 2
snr_db = 25
target = [{angle_deg = 5}]
path = [{angle_deg = -30}, {angle_deg = 20, user = 1}, {angle_deg = -25, user = 1, power_db = -3}]
[impairments]
uplink_timing_offset_samples = 3
uplink_frequency_offset_hz = 700
"""


def carry(folder, layout, sent, worker=None, record=""):
    """Return each user's sink, and the stores of results and of the radar channel's PDUs."""
    (folder / "scene.toml").write_text(SCENE)
    graph, results, radar = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    endpoint = worker.endpoint if worker else ""
    emitter = jpotdce.pilot_emitter(ANTENNAS, layout, lockstep=bool(worker))
    capture, combiner = jpotdce.frame_capture(ANTENNAS, layout), jpotdce.uplink_combiner(layout)
    air = jpotdce.channel_emulator(
        ANTENNAS, layout, scene=str(folder / "scene.toml"), lockstep=True, user_streams=2
    )
    graph.connect(emitter, air, capture)
    wires = [(emitter, "sent", capture), (capture, "clock", emitter), (capture, "data", combiner)]
    if worker:
        link = jpotdce.worker_link(endpoint, start_worker=False, lockstep=True)
        recorder, pdus = (
            jpotdce.recorder(ANTENNAS, layout, path=str(record)),
            jpotdce.channel_pdus(),
        )
        graph.connect(air, recorder)
        wires += [(capture, "observations", link), (air, "truth", link), (link, "pilots", emitter)]
        wires += [(link, "results", sink) for sink in (combiner, recorder, pdus)]
        graph.msg_connect(recorder, "recorded", results, "store")
        graph.msg_connect(pdus, "radar", radar, "store")
    sinks = [blocks.vector_sink_c() for _ in sent]
    for index, symbols in enumerate(sent):
        user = jpotdce.user(layout, index)
        graph.connect(blocks.vector_source_c(symbols.tolist()), user, (air, 1 + index))
        graph.connect((combiner, index), sinks[index])
        wires.append((emitter, "sent", user))
    for source, port, sink in wires:
        graph.msg_connect(source, port, sink, port)
    graph.start()
    wait_for(lambda: min(sink.nitems_read(0) for sink in sinks) >= FRAMES * layout.data_per_frame)
    wait_for(lambda: not worker or min(results.num_messages(), radar.num_messages()) >= FRAMES)
    graph.stop()
    graph.wait()
    return sinks, results, radar


def error_db(sink, sent):
    return 10 * np.log10(np.mean(np.abs(np.array(sink.data()[: sent.size]) - sent) ** 2))


def tags(sink, key):
    return [(tag.offset, pmt.to_python(tag.value)) for tag in sink.tags() if str(tag.key) == key]


@pytest.mark.parametrize("layout", [NARROW, replace(NARROW, sample_rate_hz=1e6, ofdm=True), WIDE])
def test_any_symbols_come_out_as_they_went_in_live_and_replayed(worker, tmp_path, layout):
    count = FRAMES * layout.data_per_frame - 7  # the last frame is not full
    sent = gaussian(np.random.default_rng(0), 2, count)
    sinks, _, _ = carry(tmp_path, layout, sent, worker, tmp_path / "run")
    records = run_json("replay", tmp_path / "run", "--symbols", tmp_path / "user")
    assert records[0]["data_symbols"] == layout.data_per_frame and "data" not in records[0]
    for user, sink in enumerate(sinks):
        assert error_db(sink, sent[user]) < -24
        assert tags(sink, "frame")[:3] == [(n * layout.data_per_frame, n) for n in range(3)]
        assert {name for _, name in tags(sink, "channel")[:FRAMES]} == {"estimate"}
        again = np.fromfile(tmp_path / f"user-{user}.cf32", np.complex64)
        assert np.allclose(again[:count], sink.data()[:count], atol=1e-3)


def test_with_no_worker_least_squares_carries_the_data(tmp_path):
    sent = gaussian(np.random.default_rng(1), 2, FRAMES * NARROW.data_per_frame)
    for sink, symbols in zip(carry(tmp_path, NARROW, sent)[0], sent):
        assert error_db(sink, symbols) < -22
        assert {name for _, name in tags(sink, "channel")} == {"least_squares"}


def test_a_result_hands_out_both_channels_and_replay_scores_the_demos_data(worker, tmp_path):
    sent = [np.tile(seeded_qpsk(0, user, NARROW.data_per_frame), FRAMES) for user in (0, 1)]
    _, results, pdus = carry(tmp_path, NARROW, sent, worker, tmp_path / "run")
    radar, uplink = jpotdce.read_channels(results.get_message(0))
    target, path = dense_response(ANTENNAS, 0.5, [5, -30]).T
    assert abs(target.conj() @ radar @ target) > 0.99 * np.linalg.norm(radar)
    assert uplink.shape == (2, ANTENNAS) and abs(path.conj() @ uplink[0]) > 0.99 * np.linalg.norm(
        uplink[0]
    )
    meta, values = pmt.to_python(pmt.car(pdus.get_message(0))), pmt.cdr(pdus.get_message(0))
    assert meta["frame"] == 0
    assert np.array_equal(np.reshape(pmt.c32vector_elements(values), meta["shape"]), radar)
    for row in run_json("replay", tmp_path / "run")[2]["data"]:
        assert (row["bits"], row["errors"]) == (120, 0) and row["snr_db"] > 24


def test_a_user_with_its_own_clock_sends_in_every_frame():
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    user = jpotdce.user(NARROW, 1, amplitude=0.25, start_s=1.01)
    graph.connect(blocks.vector_source_c([1j], True), user, blocks.head(8, 8000), sink)
    graph.start()
    wait_for(lambda: sink.nitems_read(0) == 8000)
    graph.stop()
    graph.wait()
    times = [sum(when) for _, when in tags(sink, "tx_time")[:3]]
    assert times == pytest.approx(np.array([1.02, 1.04, 1.06]) + NARROW.uplink_start / 250e3)
    assert np.abs(sink.data()).max() == pytest.approx(0.25)
