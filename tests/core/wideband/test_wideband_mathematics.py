"""The wideband model, fit, search and bound against formulas written out here."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jpotdce import InputError, LinearArray, Observation, Scene, Scheme, fisher_matrix, wideband_crb
from jpotdce.inference.wideband.background import Background
from jpotdce.inference.wideband.cube import radar_cube
from jpotdce.inference.wideband.fit import Fitter
from jpotdce.inference.wideband.scatterers import Scatterers
from jpotdce.inference.wideband.search import matched_power
from support import gaussian

LIGHT, CARRIER = 299_792_458.0, 3e9
BAND, TIMES = (np.arange(6) - 2) * 1e6, np.array([0, 1, 2, 3, 9, 10, 11]) * 1e-3


def echo(pilots, angle_deg, range_m, rate, gain):
    """The equation in the manual, sample by sample."""
    antennas = pilots.shape[1]
    a = np.exp(-1j * np.pi * np.arange(antennas) * np.sin(np.radians(angle_deg))) / antennas**0.5
    return np.array(
        [
            [
                gain
                * a
                * np.vdot(a, pilot)
                * np.exp(-4j * np.pi * (f * range_m + CARRIER * rate * t) / LIGHT)
                for f in BAND
            ]
            for pilot, t in zip(pilots, TIMES)
        ]
    )


def test_a_scene_follows_the_equation():
    rng, array = np.random.default_rng(0), LinearArray(4)
    pilots = gaussian(rng, 7, 4)
    scene = Scene(array, [25], [1e6j], [-40], [2e6], subcarriers_hz=BAND, carrier_hz=CARRIER)
    scene = replace(
        scene, target_ranges_m=[9e4], target_range_rates_m_per_s=[7], path_delays_s=[2e-7]
    )
    heard = scene.observe(pilots, rng, times_s=TIMES)
    assert np.allclose(heard.echoes, echo(pilots, 25, 9e4, 7, 1e6j), atol=20)
    uplink = 2e6 * np.outer(np.exp(-2j * np.pi * BAND * 2e-7), array.response(-40))
    assert np.allclose(heard.uplink[0], uplink, atol=20)
    met = scene.later(TIMES[-1]).radar_channel @ pilots[-1]
    assert np.allclose(heard.echoes[-1], met, atol=20)


def test_a_near_target_follows_its_path_lengths():
    array, wavelength = LinearArray(8), LIGHT / CARRIER
    scene = Scene(array, [30], [1], target_ranges_m=[1.5], carrier_hz=CARRIER)
    elements = (3.5 - np.arange(8)) * wavelength / 2  # element 0 is toward positive angles
    lengths = np.hypot(1.5 * np.cos(np.pi / 6), 1.5 * np.sin(np.pi / 6) - elements)
    one_way = np.exp(-2j * np.pi * (lengths - 1.5) / wavelength) * 1.5 / lengths
    assert np.allclose(scene.radar_channel, np.outer(one_way, one_way[::-1]) / 8)


def test_the_bound_equals_finite_differences():
    pilots = gaussian(np.random.default_rng(1), 7, 4)
    truth = np.array([[10, 40, 3, 2, 1], [24, 55, -4, -1, 3.0]])

    def samples(flat):
        rows = flat.reshape(2, 5)
        return sum(echo(pilots, *row[:3], complex(*row[3:])) for row in rows).ravel()

    flat = truth.ravel()
    slopes = np.array([(samples(flat + s) - samples(flat - s)) / 2e-5 for s in 1e-5 * np.eye(10)])
    expected = np.linalg.inv(2 / 0.3 * (slopes.conj() @ slopes.T).real).diagonal().reshape(2, 5)
    scene = Scene(LinearArray(4), truth[:, 0], truth[:, 3:] @ [1, 1j], carrier_hz=CARRIER)
    scene = replace(scene, target_ranges_m=truth[:, 1], target_range_rates_m_per_s=truth[:, 2])
    wide = replace(scene, subcarriers_hz=BAND)
    assert np.allclose(wideband_crb(wide, pilots, TIMES, 0.3), expected[:, :3], rtol=1e-4)
    assert np.array_equal(np.isinf(wideband_crb(wide, pilots)[0]), [False, False, True])
    assert np.array_equal(np.isinf(wideband_crb(scene, pilots, TIMES)[0]), [False, True, False])
    with pytest.raises(InputError, match="wideband_crb"):
        fisher_matrix(wide, pilots)


def random_cube(seed, steady=False, times=TIMES, dead=(1,)):
    rng = np.random.default_rng(seed)
    pilots = np.repeat(gaussian(rng, 2, 5), [4, 3], axis=0) if steady else gaussian(rng, 7, 5)
    band = {"times_s": times, "subcarriers_hz": BAND, "carrier_hz": CARRIER}
    observation = Observation(pilots, gaussian(rng, 7, 6, 5), dead_antennas=dead, **band)
    return rng, radar_cube(observation, LinearArray(5), 4)


def dense_explained(cube, background, places):
    """Least squares on written-out columns, with a gain for each scatterer and stage."""
    columns = []
    for angle, delay, rate, detour in places:
        ramp = np.exp(-2j * np.pi * np.arange(5) / 5 * np.array([[angle], [angle + detour]]))
        slow = cube.pilots @ ramp[1].conj() * np.exp(-2j * np.pi * rate * cube.times)
        rest = np.outer(np.exp(-2j * np.pi * np.arange(6) / 6 * delay), ramp[0] * cube.live)
        columns += [np.multiply.outer(slow * own, rest) for own in cube.in_stage]
    model = np.array([background.whiten(cube, each).ravel() for each in columns]).T
    heard = background.whiten(cube, cube.samples).ravel()
    return np.linalg.norm(model @ np.linalg.lstsq(model, heard, rcond=None)[0]) ** 2


@pytest.mark.parametrize(("steady", "clutter"), [(False, (1.0, 1.0)), (True, (30.0, 4.0))])
def test_the_fit_and_its_gradient_equal_dense_least_squares(steady, clutter):
    rng, cube = random_cube(2, steady)
    background, places = Background(1e-6, np.inf, clutter), rng.uniform(-2, 2, (3, 4))
    fit = Fitter(cube, background).solve(Scatterers(places, np.zeros(3, bool)))
    assert fit.explained == pytest.approx(dense_explained(cube, background, places))
    steps = 1e-6 * np.eye(12).reshape(12, 4, 3).transpose(0, 2, 1)
    higher, lower = (
        np.array([dense_explained(cube, background, places + sign * s) for s in steps])
        for sign in (1, -1)
    )
    assert np.allclose(fit.gradient, (higher - lower) / 2e-6, rtol=1e-4, atol=1e-5 * fit.explained)


@pytest.mark.parametrize(
    ("steady", "clutter", "times"),
    [(False, (1.0, 1.0), TIMES), (True, (30.0, 4.0), TIMES), (False, (1.0, 1.0), TIMES**1.2)],
)
def test_the_search_equals_a_dense_fit_at_its_grid_points(steady, clutter, times):
    rng, cube = random_cube(3, steady, times)
    background = Background(0.5, np.inf, clutter)
    spectrum = matched_power(cube, background, cube.samples)
    for rate, angle, delay in rng.integers(spectrum.shape, size=(6, 3)):
        place = [angle / 2, delay / 2, np.fft.fftfreq(len(spectrum))[rate] * cube.rate_cells, 0]
        expected = dense_explained(cube, background, [place])
        assert spectrum[rate, angle, delay] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"times_s": TIMES[:3]}, "one time for each of 7 pilots"),
        ({"times_s": TIMES[::-1]}, "backwards"),
        ({"times_s": TIMES * np.nan}, "times_s holds NaN"),
        ({"subcarriers_hz": np.fft.fftfreq(6, 1e-6)}, "evenly spaced"),
        ({"subcarriers_hz": BAND + CARRIER}, "offsets from the carrier"),
        ({"subcarriers_hz": BAND[:5]}, r"shape \(pilots, 5, antennas\)"),
        ({"subcarriers_hz": None}, "must come with subcarriers_hz"),
        ({"subcarriers_hz": np.arange(5000)}, "number of subcarriers"),
        ({"carrier_hz": 0}, "carrier_hz must be positive"),
    ],
)
def test_a_bad_band_or_bad_times_are_named(changes, said):
    good = {"times_s": TIMES, "subcarriers_hz": BAND, "carrier_hz": CARRIER}
    with pytest.raises(InputError, match=said):
        Observation(np.ones((7, 4)), np.ones((7, 6, 4)), **good | changes)


def test_times_follow_their_pilots():
    rng, scene = np.random.default_rng(0), Scene(LinearArray(4), subcarriers_hz=BAND)
    first = scene.observe(np.ones((4, 4)), rng, times_s=TIMES[:4])
    both = scene.observe_more(first, np.ones((3, 4)), rng, TIMES[4:])
    assert np.array_equal(both.times_s, TIMES)
    assert np.array_equal(both.first_pilots(4).times_s, TIMES[:4])
    with pytest.raises(InputError, match="both stages"):
        scene.observe_more(first, np.ones((3, 4)), rng)


@settings(max_examples=40)
@given(
    shape=st.tuples(st.integers(1, 5), st.integers(2, 9), st.integers(2, 6)),
    scale=st.sampled_from([0, 1e-60, 1, 1e60]),
    kind=st.sampled_from(["noise", "constant", "one sample"]),
    stated=st.booleans(),
    interval=st.sampled_from([None, 0, 1e-3]),
    spacing=st.sampled_from([0.05, 0.5, 2]),
)
def test_any_frame_gives_finite_answers(shape, scale, kind, stated, interval, spacing):
    rng, (count, subcarriers, antennas) = np.random.default_rng(0), shape
    heard = {"noise": gaussian(rng, *shape), "constant": np.ones(shape)}.get(kind)
    heard = scale * (np.eye(1, np.prod(shape)).reshape(shape) if heard is None else heard)
    scheme, noise = Scheme("default", antennas, spacing), (scale**2 or 1.0) if stated else None
    times = None if interval is None else interval * np.arange(count)
    band = np.arange(subcarriers) * -1e6
    both = Observation(
        scheme.search_pilots(count), heard, [1], heard[:1], noise, noise, (), times, band, CARRIER
    )
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        first = scheme.estimate(both.first_pilots(max(count // 2, 1)))
        final = scheme.estimate(both, first)
        pilots = scheme.design_pilots(both, final, 2)
        arrays = final.radar_channel, final.uplink_channel, *final.range_speed_map
    assert np.allclose(np.linalg.norm(pilots, axis=1), 1)
    assert all(np.isfinite(each).all() for each in (*arrays, final.target_probability))
    numbers = [v for each in final.targets + final.paths for v in vars(each).values() if v]
    assert np.isfinite(numbers).all()
