"""The tracker's mathematics, against dense formulas, sampling and counting."""

import itertools

import numpy as np
import pytest
from scipy import stats

from drawn_radar import SCHEME, Radar
from jpotdce.tracking import predictor, updater
from jpotdce.tracking.aliases import weigh_aliases, wide_variance
from jpotdce.tracking.associator import FORECAST, PAIR, Association, associate
from jpotdce.tracking.clutter import _MARGIN, NO_TRACK, ClutterMap
from jpotdce.tracking.initiator import initiate
from jpotdce.tracking.matrices import invert
from jpotdce.tracking.predictor import move_in_plane
from jpotdce.tracking.report import cartesian
from jpotdce.tracking.scan import scan_of
from jpotdce.tracking.state import (
    ALIAS,
    IN_ANGLE,
    IN_PLANE,
    MODES,
    RATE,
    STATES,
    TRACK,
    combine_modes,
)
from jpotdce.tracking.subscan import DETECTION, of_targets


def subscan_at(*places, velocity=1.0):
    radar = Radar()
    found = [radar.detection(place, velocity) for place in places]
    return of_targets(scan_of(radar.estimate(found), SCHEME.array, 0.0))


def random_track(rng):
    track = np.zeros(1, TRACK)
    roots = 0.3 * rng.standard_normal((MODES, STATES, STATES))
    track["modes"], track["means"] = rng.dirichlet([3] * MODES), rng.normal(0, 0.4, (MODES, STATES))
    track["covariances"] = roots @ roots.swapaxes(1, 2)
    track["visible"] = track["snr"] = track["hits"] = track["scatterers"] = 1
    combine_modes(track)
    return track


def moments(weights, means, covariances):
    """Of a Gaussian mixture, from its second moment."""
    weights = np.array(weights) / np.sum(weights)
    mean = weights @ np.array(means)
    second = sum(w * (c + np.outer(m, m)) for w, m, c in zip(weights, means, covariances))
    return mean, second - np.outer(mean, mean)


def test_the_polar_motion_is_a_straight_line_and_its_jacobian_is_right():
    for state in np.random.default_rng(0).uniform([-1, 5, -9, -9, 0], [1, 60, 9, 9, 1], (15, 5)):
        moved, before, after = state.copy(), np.zeros(4), np.zeros(4)
        move_in_plane(moved, 0.4, slopes := np.eye(5))
        cartesian(state, before, np.zeros((4, 5)))
        cartesian(moved, after, np.zeros((4, 5)))
        assert np.allclose(after, before @ np.kron([[1, 0], [0.4, 1]], np.eye(2)))
        for axis, nudged in enumerate(state + 1e-6 * np.eye(5)):
            move_in_plane(nudged, 0.4, np.eye(5))
            assert np.allclose((nudged - moved) / 1e-6, slopes[:, axis], atol=1e-4)


def test_a_badly_scaled_covariance_is_inverted_as_lapack_does_it():
    root = np.random.default_rng(0).standard_normal((3, 3)) * [[1e-6], [1], [1e3]]
    covariance = root @ root.T
    inverse = covariance.copy()
    assert invert(inverse) == pytest.approx(np.linalg.det(covariance), rel=1e-9)
    assert np.allclose(inverse, np.linalg.inv(covariance), rtol=1e-8, atol=0)


def test_a_prediction_has_the_moments_of_every_change_of_mode():
    track, step_s = random_track(np.random.default_rng(0)), 0.7
    later, switching = predictor.predict(track, IN_ANGLE, step_s), predictor._switching(step_s)
    assert np.allclose(switching.sum(axis=1), 1) and switching.min() > 1e-3
    steady = np.eye(STATES)
    steady[0, 3] = steady[1, 2] = step_s
    pushed = np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
    for mode in range(MODES):
        slopes = steady if mode else np.diag([1.0, 1, 0, 0, 1])
        noise = np.diag([0, predictor._PATH_WALK_M2_PER_S * step_s, 0, 0, 0])
        noise[np.ix_([0, 3], [0, 3])] += IN_ANGLE.acceleration[mode] * pushed
        noise[np.ix_([1, 2], [1, 2])] += predictor._PATH_ACCELERATION_M2_PER_S3[mode] * pushed
        ways = track["modes"][0] * switching[:, mode]
        moved = track["means"][0] @ slopes.T, slopes @ track["covariances"][0] @ slopes.T + noise
        mean, covariance = moments(ways, *moved)
        assert later["modes"][0, mode] == pytest.approx(ways.sum())
        assert np.allclose(later["means"][0, mode], mean)
        assert np.allclose(later["covariances"][0, mode], covariance)


@pytest.mark.parametrize("weights", [[0.7], [0.5, 0.3]])
def test_an_update_has_the_moments_of_one_kalman_filter_for_each_association(weights):
    rng, subscan = np.random.default_rng(1), subscan_at(*[30] * len(weights))
    track, slopes, noise = random_track(rng), subscan.projection, np.diag([0.2, 0.3, 0.1])
    if len(weights) > 1:  # rivals share their modes' weights, which is exact only for equal modes
        track["means"], track["covariances"] = track["means"][0, 0], track["covariances"][0, 0]
        combine_modes(track)
    before, seen = track.copy()[0], rng.normal(0, 1, (len(weights), 3))
    subscan.detections["variance"] = noise.diagonal()
    forecasts, pairs = np.zeros(1, FORECAST), np.zeros(len(weights), PAIR)
    forecasts["place"], forecasts["seen"] = slopes @ before["state"], sum(weights)
    forecasts["missed"], pairs["detection"] = 0.5, range(len(weights))
    pairs["innovation"], pairs["weight"] = seen - forecasts["place"], weights
    updater.update(track, False, Association(forecasts, pairs, None, None), subscan, 0.1)

    priors = list(zip(before["means"], before["covariances"]))
    spreads = [slopes @ covariance @ slopes.T + noise for _, covariance in priors]
    fits = [
        stats.multivariate_normal(slopes @ m, s).pdf(seen) for (m, _), s in zip(priors, spreads)
    ]
    posterior = before["modes"][:, None] * np.reshape(fits, (MODES, -1))
    posterior /= posterior.sum(axis=0)
    for mode, (mean, covariance) in enumerate(priors):
        gain = covariance @ slopes.T @ np.linalg.inv(spreads[mode])
        chances = [(1 - sum(weights)) * before["modes"][mode], *(weights * posterior[mode])]
        means = [mean, *(mean + (seen - slopes @ mean) @ gain.T)]
        covariances = [covariance] + [covariance - gain @ slopes @ covariance] * len(weights)
        exact_mean, exact_covariance = moments(chances, means, covariances)
        assert track["modes"][0, mode] == pytest.approx(sum(chances))
        assert np.allclose(track["means"][0, mode], exact_mean)
        assert np.allclose(track["covariances"][0, mode], exact_covariance)


def test_rival_tracks_share_detections_as_counting_every_assignment_says():
    tracks = initiate(subscan_at(30, 38), IN_PLANE, np.arange(2), np.array([0.9, 0.6]))
    tracks["covariances"][..., 1, 1] = 0.5
    combine_modes(tracks)
    subscan = subscan_at(24.5, 34, 43.5)  # a chain, on which belief propagation is exact

    def weights(rows):
        found = associate(tracks[rows], False, subscan, np.full(3, 1e-8), np.zeros((len(rows), 3)))
        table = np.zeros((len(rows), 3))
        table[found.pairs["track"], found.pairs["detection"]] = found.pairs["weight"]
        return table

    alone = np.vstack([weights([0]), weights([1])])
    ratios = np.c_[alone / (1 - alone.sum(axis=1, keepdims=True)), np.ones(2)]
    exact = np.zeros((2, 4))
    for picks in itertools.product(range(4), repeat=2):
        if picks[0] != picks[1] or picks[0] == 3:
            exact[range(2), picks] += ratios[range(2), picks].prod()
    exact /= exact.sum(axis=1, keepdims=True)
    assert np.allclose(weights([0, 1]), exact[:, :3], atol=0.01)
    assert np.abs(alone - exact[:, :3]).max() > 0.1


def test_the_clutter_map_is_a_density_of_its_echoes():
    rng, subscan, count = np.random.default_rng(0), subscan_at(100), 200_000
    nobody = np.zeros(0, int)
    one = ClutterMap().after(subscan, np.array([0.5]), np.array([NO_TRACK]), nobody, nobody > 0)
    spread = stats.cauchy([*subscan.detections["place"][0], 5], [0.1, 1, 2, 1])
    draws, samples = spread.rvs((count, 4), rng), np.zeros(count, DETECTION)
    inside = (abs(draws[:, RATE] - 1) < subscan.period / 2) & (abs(draws[:, 3] - 15) < 15)
    samples["place"], samples["snr"] = draws[:, :3], np.exp(draws[:, 3].clip(0, 30))
    density = one.densities(subscan._replace(detections=samples), 0)[0] * samples["snr"]
    total = np.mean(inside * density / spread.pdf(draws).prod(axis=1))
    assert total == pytest.approx(0.5 * _MARGIN, rel=0.05)


@pytest.mark.parametrize(("periods", "std", "alias"), [(1, 0.4, 0), (1, 0.1, 1), (0.4, 0.1, 0)])
def test_an_alias_needs_more_evidence_than_none_does(periods, std, alias):
    subscan = subscan_at(30)
    track = initiate(subscan, IN_PLANE, np.arange(1), np.ones(1))
    assert track["covariances"][0, 1, ALIAS, ALIAS] == wide_variance(subscan.period, 70)
    track["means"][0, 1:, RATE::2] += periods * subscan.period
    track["covariances"][0, 1:, ALIAS, ALIAS] = (std * subscan.period) ** 2
    weigh_aliases(track, subscan.period, 70.0)
    assert track["alias"][0] == alias * subscan.period
