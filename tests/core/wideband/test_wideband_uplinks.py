"""Uplinks as other receivers give them: packets with offsets, gaps in the band, dense channels."""

import numpy as np
import pytest

from jpotdce import Observation, Scheme
from support import gaussian, phases

BAND = np.r_[1:29, -28:0] * 312.5e3


def channel(paths, antennas=8):
    """A path is (angle in degrees, delay in seconds, gain)."""
    angles, delays, gains = np.array(paths, complex).T
    by_antenna = np.exp(-1j * np.pi * np.outer(np.sin(np.radians(angles.real)), range(antennas)))
    return np.exp(-2j * np.pi * np.outer(BAND, delays)) * gains @ by_antenna


def uplink(symbols, heard, noise=None):
    observation = Observation(None, None, symbols, heard, None, noise, subcarriers_hz=BAND)
    return Scheme("default", heard.shape[2]).estimate(observation)


def test_packets_with_offsets_of_their_own_give_the_first_ones_paths():
    rng, truth = np.random.default_rng(4), channel([(-20, 1e-7, 3), (35, 4e-7, 1.5j)])
    late = np.exp(-2j * np.pi * np.outer(np.r_[0, rng.uniform(-3e-7, 3e-7, 5)], BAND))
    heard = truth * (late * np.r_[1, phases(rng, 5)][:, None])[:, :, None]
    estimate = uplink(np.ones(6), heard + gaussian(rng, *heard.shape))
    assert [each.delay_s for each in estimate.paths] == pytest.approx([1e-7, 4e-7], abs=3e-9)
    assert [each.kind for each in estimate.warnings] == ["packets"]
    assert estimate.uplink_noise_power == pytest.approx(1, rel=0.1)
    for level in (0.03, 0.3, 3):
        assert not uplink(np.ones(6), level * truth + gaussian(rng, *heard.shape)).warnings


def test_a_long_band_with_gaps_gives_its_channel_without_a_noise_power():
    rng, band = np.random.default_rng(8), np.r_[2:100, -99:-1] * 312.5e3
    truth = np.exp(-2j * np.pi * np.outer(band, rng.exponential(5e-8, 40))) @ gaussian(rng, 40, 4)
    heard = (truth + gaussian(rng, *truth.shape))[None]
    estimate = Scheme("default", 4).estimate(
        Observation(None, None, [1], heard, subcarriers_hz=band)
    )
    assert np.mean(np.abs(estimate.uplink_channel - truth) ** 2) < 0.15
    assert estimate.uplink_noise_power == pytest.approx(1, rel=0.15)


def test_users_whose_offsets_differ_keep_their_own_paths():
    rng, symbols = np.random.default_rng(5), np.array([[1, 1], [1, -1]])
    users = np.array([channel([(-20, 1e-7, 9), (35, 4e-7, 5j)]), channel([(5, 7e-7, 6)])])
    heard = np.tensordot(symbols * np.exp([[0, 0], [0.4j, -0.3j]]), users, 1)
    estimate = uplink(symbols, heard + gaussian(rng, *heard.shape), 1.0)
    assert [(each.user, round(each.angle_deg)) for each in estimate.paths] == [
        (0, -20),
        (0, 35),
        (1, 5),
    ]
    assert [each.kind for each in estimate.warnings] == ["crosstalk"]


@pytest.mark.parametrize(("snr_db", "stated"), [(0, True), (15, False), (30, True), (30, False)])
def test_a_dense_channel_on_skewed_antennas_is_near_the_wiener_filter_that_knows_it(snr_db, stated):
    rng, noise, errors = np.random.default_rng(6), 10 ** (-snr_db / 10), np.zeros(2)
    for _ in range(6):
        lags = rng.uniform(0, 5e-8, 4)[:, None, None] + 2e-7
        apart = -2j * np.pi * (BAND[:, None] - BAND)
        priors = np.exp(apart * lags) / (1 - apart * 6e-8)
        roots = np.linalg.cholesky(priors + 1e-12 * np.eye(BAND.size))
        truth = roots @ gaussian(rng, 4, BAND.size, 1)
        heard = truth + np.sqrt(noise) * gaussian(rng, *truth.shape)
        best = priors @ np.linalg.solve(priors + noise * np.eye(BAND.size), heard)
        ours = uplink([1], heard.T, noise if stated else None).uplink_channel
        errors += [np.sum(np.abs(each - truth.T) ** 2) for each in (ours, best.T)]
    assert errors[0] < min(1.5 * errors[1], 0.6 * noise * 6 * truth.size)
