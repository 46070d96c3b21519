"""Frames as other radars give them, from path lengths, with faults that nobody declares."""

from dataclasses import replace

import numpy as np
import pytest

from jpotdce import InputError, Observation, Scheme
from support import gaussian, phases
from wideband_radar import Radar, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_just(estimate, targets, sigmas=4):
    places, stds = table(estimate)
    assert len(places) == len(targets)
    assert np.all(np.abs(places - np.array(sorted(targets))[:, :3]) < sigmas * stds)
    assert np.all(stds < [2, 0.2, 0.2])


THREE = [(-35, 6.0, 4.1, 60), (10, 14.3, -7.7, 42), (50, 22.9, 1.9, 27)]
PAIRS = (np.arange(12)[:, None] * 1e-3 + [0, 5e-5]).ravel()
SHUFFLED = np.random.default_rng(0).permutation(np.arange(-30, 30))


@pytest.mark.parametrize(
    ("radar", "targets"),
    [
        pytest.param(Radar(), THREE, id="plain"),
        pytest.param(Radar(band_hz=SHUFFLED[:40] * 5e6), THREE, id="any order, with gaps"),
        pytest.param(Radar(band_hz=SHUFFLED * 4e6 + 1e6 * np.sin(SHUFFLED)), THREE, id="uneven"),
        pytest.param(Radar(band_hz=np.r_[:20, 70:90] * 5e6), THREE, id="two bands"),
        pytest.param(Radar(senders=(0.0, 2.0), times_s=np.arange(48) * 1e-4), THREE, id="MIMO"),
        pytest.param(Radar(band_hz=np.r_[1:70, -70:0] * 2e6), THREE, id="a long band"),
        pytest.param(Radar(times_s=np.r_[:60, 62:140] * 5e-5), THREE, id="many pilots"),
        pytest.param(Radar(senders=(-7.3,)), THREE, id="a transmitter apart"),
        pytest.param(Radar(times_s=np.r_[:8, 20:28, 40:48] * 2e-4), THREE, id="pauses"),
        pytest.param(Radar(times_s=1.7e3 + np.arange(24) * 2e-4), THREE, id="a clock that has run"),
        pytest.param(
            Radar(77e9, np.arange(64) * 62.5e6, np.arange(24) * 1e-4),
            [(50, 1.2, 3.0, 45), (-20, 2.0, -6.0, 25)],
            id="offsets from 0 to 4 GHz",
        ),
        pytest.param(Radar(5.2e9, times_s=PAIRS), [(20, 9, 3.0, 40)], id="pairs"),
        pytest.param(
            Radar(5.2e9, times_s=PAIRS), [(20, 9, 33.0, 40)], id="pairs, past their alias"
        ),
        pytest.param(
            Radar(77e9, np.arange(-32, 32) * 15e6, np.arange(64) * 1e-4),
            [(15, 5.0, 14.0, 50)],
            id="a car past the unambiguous speed",
        ),
        pytest.param(
            Radar(77e9, np.arange(-32, 32) * 60e6, np.arange(96) * 1e-4),
            [(15, 1.5, 9.0, 50)],
            id="a walk of two cells and more",
        ),
    ],
)
def test_truthful_input_gives_the_truth(radar, targets):
    estimate = radar.estimate(radar.hear(targets))
    assert_just(estimate, targets)
    assert not estimate.warnings
    assert estimate.time_s == pytest.approx(radar.times_s.mean())
    assert sorted(each.snr_db for each in estimate.targets) == pytest.approx(
        sorted(each[3] for each in targets), abs=1.5
    )


def test_missing_samples_may_hold_anything():
    radar, valid = Radar(), np.random.default_rng(1).random((24, 48, 1)) > 0.3
    heard = radar.hear(THREE)
    estimate = radar.estimate(np.where(valid, heard, np.nan), valid=valid)
    assert_just(estimate, THREE)
    assert estimate.targets == radar.estimate(heard * valid).targets


def test_an_unplugged_antenna_is_learnt_from_the_echoes_and_still_reported():
    radar, rng = Radar(antennas=6), np.random.default_rng(7)
    estimate = radar.estimate(
        radar.echoes(THREE, rng) * [1, 1, 0, 1, 1, 1] + gaussian(rng, 24, 48, 6)
    )
    places, stds = table(estimate)
    assert np.allclose(places, np.array(THREE)[:, :3], atol=[1, 0.05, 0.1])
    assert estimate.array_error_db == pytest.approx(10 * np.log10(1 / 4.5), abs=1)
    assert np.all(stds[:, 0] > 1)  # the echoes cannot tell the response's slope from their angles


def by_delay(radar, cells):
    return np.exp(-2j * np.pi * np.outer(radar.band_hz, cells) / np.ptp(radar.band_hz))


def steering(radar, rng):
    return np.exp(1j * np.pi * rng.uniform(-1, 1) * np.arange(radar.antennas))


def ragged_chains(heard, radar, rng):
    skew = by_delay(radar, 0.05 * rng.standard_normal(radar.antennas))
    return heard * skew * (1 + 0.08 * gaussian(rng, radar.antennas))


def band_filter(heard, radar, rng):
    edge = rng.uniform(1.6, 2.2) * radar.band_hz / np.ptp(radar.band_hz)
    return heard / (1 + 1j * edge[:, None] ** 5)


def clipping(heard, radar, rng):
    limit = 1.2 * np.sqrt(np.mean(np.abs(heard) ** 2))
    return np.clip(heard.real, -limit, limit) + 1j * np.clip(heard.imag, -limit, limit)


def timing_jitter(heard, radar, rng):
    return heard * by_delay(radar, 0.04 * rng.standard_normal(len(heard))).T[:, :, None]


def gain_step(heard, radar, rng):
    return heard * np.where(np.arange(len(heard)) > rng.integers(len(heard)), 1.3, 1)[:, None, None]


def iq_image(heard, radar, rng):
    return heard + 0.03 * gaussian(rng, radar.antennas) * heard.conj()


def drifting_leak(heard, radar, rng):
    drift = np.exp(0.003j * np.outer(np.arange(len(heard)), rng.standard_normal(radar.antennas)))
    shape = by_delay(radar, rng.uniform(-0.2, 0.4, radar.antennas))
    return heard + 300 * shape * (drift * gaussian(rng, radar.antennas))[:, None]


def jammer(heard, radar, rng):
    return heard + 15 * gaussian(rng, *heard.shape[:2], 1) * steering(radar, rng)


def unlocked_tone(heard, radar, rng):
    tone = by_delay(radar, [rng.uniform(5, 40)]) * gaussian(rng, radar.antennas)
    return heard + 4 * phases(rng, len(heard), 1, 1) * tone


def rain(heard, radar, rng):
    rates = rng.uniform(-6, 6) + 0.4 * rng.standard_normal(8)
    slow = np.exp(2j * np.pi * np.outer(np.arange(len(heard)), rates) / len(heard))
    return heard + np.tensordot(slow, gaussian(rng, 8, *heard.shape[1:]), 1)


def spur(heard, radar, rng):
    hit = np.arange(heard.shape[1]) == rng.integers(heard.shape[1])
    return heard + 80 * hit[:, None] * phases(rng, len(heard), 1, 1) * steering(radar, rng)


def collisions(heard, radar, rng):
    return heard + 30 * gaussian(rng, *heard.shape) * (rng.random((len(heard), 1, 1)) < 0.15)


def spikes(heard, radar, rng):
    return heard + 200 * gaussian(rng, *heard.shape) * (rng.random(heard.shape) < 0.01)


def dropouts(heard, radar, rng):
    return heard * (rng.random((len(heard), 1, radar.antennas)) > 0.1)


# In the order in which a signal meets them.
FAULTS = [timing_jitter, band_filter, ragged_chains, gain_step, clipping, iq_image, drifting_leak]
FAULTS += [jammer, unlocked_tone, rain, spur, collisions, spikes, dropouts]


@pytest.mark.parametrize("at_once", [1, 3])
def test_faults_cost_few_targets_and_make_few(at_once):
    radar, cell, found, false = Radar(antennas=6), np.array([0.33, 0.62, 1.3]), [], []
    for seed in range(2 * len(FAULTS)):
        rng = np.random.default_rng([at_once, seed])
        truth = rng.uniform([-50, 3, -12, 0], [50, 27, 12, 0], (4, 4))
        truth[:, 3] = 55, 40, 28, 24
        heard, others = radar.hear(truth, seed), rng.permutation(len(FAULTS))[: at_once - 1]
        for index in sorted({seed % len(FAULTS), *others}):
            heard = FAULTS[index](heard, radar, rng)
        places = table(radar.estimate(heard, echo_noise_power=1.0 if seed % 2 else None))[0]
        places = places[places[:, 1] % 29 > 1]  # the leak is an echo too
        for each in (truth, places):
            each[:, 0] = np.sin(np.radians(each[:, 0]))
        found.append(np.all(np.abs(truth[:, None, :3] - places) < cell / 2, 2).any(axis=1).sum())
        false.append(len(places) - found[-1])
    assert np.mean(found) / 4 > (0.95 if at_once == 1 else 0.88)
    assert np.mean(false) < 0.4 and max(false) < 4


@pytest.mark.parametrize("leak", [0, 30, 3000])
def test_still_reflectors_on_two_antennas_are_in_every_frame(leak):
    """They are uneven between the antennas, and one is extended. Dense clutter lies beyond."""
    radar, rng = Radar(60e9, np.arange(-32, 32) * 6e7, antennas=2), np.random.default_rng(2)
    near = [(20, 0.30, 0, 50), (22, 0.32, 0, 42), (-30, 0.62, 0, 28)]
    clutter = rng.uniform([-80, 1.3, 0, 35], [80, 2.1, 0, 45], (150, 4))
    still = radar.echoes([*near, *clutter], rng) * [1, 0.7]
    still = still + leak * by_delay(radar, [0.1, 0.7]) * [1, 0.5j]
    for _ in range(8):
        heard = still * np.exp(0.002j * rng.standard_normal((24, 1, 1))) + gaussian(rng, 24, 64, 2)
        places = table(radar.estimate(heard))[0]
        for reflector in near[::2]:
            assert np.all(np.abs(places - reflector[:3]) < [12, 0.02, 0.1], axis=1).any()
        assert np.all(np.abs(places[:, 2]) < 0.2)


def warned(radar, heard, words):
    with pytest.warns(UserWarning, match=words):
        estimate = radar.estimate(heard)
    return estimate, [each.kind for each in estimate.warnings]


def test_real_samples_are_named_and_give_no_images():
    radar, targets = Radar(), [(-35, 6.0, 4.1, 50), (10, 11.3, -7.7, 35)]
    estimate, kinds = warned(radar, radar.hear(targets).real, "real-valued")
    assert kinds == ["real"]
    assert_just(estimate, targets)


def test_a_frame_that_fills_the_limit_is_named():
    radar, rng = Radar(times_s=np.arange(48) * 1e-4), np.random.default_rng(3)
    crowd = rng.uniform([-60, 1, -30, 35], [60, 29, 30, 45], (130, 4))
    estimate, kinds = warned(radar, radar.hear(crowd), "more than the 96")
    assert kinds == ["crowded"] and len(estimate.targets) > 80


@pytest.mark.parametrize("rate", [0.0, 4.1])
def test_receivers_that_fit_no_direction_are_named_and_still_give_the_range(rate):
    radar = Radar(antennas=6)
    heard = radar.hear([(-35, 6.0, rate, 50)]) * np.exp(1j * np.array([0, 2.5, 1, -2, -1.5, 2]))
    estimate, kinds = warned(radar, heard, "fit no direction")
    ((_, range_m, speed),), ((std_deg, _, _),) = table(estimate)
    assert kinds == ["array"] and std_deg > 20
    assert (range_m, speed) == pytest.approx((6, rate), abs=0.1)


@pytest.mark.parametrize("signs", [(1, 1, -1, -1), (1, -1, -1, 1), (1, 1, 1, -1), (1, -1, 1, 1)])
@pytest.mark.parametrize("senders", [(0.0,), (0.0, 2.0)])
def test_receivers_in_antiphase_are_named(signs, senders):
    radar = Radar(senders=senders, times_s=np.arange(24 * len(senders)) * 2e-4 / len(senders))
    for seed in range(3):
        targets = np.random.default_rng(seed).normal(THREE, [10, 1, 1, 0])
        estimate, kinds = warned(radar, radar.hear(targets, seed) * signs, "polarity")
        assert kinds == ["array"] and np.all(table(estimate)[1][:, 0] > 20)


@pytest.mark.parametrize(("targets", "radians"), [(THREE, 10.0), (THREE[:1], 10.0)])
def test_a_phase_of_its_own_on_each_frequency_step_is_named(targets, radians):
    radar = Radar()
    for seed in range(3):
        steps = np.exp(1j * np.random.default_rng(seed).normal(0, radians, (48, 1)))
        estimate, kinds = warned(radar, radar.hear(targets, seed) * steps, "frequency step")
        assert "band" in kinds and np.all(table(estimate)[1][:, 1] > 5)


def test_milder_phases_on_the_frequency_steps_are_learnt_from_the_echoes():
    radar, steps = Radar(), np.exp(1j * np.random.default_rng(0).normal(0, 0.8, (48, 1)))
    places = table(radar.estimate(radar.hear(THREE) * steps))[0]
    assert np.allclose(places, np.array(THREE)[:, :3], atol=[2, 0.2, 0.1])


def test_real_pairs_at_one_range_or_one_angle_are_not_taken_for_such_faults():
    radar = Radar()
    for seed in range(15):
        rng = np.random.default_rng(seed)
        leads = rng.uniform([-50, 3, -12, 45], [0, 20, 12, 50], (2, 4))
        aside = [rng.uniform(35, 50), 0, 0, 0] if seed % 2 else [0, rng.uniform(1, 8), 0, 0]
        assert not radar.estimate(radar.hear([*leads, *(leads + aside)], seed)).warnings


def test_pilots_with_a_phase_of_their_own_are_named():
    radar = Radar()
    heard = radar.hear([(-35, 6.0, 0, 50)]) * phases(np.random.default_rng(0), 24, 1, 1)
    estimate, kinds = warned(radar, heard, "phase of its own")
    assert kinds == ["incoherent"] and len(estimate.targets) < 2


def test_pilots_must_suit_the_transmitters():
    radar = replace(Radar(), senders=(0.0, 2.0))
    heard = Observation(radar.pilots, radar.hear(THREE), subcarriers_hz=radar.band_hz)
    with pytest.raises(InputError, match=r"2 weights each.*transmitters_wavelengths"):
        Scheme("default", 4).estimate(heard)
    with pytest.raises(InputError, match="for the default"):
        Scheme("jdrp", 4, transmitters_wavelengths=[0, 2])


@pytest.mark.parametrize("rate", [0.0, 1.5])
@pytest.mark.parametrize("antennas, senders", [(4, (0, 2.0)), (8, (0.0,))], ids=["in turns", "one"])
def test_two_equal_echoes_a_cell_apart_are_both_found_whatever_their_phases(
    antennas, senders, rate
):
    times_s = np.arange(24 * len(senders)) * 7e-5
    radar = Radar(77e9, np.arange(-24, 24) * 1e7, times_s, antennas, senders)
    for seed in range(6):
        found = table(radar.estimate(radar.hear([(-8, 5, rate, 34), (8, 5, rate, 34)], seed)))[0]
        assert found.shape == (2, 3)
        assert np.all(np.abs(found - [(-8, 5, rate), (8, 5, rate)]) < (2, 0.1, 0.2))
