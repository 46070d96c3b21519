"""Objects on routes, and the truth by which a tracker is scored."""

import numpy as np
import pytest

from jpotdce import FrameLayout, LinearArray
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.scene_file import load_setting, parse_setting
from jpotdce.radio.transmit import downlink_bursts
from support import FIXTURES

EVERY_KEY = load_setting(FIXTURES / "v3" / "every_key.toml", LinearArray(4), 1, 0)


def places(scene, time_s, later_s=0.0):
    now = scene.at(time_s, later_s)
    return now.ranges_m * np.exp(1j * np.radians(now.angles_deg))


def test_a_version_three_file_keeps_its_timetable():
    """The car sets out at 1 s, waits at the corner from 5 s to 8 s, and leaves at 11 s."""
    scene = EVERY_KEY.scene
    for time_s, place in ((3, 20), (6.5, 20 + 10j), (10, 40 + 10j), (23, 20)):
        assert places(scene, time_s)[:4].mean() == pytest.approx(place)
    lengths = np.ptp(places(scene, 3)[:4].imag), np.ptp(places(scene, 10)[:4].real)
    assert lengths == pytest.approx((4, 4))
    seen = [scene.at(time_s).identities[3:].tolist() for time_s in (0.5, 3, 10, 12, 23)]
    assert seen == [[0, 2, 3], [1, 2, 3], [1, 0, 3], [0, 0, 3], [4, 0, 3]]
    assert [places(scene, t)[5].real for t in (5, 13, 1005)] == pytest.approx([15, 17, 15])
    assert np.sum(abs(scene.at(3).gains[:4] * abs(places(scene, 3)[:4]) ** 2) ** 2) == (
        pytest.approx(10**1.1)
    )
    assert (EVERY_KEY.budget.isolation_db, len(EVERY_KEY.interferers)) == (45, 2)


@pytest.mark.parametrize("seed", range(4))
def test_velocities_are_the_slopes_of_places_and_neither_jumps(seed):
    rng = np.random.default_rng(seed)
    waypoints = rng.uniform([10, -20], [40, 20], (4, 2)).tolist()
    route = {"route_m": waypoints + waypoints[:1], "speed_m_per_s": rng.uniform(4, 9, 4).tolist()}
    route |= {"pause_s": rng.choice([0, 0.4, 3.0], 5).tolist(), "appears_s": -3 * seed}
    car = route | {"length_m": 4.5, "width_m": 1.8}
    scene = parse_setting({"target": [route, car]}, LinearArray(4), 1, 0).scene
    times = np.arange(0.013, 40, 0.1)
    velocities = np.array([scene.at(t).velocities_m_per_s for t in times])
    slopes = [(places(scene, t + 1e-6) - places(scene, t)) / 1e-6 for t in times]
    assert np.allclose(velocities, slopes, atol=1e-3)
    assert abs(np.diff([places(scene, t)[0] for t in times])).max() < 9 * 0.1
    assert abs(np.diff(velocities[:, 0])).max() < 2 * 9 * 0.1 / 1.5


def test_each_pilot_meets_the_scene_of_its_own_time_and_the_truth_is_at_their_mean():
    layout = FrameLayout(
        20e6, 50, 4, 2, carrier_hz=1e9, subcarriers=32, pilot_interval_s=2e-3, burst_per_pilot=True
    )
    flight = {"route_m": [[60, -20], [100, 10]], "speed_m_per_s": 500, "phase_deg": 0}
    setting, truths = parse_setting({"snr_db": 150, "target": [flight]}, LinearArray(2), 1, 0), {}
    array = EmulatedArray(setting, layout, 0, truths.__setitem__)
    for offset, burst in downlink_bursts(layout, np.tile([1, 0], (4, 1))):
        array.transmit(offset, burst)
    out = np.empty((layout.frame_samples, 2), np.complex64)
    array.receive(out, len(out))
    for start, time_s in zip(layout.pilot_starts[:4], layout.pilot_times_s):
        tones = layout.waveform.demodulate(out[None, start:])[0]
        place = 60 - 20j + (400 + 300j) * time_s
        step = np.angle(np.vdot(tones[1:], tones[:-1])) % (2 * np.pi)
        assert step / (4 * np.pi * 500e3) * 299_792_458.0 == pytest.approx(abs(place), abs=0.02)
        sine = -np.angle(np.vdot(*tones.T.copy())) / np.pi
        assert sine == pytest.approx(place.imag / abs(place), abs=1e-3)
    place = 60 - 20j + (400 + 300j) * layout.pilot_times_s.mean()
    assert truths[0].objects.tolist() == [pytest.approx([1, place.real, place.imag, 400, 300])]
    assert truths[0].target_ranges_m == pytest.approx([abs(place)])
    assert truths[0].targets_deg == pytest.approx([np.angle(place, deg=True)])
