"""The tracked wideband pilots' beams, worked out here from the array's response."""

from dataclasses import replace

import numpy as np

from jpotdce import Observation, Scheme
from jpotdce.model.prior import Prior
from jpotdce.model.warm_start import COLD
from support import dense_response, gaussian

SCHEME, ANGLES = Scheme("default", 16), np.linspace(-55, 55, 45)


def prior(rows, frames=1):
    """A row is a mover's angle in degrees, SNR in dB, probability and id (zero if tentative)."""
    angles, snr_db, probability, ids = np.reshape(rows, (-1, 4)).T
    places, one = np.c_[np.sin(np.radians(angles)), 40 + 0 * angles, 1 + 0 * angles], 1 + 0 * ids
    covariances = np.tile(np.diag([1e-4, 0.1, 0.1]), (ids.size, 1, 1))
    known = probability, places, covariances, one, snr_db, -one, one < 0, one, ids
    return Prior(0.0, *known, replace(COLD, frames=frames))


def gains(pilots, angles):
    return 16 * np.abs(pilots[0] @ dense_response(16, 0.5, angles).conj()) ** 2


def both_stages(known):
    first = SCHEME.search_pilots(4, True, known)
    band = {"subcarriers_hz": 1e6 * np.arange(16), "carrier_hz": 3e9, "echo_noise_power": 1.0}
    noise = gaussian(np.random.default_rng(0), 4, 16, 16)
    heard = Observation(first, noise, times_s=1e-3 * np.arange(4), **band)
    return first, SCHEME.design_pilots(heard, SCHEME.estimate(heard, None, known, True), 4)


def test_faint_tracks_get_the_gain_that_they_lack_and_bright_ones_stay_out_of_the_nulls():
    rows = [(-30, 8, 1, 1), (10, 30, 1, 2), (40, 9, 0.2, 0), (-8, 9, 0.003, 0)]
    mean = np.mean(
        [gains(each, [-30, 10, 40, -8]) for n in range(8) for each in both_stages(prior(rows, n))],
        0,
    )
    faint, bright, tentative, unlikely = mean
    assert faint > 3 and tentative > 2.5 and 0.4 < bright < 1.5 and unlikely < 1.5


def test_the_search_looks_brightly_at_every_angle_in_turn_where_the_movers_are_faint():
    def beams(snr_db):
        known = (prior([(0, snr_db, 1, 1)], frames) for frames in range(1, 14))
        return np.array([gains(SCHEME.search_pilots(1, True, each), ANGLES) for each in known])

    assert beams(12).max(axis=0)[np.abs(ANGLES) > 10].min() > 3
    assert beams(40).max() < 2 and np.median(beams(40)) > 0.9


def test_the_search_moves_on_though_nothing_has_been_found():
    peaks = {gains(SCHEME.search_pilots(1, True, prior([], n)), ANGLES).argmax() for n in (1, 2, 3)}
    assert len(peaks) == 3
