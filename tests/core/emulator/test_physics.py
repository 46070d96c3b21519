"""The emulator's samples against closed forms, written out here from positions in metres."""

import numpy as np
import pytest

from jpotdce import FrameLayout, InputError, LinearArray
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.scene_file import load_setting, parse_setting
from jpotdce.model.waveform import correlate, modulate
from support import FIXTURES, dense_response, gaussian

LIGHT, CARRIER_HZ = 299_792_458.0, 2.45e9
WAVELENGTH = LIGHT / CARRIER_HZ
SLOW, FAST = FrameLayout(), FrameLayout(sample_rate_hz=100e6, frame_rate_hz=5000)


def emulate(layout, antennas, truths=None, **document):
    """At 150 dB the noise is nothing."""
    document = {"snr_db": 150, "carrier_hz": CARRIER_HZ} | document
    setting = parse_setting(document, LinearArray(antennas), layout.users, 0)
    return EmulatedArray(setting, layout, 0, ({} if truths is None else truths).__setitem__)


def listen(array, start, length):
    antennas = array.hardware.elements.shape[0]
    out = np.empty((max(start - array.now, length), antennas), np.complex64)
    array.receive(out, start)
    assert array.receive(out, start + length) == (start, length)
    return out[:length].astype(complex)


def channel(array, start):
    """Return the matrix from each transmit channel to each receive channel, a sample for each."""
    antennas = array.hardware.elements.shape[0]
    array.transmit(start, np.eye(antennas))
    return listen(array, start, antennas).T


def distances(antennas, place):
    """Places are x + jy; broadside is +x and element 0 lies toward +y."""
    return abs(place - 1j * ((antennas - 1) / 2 - np.arange(antennas)) * WAVELENGTH / 2)


def pulse(samples):
    """A tone under a Gaussian, which has a value at any time and nothing near the band's edge."""
    return np.exp(-(((samples - 60) / 12) ** 2) + 2j * np.pi * 0.27 * samples)


def error_db(heard, expected):
    """After the best real scale."""
    scale = np.linalg.norm(heard) / np.linalg.norm(expected)
    return 20 * np.log10(np.linalg.norm(heard - scale * expected) / np.linalg.norm(heard))


def test_a_near_echo_has_every_path_length_in_its_phase_and_in_its_delay():
    """At 100 MS/s a wave takes 0.65 samples to cross these 32 antennas."""
    target = {"angle_deg": 50, "range_m": 8.3, "phase_deg": 0}
    array, weights = emulate(FAST, 32, target=[target]), gaussian(np.random.default_rng(0), 32)
    array.transmit(0, np.outer(pulse(np.arange(120)), weights))
    one_way = distances(32, 8.3 * np.exp(1j * np.radians(50)))
    trips = one_way[:, None] + one_way
    waves = pulse(np.arange(150)[:, None, None] - trips / LIGHT * 100e6)
    turned = np.exp(-2j * np.pi * (trips - 2 * 8.3) / WAVELENGTH) / np.outer(one_way, one_way)
    assert error_db(listen(array, 0, 150), (waves * turned) @ weights) < -60


def test_a_walker_turns_its_echo_within_a_burst_between_stages_and_across_frames():
    walker = {"angle_deg": -20, "range_m": 30, "range_rate_m_per_s": -1.4, "phase_deg": 0}
    array = emulate(SLOW, 8, target=[walker | {"speed_deg_per_s": 2}])
    heading = np.exp(1j * np.radians(-20))
    for start in (0, SLOW.designed_start, 20 * SLOW.frame_samples):
        array.transmit(start, np.outer(pulse(np.arange(120)), np.eye(8)[2]))
        ticks = np.arange(120)[:, None]
        places = (30 + (-1.4 + 30j * np.radians(2)) * (start + ticks) / 250e3) * heading
        one_way = distances(8, places)
        trips = one_way + one_way[:, 2:3]
        turned = np.exp(-2j * np.pi * (trips - 60) / WAVELENGTH) / one_way
        expected = pulse(ticks - trips / LIGHT * 250e3) * turned
        assert error_db(listen(array, start, 120), expected) < -55


def test_the_channel_is_symmetric_with_coupled_and_misplaced_elements_too():
    targets = [{"angle_deg": angle} for angle in (-40, 15)]
    ideal, *bent = (
        channel(emulate(SLOW, 8, target=targets, impairments=faults), 0)
        for faults in ({}, {"coupling_db": -20}, {"position_error_wavelengths": 0.03})
    )
    assert error_db(ideal, ideal.conj().T) > -6
    for each in (ideal, *bent):
        assert error_db(each, each.T) < -60
    assert all(-25 < error_db(each, ideal) < -8 for each in bent)


@pytest.mark.parametrize("receivers", [1, -1])
@pytest.mark.parametrize("transmitters", [1, -1])
def test_each_side_may_be_wired_either_way(receivers, transmitters):
    faults = {"reversed_antennas": receivers < 0, "reversed_transmitters": transmitters < 0}
    target = {"angle_deg": 25, "phase_deg": 0}
    one_way = np.exp(-1j * np.pi * (np.arange(4) - 1.5) * np.sin(np.radians(25)))
    heard = channel(emulate(SLOW, 4, target=[target], impairments=faults), 0)
    assert error_db(heard, np.outer(one_way[::receivers], one_way[::transmitters])) < -60


def test_the_truth_has_the_mean_times_places_and_the_last_pilots_gains():
    truths, rng = {}, np.random.default_rng(1)
    moving = {"range_rate_m_per_s": 1.2, "speed_deg_per_s": 3, "fading_hz": 4}
    points = [{"angle_deg": -31, "range_m": 12} | moving, {"angle_deg": 8, "range_m": 90}]
    array = emulate(SLOW, 64, truths, target=points, path=points)
    pilot, frame = gaussian(rng, 1, 64), SLOW.frame_samples
    array.transmit(frame + SLOW.designed_start, modulate(pilot[:, ::-1], 32))
    uplink = correlate(listen(array, frame + SLOW.uplink_start, 32), 32)
    echo = correlate(listen(array, frame + SLOW.designed_start, 32), 32)
    met, since_s = truths[frame].later(SLOW.pilot_times_s[-1]), np.ptp(SLOW.pilot_times_s) / 2
    met.targets_deg[0] += 3 * since_s
    met.target_ranges_m[0] += 1.2 * since_s
    for heard, expected in ((echo, pilot @ met.radar_channel.T), (uplink, met.uplink_channel)):
        assert np.linalg.norm(heard - expected) < 0.01 * np.linalg.norm(expected)


def test_a_released_scene_stands_still_within_a_frame_and_plays_what_it_did():
    truths, path = {}, FIXTURES / "v1" / "scene.toml"
    array = EmulatedArray(load_setting(path, LinearArray(8), 1, 0), SLOW, 0, truths.__setitem__)
    listen(array, 4 * SLOW.frame_samples, 1)
    truth = truths[3 * SLOW.frame_samples]
    assert truth.targets_deg == pytest.approx([-24.55, 18])
    assert np.angle(truth.target_gains[1], deg=True) == pytest.approx(40)
    plain = emulate(SLOW, 8, truths, path=[{"angle_deg": 18, "phase_deg": 70}])
    heard = correlate(listen(plain, SLOW.uplink_start, 32), 32)[0]
    assert error_db(heard, dense_response(8, 0.5, [18])[:, 0] * np.exp(1j * np.radians(70))) < -50
    drifting = emulate(SLOW, 8, bursts={"speed_deg_per_s": 50})
    assert error_db(channel(drifting, 0), channel(drifting, SLOW.designed_start)) < -60


def test_what_has_no_geometry_is_refused():
    walker = {"target": [{"angle_deg": 0, "range_m": 20, "range_rate_m_per_s": -1}]}
    with pytest.raises(InputError, match="needs a carrier_hz"):
        EmulatedArray(parse_setting(walker, LinearArray(4), 1, 0), SLOW, 0)
    with pytest.raises(InputError, match="comes within"):
        emulate(SLOW, 4, target=[walker["target"][0] | {"turn_after_s": 30}])
    with pytest.raises(InputError, match="samples to cross"):
        emulate(FAST, 1024)
