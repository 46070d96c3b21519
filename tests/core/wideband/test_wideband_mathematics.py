"""The wideband model, fit, search and bound against formulas written out here."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from jpotdce import InputError, LinearArray, Observation, Scene, Scheme, fisher_matrix, wideband_crb
from jpotdce.inference.wideband.background.learning import Background
from jpotdce.inference.wideband.background.whitening import Blocks, Colour, StageNoise
from jpotdce.inference.wideband.echo.echoes import Echoes
from jpotdce.inference.wideband.echo.points import geometry, stage_factors
from jpotdce.inference.wideband.echo.preparation import radar_cube
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.posterior import Posterior
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.inference.wideband.search.matched_filter import matched_filter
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


@pytest.mark.parametrize("steady", [False, True])
def test_the_echo_follows_path_lengths_in_the_plane(steady):
    """A near, fast target on a band of 15%, before transmitters that stand apart."""
    rng, wavelength, senders = np.random.default_rng(0), LIGHT / CARRIER, np.array([0, 0.7, 3.0])
    band, times = rng.permutation(np.arange(16) * 3e7), np.arange(8) * 2e-4
    pilots = np.tile([1, 0.3j, 0.2], (8, 1)) if steady else gaussian(rng, 8, 3)
    sine, range_m, rate = 0.6, 1.9, 40.0

    def lengths(along_wavelengths, ranges):
        along = (along_wavelengths - 1) * wavelength  # from the middle of five receivers
        return np.hypot(ranges[:, None] + along * sine, along * 0.8)

    ranges = range_m + rate * (times - times.mean())
    out, back = lengths(senders, ranges), lengths(np.arange(5) / 2, ranges)
    way = (out[:, :, None] + back[:, None])[..., None] * (CARRIER + band) / LIGHT
    spreading = ranges[:, None, None] ** 2 / (out[:, :, None] * back[:, None])
    heard = np.einsum("pn,pnm,pnmf->pmf", pilots, spreading, np.exp(-2j * np.pi * way))
    given = {"times_s": times, "subcarriers_hz": band, "carrier_hz": CARRIER}
    observation = Observation(pilots, heard.transpose(0, 2, 1), **given)
    cube = radar_cube(observation, LinearArray(5), senders)
    places = geometry(cube, np.array([[sine, range_m, rate]]) / cube.cell)

    def misfit(places):
        model = Echoes(cube, places, 1e-4).sum(stage_factors(cube, places))
        return 1 - abs(np.vdot(model, heard)) ** 2 / np.vdot(model, model) / np.vdot(heard, heard)

    assert abs(misfit(places)) < 5e-4  # third-order terms are left
    for column in (3, 4, 5):  # so each of walk, squint and curvature is needed
        assert abs(misfit(places * (np.arange(8) != column))) > 1e-3


def random_fit(seed, steady, coloured, places, times=TIMES):
    """Return a fit, and a function that whitens by the dense form of its covariance."""
    rng = np.random.default_rng(seed)
    pilots = np.repeat(gaussian(rng, 2, 5), [4, 3], axis=0) if steady else gaussian(rng, 7, 5)
    band = {"times_s": times, "subcarriers_hz": BAND, "carrier_hz": 1e15}
    observation = Observation(pilots, gaussian(rng, 7, 6, 5), dead_antennas=(1,), **band)
    cube, stages, inverses = radar_cube(observation, LinearArray(5), None, 4), [], []
    for stage in cube.stages:
        size = stage.rows.stop - stage.rows.start
        beams = np.linalg.qr(gaussian(rng, 4, 4))[0].astype(np.complex64)
        still = np.full((size, size), steady / size)
        drifting = np.linalg.qr((np.eye(size) - still) @ gaussian(rng, size, 1))[0]
        rain = drifting @ drifting.conj().T
        blocks, over_pilots = Blocks(), [np.eye(size)]
        if coloured:
            blocks = Blocks(stage.repeats, beams, 1, drifting.astype(np.complex64))
            over_pilots = [np.eye(size) - still - rain, rain] + [still] * steady
        over_antennas = [beams[:, g] @ beams[:, g].conj().T for g in blocks.groups]
        colours, covariance = [], 0
        for part in (np.kron(p, a) for p in over_pilots for a in over_antennas):
            floor, columns = rng.uniform(0.5, 2), 3 * gaussian(rng, 6, 2 * coloured)
            colours.append(Colour.of(floor, columns))
            covariance += np.kron(part, floor * np.eye(6) + columns @ columns.conj().T)
        stages.append(StageNoise(None, blocks, tuple(colours)))
        inverses.append(np.linalg.inv(np.linalg.cholesky(covariance)))
    known = Scatterers.at(cube, places, np.zeros(len(places)))
    known = known._replace(gains=gaussian(rng, len(places), 2))
    fit = Fit(cube, Background(tuple(stages), 1.0, np.inf), known)
    return fit, lambda values: block_diag(*inverses) @ values.ravel()


def written_out(cube, place):
    """Return a plane wave's echo in each stage. A steady stage's gain holds its transmit beam."""
    angle, delay, rate = place
    x = (np.arange(5) - 2) / 5
    lit = cube.pilots @ np.exp(2j * np.pi * angle * x) if not cube.stages[0].steady else 1
    slow = lit * np.exp(-2j * np.pi * rate * cube.times.positions)
    turns = np.add.outer(angle * x[[0, 2, 3, 4]], delay * (np.arange(6) - 2.5) / 6)
    rest = np.exp(-2j * np.pi * turns)
    return np.array([np.multiply.outer(slow * (cube.stage_of == s), rest) for s in (0, 1)])


@pytest.mark.parametrize(("steady", "coloured"), [(False, False), (False, True), (True, True)])
def test_the_cost_and_its_derivatives_equal_the_dense_ones(steady, coloured):
    places = np.random.default_rng(2).uniform(-2, 2, (3, 3))
    fit, whiten = random_fit(2, steady, coloured, places)

    def residual(flat):
        real, imaginary = flat[9:].reshape(2, 2, 3).swapaxes(0, 1)
        each = [written_out(fit.cube, place) for place in flat[:9].reshape(3, 3)]
        return whiten(fit.cube.samples - np.einsum("sk,ks...", real + 1j * imaginary, each))

    gains = fit.scatterers.gains.T
    flat = np.r_[places.ravel(), np.stack([gains.real, gains.imag], axis=1).ravel()]
    slopes = np.array([residual(flat - s) - residual(flat + s) for s in 1e-6 * np.eye(21)]) / 2e-6
    assert fit.cost == pytest.approx(np.linalg.norm(residual(flat)) ** 2, rel=2e-3)
    gradient = 2 * (slopes.conj() @ residual(flat)).real
    assert np.allclose(gradient[9:], 0, atol=0.02)  # the gains are at their best
    assert np.allclose(fit.gradient, gradient[:9], atol=2e-3 * np.abs(gradient).max())

    covariance = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real + np.diag(np.arange(21) < 9))
    assert np.allclose(fit._linearisation.information @ covariance[:9, :9], np.eye(9), atol=2e-3)
    for k in range(3):
        rows = np.r_[3 * k + np.arange(3), 9 + k + 3 * np.arange(4)]
        own, fitted = covariance[np.ix_(rows, rows)], np.r_[:3, 8:12]
        assert np.allclose(fit.covariances[k][np.ix_(fitted, fitted)], own, atol=2e-3 * own.max())
        expected = flat[rows[3:]] @ np.linalg.inv(own)[3:, 3:] @ flat[rows[3:]] / 2
        assert fit.snr[k] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("steady", [False, True])
def test_each_slope_equals_the_exact_echos_finite_difference(steady):
    rng = np.random.default_rng(5)
    pilots = np.repeat(gaussian(rng, 2, 5), [4, 3], axis=0) if steady else gaussian(rng, 7, 5)
    band = {"times_s": TIMES, "subcarriers_hz": BAND, "carrier_hz": CARRIER}
    cube = radar_cube(Observation(pilots, gaussian(rng, 7, 6, 5), **band), LinearArray(5), None, 4)
    place = np.array([[0.4, 1.3, -0.7, 0.3, 0.1, 0, 0, 0.05]])
    heard = Echoes(cube, place, 1e-6).match(cube.samples)[:, :, 0]

    def matched(place):
        echo = Echoes(cube, place, 1e-6).sum(np.ones((2, 1)))
        return np.array([np.vdot(echo[each.rows], cube.samples[each.rows]) for each in cube.stages])

    assert np.allclose(heard[:, 8], matched(place), atol=1e-4)
    # The transmit side's share in the slopes of angle, curvature and drift is left to the gains.
    for column in (1, 2, 3, 4, 7) if steady else (0, 1, 2, 3, 4, 7):
        step = 0.01 * np.eye(8)[column]
        slope = (matched(place + step) - matched(place - step)) / 0.02
        assert np.allclose(2j * np.pi * heard[:, column], slope, atol=0.02 * np.abs(slope).max())


@pytest.mark.parametrize(
    ("steady", "coloured", "times"),
    [(False, False, TIMES), (True, True, TIMES), (False, True, TIMES**1.2)],
)
def test_the_search_equals_a_dense_matched_filter(steady, coloured, times):
    fit, whiten = random_fit(3, steady, coloured, np.zeros((0, 3)), times)
    cube, spectrum = fit.cube, matched_filter(fit)
    for rate, angle, delay in np.random.default_rng(0).integers(spectrum.shape, size=(6, 3)):
        place = cube.antennas.grid[angle], cube.band.grid[delay], cube.times.grid[rate]
        echoes = [whiten(each) for each in written_out(cube, place)]
        each = [abs(np.vdot(e, whiten(cube.samples))) ** 2 / np.vdot(e, e).real for e in echoes]
        assert spectrum[rate, angle, delay] == pytest.approx(sum(each), rel=2e-3)


def test_conditioning_equals_the_moments_of_drawn_samples():
    rng = np.random.default_rng(4)
    root, slopes = rng.standard_normal((3, 3)), np.array([1.0, -2.0, 0.5])
    draws = rng.standard_normal((2_000_000, 3)) @ root.T
    tied = draws[np.abs(draws @ slopes - 0.8) < 0.05]
    mixture = np.vstack([tied, draws[: len(tied) // 3]])
    posterior = Posterior(np.zeros((1, 3)), (root @ root.T)[None], np.ones(1, bool))
    posterior.condition(slopes[None], np.array([[0.8]]), np.array([[0.75]]))
    assert np.allclose(posterior.mean[0], mixture.mean(axis=0), atol=0.04)
    assert np.allclose(posterior.covariance[0], np.cov(mixture.T), atol=0.08)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"times_s": TIMES[:3]}, "one time for each of 7 pilots"),
        ({"times_s": TIMES[::-1]}, "backwards"),
        ({"times_s": TIMES * np.nan}, "times_s holds NaN"),
        ({"subcarriers_hz": np.abs(BAND)}, "1e.06 Hz comes twice"),
        ({"valid": np.ones((7, 4))}, "does not broadcast"),
        ({"valid": 0.5}, "only true and false"),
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
