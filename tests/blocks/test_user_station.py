"""Users on their own radios around the emulator, with data both ways."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, jpotdce

from jpotdce import InputError
from jpotdce.emulator.user_radio import UserClock, UserRadio
from support import phases, wait_for

LAYOUT = jpotdce.FrameLayout(
    *(2e6, 25, 4, 4, 2, 2),
    carrier_hz=2.45e9,
    subcarriers=32,
    pilot_interval_s=1e-3,
    data_symbols=16,
    downlink_symbols=16,
)
SCENE = """
version = 4
snr_db = 22
target = [{angle_deg = 5, range_m = 200}]
path = [{angle_deg = -30, range_m = 50}, {angle_deg = 20, range_m = 90, user = 1}]
user = [
    {ppm = -19, ppm_per_s = 0.02, start_s = -77.7, loop_delay_samples = 160},
    {user = 1, ppm = 7, start_s = 0.213, loop_delay_samples = 30},
]
"""
FRAMES = 16


def frames_of(sink, size):
    symbols = np.array(sink.data())
    return symbols[: symbols.size - symbols.size % size].reshape(-1, size)


def snr_db(got, sent):
    return -10 * np.log10(np.mean(np.abs(got - sent) ** 2))


@pytest.mark.parametrize("radios", ["", "[usrp]\ntimed_tuning = true"])
def test_two_users_on_their_own_clocks_send_and_receive(tmp_path, radios):
    (scene := tmp_path / "scene.toml").write_text(SCENE + radios)
    if radios:  # the converters' delay, which a calibration would have measured
        ones = [[1, 0]] * 8
        document = f'"rx_gains": {ones}, "tx_gains": {ones}, "delay_samples": 41'
        (tmp_path / "array.json").write_text(
            f'{{"format": "jpotdce-calibration", "version": 2, {document}}}'
        )
    calibration = str(tmp_path / "array.json") if radios else ""
    graph, results = gr.top_block(), blocks.message_debug()
    base = jpotdce.base_station(8, LAYOUT, calibration=calibration, vectors=True, lockstep=True)
    air = jpotdce.channel_emulator(8, LAYOUT, scene=str(scene), lockstep=True, user_streams=2)
    combiner = jpotdce.uplink_combiner(LAYOUT)
    graph.connect(base, air, base)
    wires = [(base, "data", combiner), (base, "results", combiner), (air, "async_msgs", base)]
    up, down = phases(np.random.default_rng(0), 2, 2, LAYOUT.data_per_frame)
    ups, downs = ([blocks.vector_sink_c() for _ in up] for _ in range(2))
    for user in (0, 1):
        radio, station = jpotdce.user_radio(user), jpotdce.user_station(LAYOUT, user)
        graph.connect(radio, station, (air, 1 + user))
        graph.connect(blocks.vector_source_c(up[user].tolist(), True), (station, 1), downs[user])
        graph.connect((combiner, user), ups[user])
        wires += [(air, "air", radio), (station, "status", air)]
        packet = pmt.init_c32vector(FRAMES * down[user].size, np.tile(down[user], FRAMES).tolist())
        for pdu in (
            pmt.PMT_T,
            pmt.cons(pmt.to_pmt({"user": user}), packet),
        ):  # the first is refused
            base.emitter.to_basic_block()._post(pmt.intern("downlink"), pdu)
    for source, port, sink in wires:
        graph.msg_connect(source, port, sink, port)
    graph.msg_connect(base, "results", results, "store")
    graph.start()
    wait_for(
        lambda: min(sink.nitems_read(0) for sink in ups) >= FRAMES * LAYOUT.data_per_frame, 120
    )
    graph.stop()
    graph.wait()

    records = [jpotdce.read_result(results.get_message(k)) for k in range(FRAMES)]
    assert records[2]["users"] == ["not heard"] * 2 and "user 1 is not" in records[2]["warning"]
    assert records[-1]["users"] == ["heard"] * 2 and "warning" not in records[-1]
    assert all(len(record["targets"]) == 1 for record in records[-3:])
    for user in (0, 1):
        states = [str(tag.value) for tag in ups[user].tags() if str(tag.key) == "user_state"]
        assert states[FRAMES - 5 : FRAMES] == ["heard"] * 5
        for state, frame in zip(states, frames_of(ups[user], up[user].size)):
            assert snr_db(frame, up[user]) > 20 if state == "heard" else not frame.any()
        # One antenna alone would give 22 dB, and a beam of eight 31.
        assert snr_db(frames_of(downs[user], down[user].size)[-1], down[user]) > 27


def test_a_fast_crystal_hears_a_tone_lower_and_sends_it_higher():
    clock, tone = UserClock(UserRadio(ppm=20, start_s=-1), 1e6, 1e9), np.ones(4000, np.complex64)
    for (first, wave), time, hertz in (
        (clock.received(500_000, tone), 1_500_010, -20e3),
        (clock.sent(1_500_010, tone), 500_050, 20e3),
    ):
        turning = np.angle(np.vdot(wave[100:-101], wave[101:-100])) / (2 * np.pi) * 1e6
        assert turning == pytest.approx(hertz, abs=1) and first == pytest.approx(time, abs=1)


@pytest.mark.parametrize(
    ("tables", "words"), [("{user = 2}", "with 2 in"), ("{}, {}", "two"), ("{ppm = 900}", "ppm")]
)
def test_a_wrong_user_table_is_named(tmp_path, tables, words):
    (scene := tmp_path / "scene.toml").write_text(f"user = [{tables}]")
    with pytest.raises(InputError, match=words):
        jpotdce.channel_emulator(8, LAYOUT, scene=str(scene))
