"""Bursts that are worked out together, against geometry and against each worked out alone."""

from types import SimpleNamespace

import numpy as np
import pytest

from jpotdce import FrameLayout, LinearArray
from jpotdce.emulator import air, pacing
from jpotdce.emulator.beams import as_beams
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.scene_file import load_setting, parse_setting
from jpotdce.radio.transmit import downlink_bursts
from support import gaussian

LIGHT, CARRIER_HZ = 299_792_458.0, 2.45e9


def listen(array, start, length):
    out = np.empty((2**16, array.hardware.elements.shape[0]), np.complex64)
    while array.now < start:
        array.receive(out, start)
    assert array.receive(out, start + length) == (start, length)
    return out[:length].astype(complex)


def pulse(samples):
    return np.exp(-(((samples - 60) / 12) ** 2) + 2j * np.pi * 0.27 * samples)


@pytest.mark.parametrize(
    ("rate_hz", "interval", "range_rate", "across_deg", "shared"),
    [(50e6, 40_000, -40, 5, True), (250e3, 4000, -1, 20, False)],
    ids=["range walk and squint", "a Doppler that changes"],
)
def test_beams_of_one_waveform_come_back_as_geometry_says(
    monkeypatch, rate_hz, interval, range_rate, across_deg, shared
):
    fields, echo_of_beams = [], air.echo_of_beams
    monkeypatch.setattr(
        air, "echo_of_beams", lambda *given: fields.append(echo_of_beams(*given)) or fields[-1]
    )
    target = {"angle_deg": 50, "range_m": 20, "range_rate_m_per_s": range_rate, "phase_deg": 0}
    scene = {"snr_db": 150, "carrier_hz": CARRIER_HZ}
    scene["target"] = [target | {"speed_deg_per_s": across_deg}]
    setting = parse_setting(scene, LinearArray(16), 1, 0)
    array = EmulatedArray(setting, FrameLayout(rate_hz, 5), 0, slots_only=False)
    starts, weights = interval * np.arange(4), gaussian(np.random.default_rng(0), 4, 16)
    for start, beam in zip(starts.tolist(), weights):
        array.transmit(start, np.outer(pulse(np.arange(120)), beam))
    heard = np.array([listen(array, start, 140) for start in starts.tolist()])
    assert [field is not None for field in fields] == [shared]

    ticks, wavelength = np.arange(140)[:, None], LIGHT / CARRIER_HZ
    velocity = range_rate + 20j * np.radians(across_deg)
    places = (20 + velocity * (starts[:, None, None] + ticks) / rate_hz) * np.exp(5j * np.pi / 18)
    one_way = abs(places - 1j * (7.5 - np.arange(16)) * wavelength / 2)
    trips = one_way[..., None] + one_way[..., None, :]
    waves = pulse(ticks[..., None] - trips / LIGHT * rate_hz)
    waves *= np.exp(-2j * np.pi * (trips - 40) / wavelength) * abs(places[..., None]) ** 2
    expected = np.einsum("bnmt,bnm,bnt,bt->bnm", waves, 1 / one_way, 1 / one_way, weights)
    error = heard / np.linalg.norm(heard) - expected / np.linalg.norm(expected)
    assert 20 * np.log10(np.linalg.norm(error)) < -55


@pytest.mark.parametrize(("scene", "rate_hz"), [("square", 50e6), ("x410", 7.8125e6)])
def test_a_train_gives_what_its_bursts_give_one_by_one(scene, rate_hz):
    """The second frame's geometry is foreseen from the first's bursts."""
    layout = FrameLayout(
        rate_hz, 20, 4, 4, subcarriers=32, pilot_interval_s=1e-3, burst_per_pilot=True
    )
    pilots = 0.3 * gaussian(np.random.default_rng(0), 4, 4)
    together, alone = (
        EmulatedArray(load_setting(scene, LinearArray(4), 1, 0), layout, 0) for _ in range(2)
    )
    for frame in (0, layout.frame_samples):
        bursts = [(frame + offset, each) for offset, each in downlink_bursts(layout, pilots)]
        for start, burst in bursts:
            together.transmit(start, burst)
        for start, burst in bursts:
            alone.transmit(start, burst)
            heard, expected = (listen(each, start, 300) for each in (together, alone))
            assert np.linalg.norm(heard - expected) < 3e-3 * np.linalg.norm(expected)


def test_bursts_are_beams_only_if_nothing_else_is_in_them():
    rng = np.random.default_rng(0)
    weights = gaussian(rng, 3, 4)
    weights[0, 0] = 0  # a dead chain
    bursts = (weights[..., None] * np.pad(gaussian(rng, 200), 48)).astype(np.complex64)
    beams = as_beams(bursts)
    assert beams.weights[..., None] * beams.waveform == pytest.approx(bursts, abs=1e-5)
    assert as_beams(bursts + 1e-4 * gaussian(rng, *bursts.shape)) is None
    assert as_beams(0 * bursts) is None


def test_the_mark_at_or_before_a_sample_may_be_of_the_frame_before():
    marks = pacing.Marks((3, 7), 10)
    assert [marks.at_or_before(each) for each in (12, 13, 16, 17, 20)] == [7, 13, 13, 17, 17]


def test_the_kept_response_of_walls_is_the_sum_of_their_echoes(monkeypatch):
    scene = {
        "carrier_hz": CARRIER_HZ,
        "link_budget": {"transmit_power_dbm": 90, "full_scale_dbm": 50},
    }
    scene |= {"target": [], "wall": [{"ends_m": [[30, -20], [40, 25]]}]}
    setting, heard = parse_setting(scene, LinearArray(4), 1, 0), []
    burst = gaussian(np.random.default_rng(0), 100, 4)
    for least in (1, 1000):
        monkeypatch.setattr(air, "_SCATTERERS_PER_ELEMENT", least)
        array = EmulatedArray(setting, FrameLayout(50e6), 0)
        array.transmit(0, burst)
        heard.append(listen(array, 0, 150))
    assert 0 < np.linalg.norm(heard[0] - heard[1]) < 1e-5 * np.linalg.norm(heard[1])


@pytest.mark.parametrize(("last_burst", "slept_s"), [(-1, 0.01 / 1.3), (10**6, 0.01 / 2)])
def test_a_late_clock_hurries_more_where_it_can_overtake_no_burst(monkeypatch, last_burst, slept_s):
    times, sleeps = iter([0.0, 0.5, 0.5, 0.5]), []
    clock = SimpleNamespace(monotonic=lambda: next(times), sleep=sleeps.append)
    monkeypatch.setattr(pacing, "time", clock)
    pacer = pacing.Pacer(FrameLayout(), 0)
    for until in (2500, 5000):  # the first step's sleep ends half a second late
        pacer.release(until, last_burst)
    assert sleeps == pytest.approx([0.01, slept_s])
