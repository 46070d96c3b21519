"""The narrowband default on frames with faults that nobody declares."""

import warnings

import numpy as np
import pytest

from jpotdce import Observation, Scheme
from support import angles, dense_response, gaussian

ANGLES_DEG, FRAMES = np.array([-37.0, 4.0, 29.0]), 8


def estimated(fault, antennas=64, pilots=2, seed=0):
    """Three targets at 15 dB. The warnings must also be Python's."""
    rng, scheme = np.random.default_rng(seed), Scheme(antennas=antennas)
    responses = dense_response(antennas, 0.5, ANGLES_DEG)
    gains = 3.25 * antennas * np.exp(2j * np.pi * rng.random(3))
    sent = scheme.search_pilots(pilots)
    echoes = (sent @ responses.conj() * gains) @ responses.T + gaussian(rng, pilots, antennas)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = scheme.estimate(Observation(sent, fault(echoes, sent, rng), echo_noise_power=1))
    assert [str(each.message) for each in caught] == [each.text for each in estimate.warnings]
    return estimate


def sector_noise(echoes, sent, rng):
    sector = dense_response(64, 0.5, np.linspace(-20, -8, 24))
    return echoes + 6 * gaussian(rng, len(echoes), 24) @ sector.T


FAULTS = {
    "none": (lambda y, sent, rng: y, None, 0.25),
    "leak": (lambda y, sent, rng: y + 3 * sent @ gaussian(rng, 64, 64), "unexplained", 0.25),
    "spike": (lambda y, sent, rng: y + 80 * (np.arange(64) == 9), "unexplained", 0.25),
    "lost pilot": (lambda y, sent, rng: y * (np.arange(4) != 2)[:, None], "lost", 0.25),
    "lost packet": (lambda y, sent, rng: y * (1 - np.eye(4, 64, 20)), "lost", 0.25),
    "noise from a sector": (sector_noise, "incoherent", 3),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_gives_a_warning_and_no_swarm(name):
    fault, kind, most_false = FAULTS[name]
    false = 0
    for seed in range(FRAMES):
        estimate = estimated(fault, pilots=4, seed=seed)
        assert [each.kind for each in estimate.warnings] == [kind] * bool(kind)
        assert np.abs(angles(estimate.targets) - ANGLES_DEG[:, None]).min(axis=1).max() < 0.5
        false += len(estimate.targets) - 3
    assert false <= most_false * FRAMES


def test_a_leak_from_each_transmitter_to_its_receiver_is_not_a_target_in_every_cell():
    estimate = estimated(lambda y, sent, rng: y + 20 * sent, antennas=16, pilots=8)
    assert "crowded" in [each.kind for each in estimate.warnings]
    assert 1 <= len(estimate.targets) <= len(estimate._candidates) <= 3


@pytest.mark.parametrize("diffuse", [0.03, 0.5, 1])
@pytest.mark.parametrize("noise_from", ["statement", "spare pilot", "echoes", "nothing"])
@pytest.mark.parametrize("snr_db", [5, 40])
def test_rich_scattering_leaves_the_uplink_no_worse_than_least_squares(diffuse, noise_from, snr_db):
    rng, scheme, ours, simple = np.random.default_rng(0), Scheme(antennas=32), 0, 0
    symbols = np.ones(1 + (noise_from == "spare pilot"))
    for _ in range(FRAMES):
        path = dense_response(32, 0.5, [rng.uniform(-60, 60)])[:, 0] * 32**0.5
        channel = (1 - diffuse) ** 0.5 * path + diffuse**0.5 * gaussian(rng, 32)
        channel *= 10 ** (snr_db / 20)
        heard = channel + gaussian(rng, symbols.size, 32)
        radar = (scheme.search_pilots(), gaussian(rng, 1, 32)) if noise_from == "echoes" else ()
        stated = 1 if noise_from == "statement" else None
        observation = Observation(*radar or (None, None), symbols, heard, None, stated)
        ours += np.sum(np.abs(scheme.estimate(observation).uplink_channel - channel) ** 2)
        simple += np.sum(np.abs(heard.mean(axis=0) - channel) ** 2)
    assert ours <= 1.01 * simple


@pytest.mark.parametrize("name", ["default", "sd-mlts"])
def test_a_detections_snr_is_its_energy_over_the_noise(name):
    rng, scheme = np.random.default_rng(0), Scheme(name, 16)
    response, sent = dense_response(16, 0.5, [20])[:, 0], scheme.search_pilots(3)
    echoes, uplink = (
        900 * np.outer(sent @ response.conj(), response),
        70 * np.tile(response, (2, 1)),
    )
    noisy = [each + 2 * gaussian(rng, *each.shape) for each in (echoes, uplink)]
    estimate = scheme.estimate(Observation(sent, noisy[0], np.ones(2), noisy[1], 4, 4))
    for found, clean in zip((estimate.targets, estimate.paths), (echoes, uplink)):
        expected_db = 10 * np.log10(np.sum(np.abs(clean) ** 2) / 4)
        assert max(each.snr_db for each in found) == pytest.approx(expected_db, abs=0.5)


def clipped(level):
    def fault(echoes, sent, rng):
        rail = level * echoes.real.std()
        return np.clip(echoes.real, -rail, rail) + 1j * np.clip(echoes.imag, -rail, rail)

    return fault


@pytest.mark.parametrize("level", [0.7, 1.8])
def test_clipping_is_named_and_its_products_are_no_targets(level):
    for seed in range(FRAMES):
        estimate = estimated(clipped(level), pilots=4, seed=seed)
        assert estimate.warnings[0].kind == "clipped"
        assert angles(estimate.targets) == pytest.approx(ANGLES_DEG, abs=0.5)


def test_a_coarse_converter_is_not_taken_for_a_clipping_one():
    for seed in range(FRAMES):
        assert not estimated(lambda y, sent, rng: np.round(y) + 0.5, pilots=4, seed=seed).warnings


def test_a_jammer_comes_with_a_warning():
    def jammed(echoes, sent, rng):
        return echoes + 30 * gaussian(rng, len(echoes), 1) * dense_response(64, 0.5, [-12]).T

    for seed in range(FRAMES):
        assert [each.kind for each in estimated(jammed, 64, 4, seed).warnings] == ["interference"]


@pytest.mark.parametrize("snr_db", [25, 40, 60])
@pytest.mark.parametrize("misfit", ["sloping gains", "a near source", "a second target"])
def test_a_loud_echo_is_split_only_if_it_is_two(misfit, snr_db):
    rng, scheme, along_m = np.random.default_rng(0), Scheme(), (np.arange(64) - 31.5) * 0.06
    wave, true_deg = dense_response(64, 0.5, [20])[:, 0], [20]
    if misfit == "sloping gains":
        wave = wave * np.linspace(0.97, 1.03, 64)
    if misfit == "a near source":
        metres = np.abs(15 * np.exp(1j * np.radians(20)) + 1j * along_m)
        wave = np.exp(-2j * np.pi * metres / 0.12) * 15 / metres / 8
    channel = np.outer(wave, wave.conj())
    if misfit == "a second target":  # a third of a cell away, and 10 dB down
        other, true_deg = dense_response(64, 0.5, [20.65])[:, 0], [20, 20.65]
        channel += 0.3j * np.outer(other, other.conj())
    sent = scheme.search_pilots(2)
    for _ in range(FRAMES // 2):
        echoes = 64 * 10 ** (snr_db / 20) * sent @ channel.T + gaussian(rng, 2, 64)
        estimate = scheme.estimate(Observation(sent, echoes, echo_noise_power=1))
        assert angles(estimate.targets) == pytest.approx(true_deg, abs=0.15)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_crowd_is_not_blamed_on_an_array_whose_user_arrives_unbent():
    rng, scheme = np.random.default_rng(0), Scheme()
    sent, path = scheme.search_pilots(2), 300 * dense_response(64, 0.5, [10]).T
    for _ in range(FRAMES // 2):
        crowd = dense_response(64, 0.5, rng.uniform(-80, 80, 1000))
        echoes = (sent @ crowd.conj() * 30 * gaussian(rng, 1000)) @ crowd.T + gaussian(rng, 2, 64)
        heard = Observation(sent, echoes, np.ones(1), path + gaussian(rng, 1, 64), 1, 1)
        assert scheme.estimate(heard).array_error_db is None
