"""The blocks against radios and air written out here from geometry, without the emulator."""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, jpotdce

from jpotdce import Calibration
from support import angles, gaussian, run, wait_for

LIGHT_M_PER_S, CARRIER_HZ, NOISE_RMS = 299_792_458.0, 2.45e9, 1e-4
WAVELENGTH_M = LIGHT_M_PER_S / CARRIER_HZ
NARROW = jpotdce.FrameLayout(frame_rate_hz=50)
BEHIND = 1100  # samples heard behind each burst


class Reflector(NamedTuple):
    angle_deg: float
    range_m: float = 40.0
    range_rate_m_per_s: float = 0.0
    snr_db: float = 0.0


@dataclass(frozen=True)
class Space:
    """Broadside is +x. The antennas stand on the y axis, element 0 furthest toward +y."""

    antennas: int
    reflectors: list = field(default_factory=list)
    transmit_order: int = 1
    receive_order: int = 1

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
        spectrum, hertz = np.fft.fft(burst, size, axis=0), np.fft.fftfreq(size, 1 / rate_hz)
        heard = np.zeros((size, self.antennas), complex)
        for each in self.reflectors:
            outward, back = (
                np.exp(-2j * np.pi * np.outer(CARRIER_HZ + hertz, lengths) / LIGHT_M_PER_S)
                for lengths in self.path_lengths_m(each, start / rate_hz)
            )
            echo = np.fft.ifft(np.sum(spectrum * outward, axis=1)[:, None] * back, axis=0)
            moved_m = each.range_rate_m_per_s * np.arange(size)[:, None] / rate_hz
            heard += echo * np.exp(-4j * np.pi * moved_m / WAVELENGTH_M) * 10 ** (each.snr_db / 20)
        return heard * NOISE_RMS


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


def play(space, layout, frames, worker, calibration="", record=""):
    """Return the frames' records, and the last burst of Stage 2."""
    graph, store, antennas = gr.top_block(), blocks.message_debug(), space.antennas
    emitter = jpotdce.pilot_emitter(antennas, layout, lockstep=True, calibration=str(calibration))
    air = Air(space, layout)
    capture = jpotdce.frame_capture(antennas, layout, calibration=str(calibration))
    link = jpotdce.worker_link(worker.endpoint, start_worker=False, lockstep=True)
    recorder = jpotdce.recorder(antennas, layout, path=str(record))
    graph.connect(emitter, air, capture)
    graph.connect(air, recorder)
    for source, port, sink in (
        (emitter, "sent", capture),
        (capture, "clock", emitter),
        (capture, "observations", link),
        (link, "pilots", emitter),
        (link, "results", recorder),
    ):
        graph.msg_connect(source, port, sink, port)
    graph.msg_connect(recorder, "recorded", store, "store")
    graph.start()
    wait_for(lambda: store.num_messages() >= frames)
    graph.stop()
    graph.wait()
    return [jpotdce.read_result(store.get_message(n)) for n in range(frames)], air.bursts[1::2][-1]


def calibrate(space, layout, worker, folder):
    """Return the calibration's path, and what the command said."""
    layout, options = replace(layout, search_pilots=space.antennas), []
    for name, angles_deg in (("empty", []), ("reflector", [10]), ("check", [-15])):
        scene = replace(space, reflectors=[Reflector(angle, snr_db=20) for angle in angles_deg])
        play(scene, layout, 4, worker, record=folder / name)
        options += [f"--{name}", folder / name]
    options += ["--angle-deg", 10, "--check-angle-deg", -15, "--output", folder / "array.json"]
    return folder / "array.json", run("calibrate", *options).stdout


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
    path, said = calibrate(space, NARROW, worker, tmp_path)
    calibration = Calibration.load(path)
    assert calibration.reversed_transmitters == (transmit < 0) == ("transmit order is REV" in said)
    assert calibration.reversed_antennas == (receive < 0) == ("receive order is REV" in said)
    assert_found_and_lit(space, *play(space, NARROW, 10, worker, path))
