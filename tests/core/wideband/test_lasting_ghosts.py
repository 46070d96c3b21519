"""Faults that come back in every frame, which a tracker must not add up to an object."""

import numpy as np
import pytest

from jpotdce import Observation, Scheme, Tracker
from support import gaussian
from wideband_radar import Radar, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RADAR = Radar(times_s=np.arange(32) * 2e-4)
FRAME_S = 0.05


def tracks_after(frames, fault, snr_db=50):
    """Follow one walker, whose echoes `fault(echoes, rng)` spoils, and return all tracks ever."""
    scheme, tracks = Scheme("default", 4, transmitters_wavelengths=[0]), {}
    tracker, band = Tracker(scheme), {"subcarriers_hz": RADAR.band_hz, "carrier_hz": 24e9}
    for number in range(frames):
        rng, times_s = np.random.default_rng(number), number * FRAME_S + RADAR.times_s
        echoes = RADAR.echoes([(20, 8 + 3 * number * FRAME_S, 3, snr_db)], rng)
        heard = fault(echoes, rng) + gaussian(rng, *echoes.shape)
        frame = Observation(RADAR.pilots, heard, echo_noise_power=1, times_s=times_s, **band)
        estimate = scheme.estimate(frame, prior=tracker.predict(times_s.mean()))
        tracks |= {each.id: each for each in tracker.update(estimate)}
    return list(tracks.values())


def test_the_speckle_of_still_clutter_makes_no_tracks():
    """A stored leak leaves such errors: at all ranges, from one direction, and never changing."""
    ghosts = 0
    for seed in range(6):
        rng = np.random.default_rng([seed, 1])
        speckle = 2 * gaussian(rng, 48, 1) * np.exp(1j * rng.uniform(-3, 3) * np.arange(4))
        tracks = tracks_after(10, lambda echoes, _, speckle=speckle: echoes + speckle)
        assert any(abs(each.range_rate_m_per_s - 3) < 0.2 for each in tracks)
        ghosts += len(tracks) - 1
    assert ghosts == 0


@pytest.mark.parametrize(
    "errors",
    [
        1 + 0.015 * np.exp(-2j * np.pi * 3.3 * np.arange(48) / 48)[:, None],
        1 + 0.015 * np.exp(2j * np.pi * np.arange(4) / 2),
    ],
    ids=["over the band", "over the antennas"],
)
def test_what_a_calibration_leaves_gives_a_loud_echo_no_companion(errors):
    def real_receivers(echoes, rng):
        return echoes * errors + 3 * gaussian(rng, 32, 1, 1) * np.exp(1j * np.arange(4) ** 2)

    assert len(tracks_after(8, real_receivers, snr_db=54)) == 1


def test_on_ideal_receivers_so_faint_a_companion_is_a_target():
    heard = RADAR.hear([(20, 8.0, 3, 56), (20, 10.0, 3, 19)])
    assert sorted(table(RADAR.estimate(heard))[0][:, 1]) == pytest.approx([8, 10], abs=0.1)
