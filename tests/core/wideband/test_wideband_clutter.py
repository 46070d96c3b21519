"""Clutter that is no few points, and other radars' habits, on frames built from path lengths."""

import numpy as np
import pytest

from jpotdce import Observation, Scheme
from support import gaussian
from wideband_radar import LIGHT, Radar, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# Its cells are 0.25 in sine, 0.62 m and 0.98 m/s.
RADAR = Radar(times_s=np.arange(32) * 2e-4, antennas=8)


def tally(radar, heard, targets, gates=(8, 0.3, 0.5)):
    """Return the share of the targets that was found, and how many others were reported."""
    places = table(radar.estimate(heard))[0]
    found = np.all(np.abs(np.array(targets)[:, None, :3] - places) < gates, axis=2).any(axis=1)
    return found.mean(), len(places) - found.sum()


@pytest.mark.parametrize(
    ("speed", "spread", "snr_db", "most_false"), [(4, 1.2, 23, 4), (0, 0.2, 30, 1.5)]
)
def test_rain_and_grass_are_background_and_hide_nothing_at_other_speeds(
    speed, spread, snr_db, most_false
):
    targets, scores = [(20, 6.0, -9.0, 22), (-30, 25.0, speed, 22), (5, 9.0, speed, 48)], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        drops = rng.uniform([-80, 1, 0, 0], [80, 14, 0, 0], (250, 4))
        drops[:, 2] = rng.normal(speed, spread, 250)
        drops[:, 3] = snr_db + 10 * np.log10(rng.exponential(size=250))
        scores.append(tally(RADAR, RADAR.hear([*targets, *drops], seed), targets))
    found, false = np.mean(scores, axis=0)
    assert found > 0.9 and false < most_false


def test_a_transient_at_the_start_of_each_ramp_hides_no_slow_target():
    targets = [(20, 6.0, 1.0, 24), (-30, 20.0, -1.2, 24), (40, 14.0, 0.0, 24)]
    for seed in range(3):
        rng = np.random.default_rng(seed)
        transient = 40 * np.exp(-np.arange(48) / 2)[:, None] * gaussian(rng, 8)
        heard = RADAR.hear(targets, seed) + transient * (1 + 0.1 * gaussian(rng, 32, 1, 1))
        assert tally(RADAR, heard, targets) == (1, 0)


def test_a_loud_still_reflector_stays_where_it_is_when_something_creeps_beside_it():
    radar = Radar(60e9, np.arange(-16, 16) * 1.5e8, np.arange(48) * 8e-4, antennas=2)
    band, reflector = np.linspace(-1, 1, 32)[:, None] ** np.arange(4), (10, 0.40, 0, 62)
    others = [(-25, 0.03, 0, 80), (-15, 0.62, 0, 58), (25, 0.35, 0.02, 38)]
    for seed in range(10):
        rng = np.random.default_rng(seed)
        echoes = (radar.echoes([each], rng) for each in (reflector, *others))
        heard = sum(each * np.exp(0.15 * band @ gaussian(rng, 4, 2)) for each in echoes)
        heard = heard + gaussian(rng, *heard.shape)
        assert tally(radar, heard, [reflector], (15, 0.015, 0.01))[0] == 1


def test_still_reflectors_that_a_loud_leak_hides_are_fitted_before_a_background_swallows_them():
    """Each echo has an uneven response. With no second search beside the leak, 5 are found."""
    radar = Radar(60e9, np.arange(-16, 16) * 1.5e8, np.arange(48) * 8e-4, antennas=2)
    band, reflector = np.linspace(-1, 1, 32)[:, None] ** np.arange(4), (10, 0.30, 0, 60)
    others = [(-25, 0.03, 0, 84), (-15, 0.5, 0, 58), (30, 0.8, 0, 45), (25, 0.25, 0.015, 38)]
    found = 0
    for seed in range(14):
        rng = np.random.default_rng(seed)
        echoes = (radar.echoes([each], rng) for each in (reflector, *others))
        heard = sum(each * np.exp(0.1 * band @ gaussian(rng, 4, 2)) for each in echoes)
        heard = heard + gaussian(rng, *heard.shape)
        found += tally(radar, heard, [reflector], (15, 0.015, 0.01))[0]
    assert found >= 9


def test_transmitters_that_send_at_once_are_told_apart_by_their_doppler_shifts():
    carrier_hz, band, times = 77e9, np.arange(-24, 24) * 6e6, np.arange(32) * 1e-4
    pilots = np.exp(2j * np.pi * np.outer(np.arange(32), np.arange(4)) / 8) / 2
    truth = np.array([[20, 7.0, 1.6, 4], [-35, 12.0, -2.9, 0.4]])
    along = np.add.outer(np.arange(4) * 2, np.arange(4) / 2) * LIGHT / carrier_hz
    heard = gaussian(np.random.default_rng(0), 32, 48, 4)
    for angle_deg, range_m, rate, amplitude in truth:
        way = 2 * (range_m + rate * (times - times.mean()))
        lengths = np.add.outer(way, along * np.sin(np.radians(angle_deg)))
        waves = np.exp(-2j * np.pi * np.multiply.outer(lengths, carrier_hz + band) / LIGHT)
        heard += amplitude * np.einsum("pn,pnmf->pfm", pilots, waves)
    frame = Observation(pilots, heard, times_s=times, subcarriers_hz=band, carrier_hz=carrier_hz)
    places = table(Scheme("default", 4, transmitters_wavelengths=[0, 2, 4, 6]).estimate(frame))[0]
    assert np.allclose(places, truth[::-1, :3], atol=[0.5, 0.05, 0.05])


def test_a_leak_whose_phase_wanders_gives_no_slow_targets():
    false = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        wander = np.exp(0.004j * np.cumsum(rng.standard_normal((32, 1, 8)), axis=0))
        heard = RADAR.hear([(10, 14.0, 5.0, 30)], seed) + 200 * gaussian(rng, 8) * wander
        places = table(RADAR.estimate(heard))[0]
        false += np.count_nonzero((places[:, 1] < 1) & (np.abs(places[:, 2]) > 0.5))
    assert false == 0
