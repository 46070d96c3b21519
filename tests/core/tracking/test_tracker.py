"""The tracker on detections that are drawn here, so that no estimator stands between."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from drawn_radar import LIGHT, SCHEME, STEP_S, Radar, place
from jpotdce import Detection, InputError
from jpotdce.model.prior import Prior
from jpotdce.tracking.follower import Follower
from jpotdce.tracking.scan import POWER, scan_of


def test_walkers_that_cross_keep_their_ids_and_their_errors_fit_their_ellipses():
    radar, walkers, distances = Radar(), [(30 - 6j, 0.3 + 1.2j), (33 + 6j, -0.3 - 1.2j)], []
    for frame in range(100):
        tracks = radar.see(frame, *walkers)
        if frame >= 3:
            assert [track.id for track in tracks] == [1, 2]
            for track, (at, v) in zip(tracks, walkers):
                error = np.array([place(track) - at - v * frame * STEP_S]).view(float)
                distances.append(error @ np.linalg.solve(track.covariance[:2, :2], error))
    assert np.mean(np.array(distances) < 5.99) > 0.9 and np.mean(distances) > 0.7


def test_one_who_stops_and_turns_back_is_no_clutter_but_a_post_is():
    radar, at = Radar(), 25 + 5j
    for frame, v in enumerate([1.4] * 30 + [0] * 40 + [-1.4j] * 30):
        at += v * STEP_S
        tracks = radar.see(frame, (60j + 50, 0), more=[radar.detection(at, v)])
        if frame > 10:
            assert [(t.id, t.still) for t in tracks] == [(1, True), (2, False)]
            assert abs(place(tracks[1]) - at) < 1


def test_twenty_detections_of_a_car_make_one_track_of_its_length():
    radar, v = Radar(), 6 + 7j
    for frame in range(40):
        parts = v / abs(v) * np.linspace(-2.2, 2.2, 20) + 0.7 * radar.rng.uniform(-1, 1, 20)
        tracks = radar.see(frame, *((25 - 15j + part, v) for part in parts))
        assert frame < 10 or len(tracks) == 1
    assert abs(place(tracks[0]) - (25 - 15j + v * 3.9)) < 0.5 and 3.2 < tracks[0].extent_m < 5


def test_a_car_whose_parts_flash_and_fade_keeps_its_track():
    radar, v = Radar(), 1 + 8j
    for frame in range(60):
        parts = 60 - 25j + v * frame * STEP_S + np.array([-2.2, -0.7, 0.7, 2.2]) * 1j
        levels = [55 if frame % 10 == 0 else 25] * 4
        tracks = radar.see(frame, more=map(radar.detection, parts, [v] * 4, levels))
        assert frame < 10 or (len(tracks) == 1 and tracks[0].probability > 0.99)


def test_a_walkers_limbs_make_no_tracks_of_their_own():
    radar, seen = Radar(), set()
    for frame in range(60):
        body = 12 + 3j + 1.3 * frame * STEP_S
        spots, swings = radar.rng.normal(0, 0.1, (9, 2)) @ [1, 1j], radar.rng.uniform(0, 2.6, 9)
        limbs = [radar.detection(body + spot, v) for spot, v in zip(spots, swings)]
        tracks = radar.see(frame, more=[radar.detection(body, 1.3, 32), *limbs])
        seen |= {track.id for track in tracks}
    assert seen == {1} and abs(place(tracks[0]) - body) < 0.3
    assert tracks[0].vx_m_per_s == pytest.approx(1.3, abs=0.3)


@pytest.mark.parametrize(("interval_s", "speed"), [(1e-3, 30), (1e-3, -45), (8e-3, 7), (8e-3, 1)])
def test_range_resolves_a_speed_that_one_frame_aliases(interval_s, speed):
    radar = Radar(interval_s=interval_s)
    for frame in range(15):
        tracks = radar.see(frame, (100, speed))
    assert [track.id for track in tracks] == [1]
    assert tracks[0].vx_m_per_s == pytest.approx(speed, abs=0.3)


@pytest.mark.parametrize("wideband", [True, False])
def test_a_track_outlasts_a_fade_and_lost_frames_but_not_its_object(wideband):
    radar, walker = Radar(wideband=wideband), (40 + 3j, 1 + 0.2j)
    for frame in [*range(40), *range(70, 80)]:
        tracks = radar.see(frame, *[walker] * (not 20 <= frame < 26))
    assert [track.id for track in tracks] == [1] and (tracks[0].x_m is not None) == wideband
    for frame in range(80, 95):
        tracks = radar.see(frame)
    assert not tracks and not radar.tracker.predict(9.5).probability.any()


def test_noise_starts_no_track_and_memory_stays_flat():
    radar, sizes = Radar(), []
    for frame in range(300):
        spots = radar.rng.uniform([-1, 10, -20], [1, 200, 20], (4, 3))
        noise = [radar.detection(r * np.exp(1j * a), v * np.exp(1j * a), 10) for a, r, v in spots]
        assert not radar.see(frame, more=noise)
        if frame == 200:
            tracemalloc.start()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < sizes[220] + 100_000


def test_a_path_is_common_with_the_walker_and_not_with_a_car_behind():
    radar, way = Radar(), np.exp(0.3j)
    for frame in range(30):
        angle = np.degrees(0.3) + 0.3 * radar.rng.standard_normal()
        path = Detection(angle, 0.3, 1.0, 1.0, 0, delay_s=50 / LIGHT, delay_std_s=1e-9, snr_db=20)
        tracks = radar.see(frame, (28 * way, way), (135 * way, -8 * way), (40, 1j), paths=[path])
    assert [track.users for track in tracks] == [(0,), (), ()]
    prior = radar.tracker.predict(3.0)
    assert prior.paths(0).track.tolist() == [1]
    assert prior.paths(0).places[0, :2] == pytest.approx([np.sin(0.3), 50], rel=0.03)


def test_a_prior_predicts_changes_nothing_and_survives_its_table():
    radar = Radar()
    for frame in range(20):
        radar.see(frame, (40, 2))
    prior = radar.tracker.predict(2.5)
    assert prior.places[0] == pytest.approx([0, 45, 2], abs=0.3)
    assert np.array_equal(prior.table(), radar.tracker.predict(2.5).table())
    assert np.array_equal(Prior.from_table(prior.table()).table(), prior.table())
    assert prior.at(3.0).places[0, 1] == pytest.approx(46, abs=0.3)


def test_it_follows_a_scheme_that_states_neither_snr_nor_errors():
    radar = Radar(wideband=False)
    for frame in range(10):
        found = [Detection(10 + 0.05 * frame, 0.0, 1.0, 0.0)]
        tracks = radar.tracker.update(radar.estimate(found), frame * STEP_S)
    assert [track.angle_deg for track in tracks] == [pytest.approx(10.45, abs=0.2)]


def test_mistakes_are_named_and_lose_no_track():
    radar = Radar()
    for frame in range(5):
        radar.see(frame, (40, 2))
    for mistake, cause in (
        (radar.estimate([]), "one clock"),
        (replace(radar.estimate([]), times_s=None), "no time"),
        ([], "expected an Estimate"),
    ):
        with pytest.raises(InputError, match=cause):
            radar.tracker.update(mistake)
    with pytest.raises(InputError, match="prior must come from"):
        SCHEME.search_pilots(1, prior=[1])
    assert [track.id for track in radar.see(5, (40, 2))] == [1]


def test_a_stream_leaves_out_a_scan_that_overflows():
    radar, follower = Radar(), Follower()
    for frame in range(6):
        scan = scan_of(radar.estimate([radar.detection(40, 0)]), SCHEME.array, 0.0)
        if frame == 5:
            scan.table[:, POWER] = np.inf
        follower.take(frame, scan, frame * STEP_S)
    assert follower.newest_frame == 4 and len(follower.tracks(0.5)) == 1


@pytest.mark.parametrize("wideband", [True, False])
def test_wild_detections_at_wild_times_give_finite_tracks_and_a_valid_prior(wideband):
    radar, time_s, listed = Radar(wideband=wideband), 0.0, 0
    rng, spots = radar.rng, list(itertools.product([-90, 0, 45, 90], [0, 0.3, 50], [0, 21]))
    for _ in range(150):
        found = []
        for angle, far, rate in itertools.compress(spots, rng.random(len(spots)) < 0.6):
            std, snr_db = rng.choice([0, 1e-12, 0.1, 50]), rng.choice([-10, 15, 120])
            ranged = (far, std, rate, std) if wideband else ()
            chance, user = rng.choice([0, 0.5, 1]), [None, None, 0][rng.integers(3)]
            found.append(Detection(angle, std, chance, std, user, *ranged, snr_db=snr_db))
        time_s += rng.choice([1e-6, 0.05, 0.05, 0.05, 3, 1e4], p=[0.1, 0.3, 0.3, 0.2, 0.08, 0.02])
        with np.errstate(all="raise", under="ignore"):
            Prior.from_table(radar.tracker.predict(0, time_s).table())
            tracks = radar.tracker.update(radar.estimate(found), time_s)
        listed += len(tracks)
        for track in tracks:
            assert 0.5 < track.probability <= 1 and abs(track.angle_deg) <= 90 and track.std_deg > 0
            assert not wideband or np.linalg.eigvalsh(track.covariance)[0] > 0
    assert listed > 10


def test_a_prior_made_ahead_is_used_only_for_its_own_time_and_tracks():
    radar, eager, plain = Radar(), Follower(), Follower()
    for frame in range(8):
        scan = scan_of(radar.estimate([radar.detection(40 + frame / 5, 2)]), SCHEME.array, 0.0)
        time_s = frame * STEP_S
        eager.prepare(time_s + STEP_S)  # before this frame is in
        for follower in (eager, plain):
            follower.take(frame, scan, time_s)
        if frame % 3:
            eager.prepare(time_s + STEP_S * (frame % 3))
        tables = [each.prior(time_s + STEP_S, time_s).table() for each in (eager, plain)]
        assert len(tables[0]) and np.array_equal(*tables)
