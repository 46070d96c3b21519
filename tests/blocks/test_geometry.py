"""The blocks against radios and air written out here from geometry, without the emulator."""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, jpotdce

from jpotdce import Calibration, InputError, Recording
from support import angles, gaussian, run, wait_for

LIGHT_M_PER_S, CARRIER_HZ, NOISE_RMS = 299_792_458.0, 2.45e9, 1e-4
WAVELENGTH_M = LIGHT_M_PER_S / CARRIER_HZ
NARROW = jpotdce.FrameLayout(frame_rate_hz=50)
WIDE = jpotdce.FrameLayout(
    10e6, 200, 4, 4, carrier_hz=CARRIER_HZ, subcarriers=48, pilot_interval_s=2e-4, stage_gap_s=1e-3
)
BEHIND = 1100  # samples heard behind each burst


class Reflector(NamedTuple):
    angle_deg: float
    range_m: float = 40.0
    range_rate_m_per_s: float = 0.0
    snr_db: float = 0.0


@dataclass(frozen=True)
class Radio:
    """Chains that differ in gain, slope and delay, and a leak. `fraction` is of a sample."""

    antennas: int
    leak_db: float = 30.0
    fraction: float = 0.0
    burst_phases: bool = True

    def around(self, air, spectrum, turns, start):
        rng = np.random.default_rng(1)
        level, slope, delay, phase = rng.uniform(-1, 1, (4, 2, 1, self.antennas))
        turns = turns[:, None]
        shape = 10 ** ((level + 3 * slope * turns) / 10) * np.cos(np.pi * turns) ** 0.3
        transmit, receive = shape * np.exp(1j * np.pi * (phase - turns * delay))
        leak = gaussian(rng, self.antennas, self.antennas) * 10 ** (self.leak_db / 20)
        sent = spectrum * transmit * np.exp(1j * start**1.5 * self.burst_phases)
        return (
            (air(sent) + sent @ leak) * receive * np.exp(-2j * np.pi * turns * (41 + self.fraction))
        )


@dataclass(frozen=True)
class Space:
    """Broadside is +x. The antennas stand on the y axis, element 0 furthest toward +y."""

    antennas: int
    reflectors: list = field(default_factory=list)
    transmit_order: int = 1
    receive_order: int = 1
    radio: Radio | None = None

    def path_lengths_m(self, reflector, time_s):
        along = ((self.antennas - 1) / 2 - np.arange(self.antennas)) * WAVELENGTH_M / 2
        distance = reflector.range_m + reflector.range_rate_m_per_s * time_s
        place = distance * np.exp(1j * np.radians(reflector.angle_deg))
        lengths = np.abs(place - 1j * along)
        return lengths[:: self.transmit_order], lengths[:: self.receive_order]

    def lit_db(self, burst, reflector):
        outward = np.exp(-2j * np.pi * self.path_lengths_m(reflector, 0)[0] / WAVELENGTH_M)
        return 10 * np.log10(np.sum(np.abs(burst @ outward) ** 2) / np.sum(np.abs(burst) ** 2))

    def hear(self, burst, start, rate_hz):
        size = len(burst) + BEHIND
        spectrum, turns = np.fft.fft(burst, size, axis=0), np.fft.fftfreq(size)

        def air(sent):
            heard = np.zeros((size, self.antennas), complex)
            for each in self.reflectors:
                outward, back = (
                    np.exp(
                        -2j * np.pi * np.outer(CARRIER_HZ + turns * rate_hz, way) / LIGHT_M_PER_S
                    )
                    for way in self.path_lengths_m(each, start / rate_hz)
                )
                echo = np.fft.ifft(np.sum(sent * outward, axis=1)[:, None] * back, axis=0)
                moved_m = each.range_rate_m_per_s * np.arange(size)[:, None] / rate_hz
                heard += (
                    echo * np.exp(-4j * np.pi * moved_m / WAVELENGTH_M) * 10 ** (each.snr_db / 20)
                )
            return np.fft.fft(heard, axis=0)

        heard = self.radio.around(air, spectrum, turns, start) if self.radio else air(spectrum)
        return np.fft.ifft(heard, axis=0) * NOISE_RMS


class Air(gr.basic_block):
    """Answers each burst with what was heard from its start, under a time tag of its own."""

    def __init__(self, space, layout):
        vectors = [(np.complex64, space.antennas)]
        super().__init__("air", vectors, vectors)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.space, self.layout, self.rng = space, layout, np.random.default_rng(0)
        self.bursts, self.parts, self.start_s = [], [], 0.0
        self.heard = deque([(0, np.zeros((1, space.antennas)))])

    def forecast(self, wanted, inputs):
        return [0 if self.heard else 1]

    def general_work(self, inputs, outputs):
        if not self.heard:
            self.take(inputs[0])
            return 0
        start, samples = self.heard.popleft()
        count = min(len(samples), len(outputs[0]))
        outputs[0][:count] = samples[:count]
        whole, fraction = divmod(start / self.layout.sample_rate_hz, 1)
        when = pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(fraction))
        self.add_item_tag(0, self.nitems_written(0), pmt.intern("rx_time"), when)
        if count < len(samples):
            self.heard.appendleft((start + count, samples[count:]))
        return count

    def take(self, samples):
        base = self.nitems_read(0)
        ends = self.get_tags_in_window(0, 0, len(samples), pmt.intern("tx_eob"))
        count = min((tag.offset - base + 1 for tag in ends), default=len(samples))
        for tag in self.get_tags_in_window(0, 0, count, pmt.intern("tx_time")):
            self.start_s = sum(pmt.to_python(tag.value))
        self.parts.append(samples[:count].copy())
        self.consume(0, count)
        if ends:
            burst, self.parts, rate_hz = np.vstack(self.parts), [], self.layout.sample_rate_hz
            start = round(self.start_s * rate_hz)
            heard = self.space.hear(burst, start, rate_hz)
            heard = heard[: -start % self.layout.frame_samples or None]
            self.heard.append((start, heard + NOISE_RMS * gaussian(self.rng, *heard.shape)))
            self.bursts.append(burst)
            if start % self.layout.frame_samples == 0:  # a tick, for the emitter's deadline
                self.heard.append((start + self.layout.due, np.zeros((1, self.space.antennas))))


def play(space, layout, frames, worker, calibration="", record=""):
    """Return the frames' records and the last one's Stage 2 burst. With no worker, only record."""
    graph, store, antennas = gr.top_block(), blocks.message_debug(), space.antennas
    emitter = jpotdce.pilot_emitter(
        antennas, layout, lockstep=bool(worker), calibration=str(calibration)
    )
    air = Air(space, layout)
    capture = jpotdce.frame_capture(antennas, layout, calibration=str(calibration))
    recorder = jpotdce.recorder(antennas, layout, path=str(record), calibration=str(calibration))
    graph.connect(emitter, air, capture)
    graph.connect(air, recorder)
    graph.msg_connect(emitter, "sent", capture, "sent")
    graph.msg_connect(capture, "clock", emitter, "clock")
    if worker:
        link = jpotdce.worker_link(worker.endpoint, start_worker=False, lockstep=True)
        graph.msg_connect(capture, "observations", link, "observations")
        graph.msg_connect(link, "pilots", emitter, "pilots")
    graph.msg_connect(
        *((link, "results") if worker else (capture, "observations")), recorder, "results"
    )
    graph.msg_connect(recorder, "recorded", store, "store")
    graph.start()
    wait_for(lambda: store.num_messages() >= frames)
    graph.stop()
    graph.wait()
    records = [jpotdce.read_result(store.get_message(n)) for n in range(frames if worker else 0)]
    return records, air.bursts[2 * frames - 1]  # a later frame may be cut short by the stop


def calibrate(space, layout, folder, *options):
    """Return the calibration's path, and the command's run. Each scene is a start of its own."""
    layout, options = replace(layout, search_pilots=space.antennas), list(options)
    for name, angles_deg, fraction in (
        ("empty", [], 0.1),
        ("reflector", [10], 0.8),
        ("check", [-15], 0.4),
    ):
        scene = replace(space, reflectors=[Reflector(angle, 20, snr_db=20) for angle in angles_deg])
        scene = replace(scene, radio=space.radio and replace(space.radio, fraction=fraction))
        play(scene, layout, 6, None, record=folder / name)
        options += [f"--{name}", folder / name]
    options += ["--angle-deg", 10, "--check-angle-deg", -15, "--output", folder / "array.json"]
    return folder / "array.json", run("calibrate", *options)


def assert_found_and_lit(space, records, burst):
    truth = sorted(each.angle_deg for each in space.reflectors)
    right = [
        len(record["targets"]) == len(truth)
        and np.allclose(angles(record["targets"]), truth, atol=2)
        for record in records
    ]
    assert np.mean(right) >= 0.7
    assert min(space.lit_db(burst, each) for each in space.reflectors) > 1


def test_designed_pilots_light_the_targets_and_not_their_mirrors(worker):
    space = Space(16, [Reflector(-20, snr_db=-5), Reflector(33, snr_db=-8)])
    records, burst = play(space, NARROW, 10, worker)
    assert_found_and_lit(space, records, burst)
    assert space.lit_db(burst, Reflector(20)) < 0
    assert set(records[0]["fit"]) == {"misfit_db", "array_error_db"}


@pytest.mark.parametrize(("transmit", "receive"), [(-1, 1), (1, -1)])
def test_a_calibration_finds_the_order_of_each_side(worker, tmp_path, transmit, receive):
    space = Space(4, [Reflector(-20)], transmit, receive)
    path, done = calibrate(space, NARROW, tmp_path)
    calibration, said = Calibration.load(path), done.stdout
    assert calibration.reversed_transmitters == (transmit < 0) == ("transmit order is REV" in said)
    assert calibration.reversed_antennas == (receive < 0) == ("receive order is REV" in said)
    assert_found_and_lit(space, *play(space, NARROW, 10, worker, path))


STREET = [Reflector(-20, 90, -8, 5), Reflector(33, 400, 1.2)]


def assert_measured(records):
    for record in records:
        strongest = sorted(record["targets"], key=lambda target: -target["power_db"])
        for seen, true in zip(strongest[:2], STREET, strict=True):
            assert seen["angle_deg"] == pytest.approx(true.angle_deg, abs=1.5)
            assert seen["range_m"] == pytest.approx(true.range_m, abs=3)
            assert seen["range_rate_m_per_s"] == pytest.approx(true.range_rate_m_per_s, abs=1.5)
    assert np.mean([len(record["targets"]) for record in records]) < 2.6


def test_a_wideband_frame_measures_range_and_speed(worker):
    assert_measured(play(Space(4, STREET), WIDE, 5, worker)[0])


def test_the_leak_gives_each_burst_its_time_and_phase_through_uneven_chains(worker, tmp_path):
    space = Space(4, STREET, radio=Radio(4, fraction=0.6))
    path, done = calibrate(space, WIDE, tmp_path)
    assert "warning" not in done.stderr and Calibration.load(path).tx_response.shape == (48, 4)
    assert_measured(play(space, WIDE, 5, worker, path)[0])
    play(replace(space, reflectors=[]), WIDE, 4, None, path, tmp_path / "left")
    left = [
        np.mean(np.abs(o.echoes) ** 2) / o.echo_noise_power
        for o in Recording(tmp_path / "left").observations()
    ]
    assert (
        10 * np.log10(np.mean(left)) < 1.2
    )  # six frames' calibration adds 0.7 dB of its own noise
    with pytest.raises(InputError, match="48 OFDM tones"):
        jpotdce.frame_capture(4, replace(WIDE, subcarriers=64), calibration=str(path))


def test_with_no_leak_the_reflectors_range_marks_zero_and_the_user_is_told(worker, tmp_path):
    space = Space(4, STREET, radio=Radio(4, leak_db=-100, fraction=0.8))
    path, done = calibrate(space, WIDE, tmp_path, "--range-m", 20)
    assert "too little leakage" in done.stderr and "zero range" not in done.stderr
    steady = replace(space, radio=replace(space.radio, burst_phases=False))
    assert_measured(play(steady, WIDE, 5, worker, path)[0])
