from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpotdce import FrameLayout, InputError, LinearArray, Observation, Scene, burst_scene, cdl_scene
from jpotdce.model.waveform import correlate, modulate, sequence
from support import dense_response, gaussian


@given(st.integers(2, 1024), st.floats(0.05, 2), st.floats(-89, 89))
def test_response_and_slope_follow_the_convention(antennas, spacing, angle):
    array, step = LinearArray(antennas, spacing), 1e-6
    assert np.allclose(array.response([angle]), dense_response(antennas, spacing, [angle]))
    above, below = (dense_response(antennas, spacing, [angle + s]) for s in (step, -step))
    assert np.allclose(array.response_slope([angle]), (above - below) / (2 * step), atol=1e-5)


def test_a_positive_angle_reaches_element_zero_first():
    # A source on element 0's side: each further element is further away, so its phase lags.
    elements = np.c_[-0.5 * np.arange(4), np.zeros(4)]
    source = 1e7 * np.array([np.sin(np.radians(20)), np.cos(np.radians(20))])
    wave = np.exp(-2j * np.pi * np.linalg.norm(source - elements, axis=1))
    assert np.allclose(LinearArray(4).response([20])[:, 0] * 2, wave / wave[0], atol=1e-5)


def test_snr_is_per_antenna_for_an_isotropic_pilot():
    rng, array = np.random.default_rng(0), LinearArray(64)
    scene = Scene(array, [-20, 30], [1, 2j], [10], [1]).at_snr(7)
    pilots = gaussian(rng, 4000, 64) / 8
    assert np.mean(abs(pilots @ scene.radar_channel.T) ** 2) == pytest.approx(10**0.7, rel=0.05)
    assert np.mean(abs(scene.uplink_channel) ** 2) == pytest.approx(10**0.7)
    noise = scene.observe(pilots, rng).echoes - pilots @ scene.radar_channel.T
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("ratio", [0, 0.25, 0.5, 1])
def test_scenes_have_the_common_ratio(ratio):
    rng, array = np.random.default_rng(1), LinearArray(64)
    for scene in (burst_scene(array, rng, 3, ratio), cdl_scene(array, rng, "C", 3, ratio)):
        targets, paths = set(scene.targets_deg), set(scene.paths_deg)
        assert len(targets & paths) / len(targets | paths) == pytest.approx(ratio, abs=0.03)


@pytest.mark.parametrize("model", "ABCDE")
def test_cdl_clusters_have_twenty_rays_and_a_line_of_sight_has_one(model):
    points, rays = (
        cdl_scene(LinearArray(), np.random.default_rng(0), model, rays=rays)
        for rays in (False, True)
    )
    assert rays.paths_deg.size == 20 * points.paths_deg.size + (model in "DE")
    powers = abs(rays.path_gains) ** 2
    assert (powers.max() > 0.8 * powers.sum()) == (model in "DE")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"echoes": None}, "go together"),
        ({"echoes": np.ones((2, 4))}, "shape"),
        ({"echoes": [[1, np.nan, 1, 1]]}, "NaN"),
        ({"pilots": np.zeros((1, 4))}, "all zero"),
        ({"uplink": np.ones((1, 5))}, "antennas"),
        ({"uplink_pilots": np.ones((2, 2)), "uplink": np.ones((2, 4))}, "orthogonal"),
        ({"echo_noise_power": -1}, "positive"),
        ({"dead_antennas": [0, 1, 2]}, "two live"),
    ],
)
def test_a_bad_observation_names_the_cause(change, cause):
    good = Observation(np.ones((1, 4)), np.ones((1, 4)), np.ones(1), np.ones((1, 4)))
    with pytest.raises(InputError, match=cause):
        replace(good, **change)


def test_correlation_undoes_modulation():
    symbols = gaussian(np.random.default_rng(0), 3, 5)
    assert np.allclose(correlate(modulate(symbols, 32), 32), symbols, atol=1e-6)


def test_no_shift_of_the_sequence_resembles_it():
    likeness = abs(np.correlate(sequence(32), sequence(32), "full")) / 32
    assert np.sort(likeness)[-2] < 0.35


@given(st.integers(0, 2**60), st.sampled_from([250e3, 1e6 / 3, 25e6]))
def test_time_tags_keep_every_sample(sample, rate):
    layout = FrameLayout(rate)
    assert layout.to_sample(*layout.to_time(sample)) == sample


def test_a_frame_too_short_says_what_would_fit():
    with pytest.raises(InputError, match=r"lower the frame rate to 4\.39 Hz"):
        FrameLayout(search_pilots=1024, uplink_pilots=280)
    assert FrameLayout(frame_rate_hz=4.39, search_pilots=1024, uplink_pilots=280).deadline_ms > 0
