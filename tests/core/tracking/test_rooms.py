"""The tracker among clutter, things that sway, and bad time stamps."""

from dataclasses import replace

import numpy as np
import pytest

from drawn_radar import SCHEME, STEP_S, Radar, place
from jpotdce import InputError, Tracker
from jpotdce.model.estimate import CaveatWarning
from jpotdce.model.prior import MOST_ROWS, Prior
from jpotdce.model.warm_start import RANGE, RANGE_RATE, WarmStart
from jpotdce.results.track_score import TrackScore
from jpotdce.tracking.follower import Follower
from jpotdce.tracking.report import described
from jpotdce.tracking.scan import scan_of

WALKER, POST = (20 + 3j, 1.3), (40 - 9j, 0)


def kinds(tracks):
    return [(track.id, track.still) for track in tracks]


def settled(frames=25, **more):
    radar = Radar(**more)
    for frame in range(frames):
        tracks = radar.see(frame, POST, WALKER)
    return radar, kinds(tracks)


@pytest.mark.parametrize("seed", range(3))
def test_echoes_that_are_new_in_each_frame_make_no_mover_and_hide_none(seed):
    radar, false, held = Radar(seed, interval_s=3.5e-3, tone_hz=1e8), 0, 0
    for frame in range(50):
        draws = radar.rng.uniform([6, -0.2, -0.4, 16], [11, 0.2, 0.4, 26], (10, 4))
        echoes = [radar.detection(r * np.exp(1j * a), v, db) for r, a, v, db in draws]
        at = 5 + 1.2 * frame * STEP_S
        tracks = radar.see(frame, more=[radar.detection(at, 1.2, 32), *echoes])
        assert all(abs(track.range_rate_m_per_s) < 6 for track in tracks)
        on_walker = [track for track in tracks if abs(place(track) - at) < 0.75]
        held += any(not track.still for track in on_walker)
        false += len(tracks) - bool(on_walker)
    assert held >= 30 and false <= 25


@pytest.mark.parametrize(("swing_m", "hertz"), [(0.03, 1.7), (0.3, 0.5)])
def test_what_sways_is_still(swing_m, hertz):
    radar = Radar()
    for frame in range(80):
        turn = 2 * np.pi * hertz * frame * STEP_S
        at, v = 12 + swing_m * np.sin(turn), 2 * np.pi * hertz * swing_m * np.cos(turn)
        tracks = radar.see(frame, more=[radar.detection(at, v)])
        assert all(track.still for track in tracks)
    assert tracks and radar.tracker.predict(8.0).still[0]


def test_a_new_walker_is_no_clutter_to_the_pilots():
    radar, found = settled(frames=3)
    assert [still for _, still in found] == [True, True]
    prior = radar.tracker.predict(0.3)
    assert prior.still[np.argsort(prior.places[:, 1])].tolist() == [False, True]


@pytest.mark.parametrize("error_s", [3600, 0.7])
def test_one_stamp_that_is_ahead_loses_no_track(error_s):
    radar, before = settled()
    radar.tracker.update(radar.estimate([radar.detection(*POST)]), 2.5 + error_s)
    assert len(radar.tracker.predict(2.6)) == 2
    with pytest.warns(CaveatWarning, match="out of line"):
        assert kinds(radar.see(26, POST, WALKER)) == before
    assert kinds(radar.see(27, POST, WALKER)) == before


def test_a_clock_that_is_set_back_costs_one_frame_and_no_id_is_used_twice():
    radar, _ = settled()
    with pytest.raises(InputError, match="cannot follow"):
        radar.see(0, POST)
    with pytest.warns(CaveatWarning, match="set back"):
        radar.see(1, POST)
    assert kinds(radar.see(2, POST)) == [(3, True)]


def test_a_stream_goes_on_past_one_stamp_that_is_behind():
    radar, follower = Radar(), Follower()
    for frame in range(8):
        scan = scan_of(radar.estimate([radar.detection(*POST)]), SCHEME.array, 0.0)
        follower.take(frame, scan, frame * STEP_S - 3600 * (frame == 6))
    assert [track["id"] for track in follower.tracks(0.7)] == [1]


def test_slow_frames_confirm_a_mover_and_a_pause_moves_no_post():
    radar = Radar()
    for frame in [*range(0, 75, 15), 125, 126, 127]:
        tracks = sorted(radar.see(frame, POST, WALKER), key=lambda track: track.range_m)
        if frame >= 45:
            assert [track.still for track in tracks] == [False, True]
            assert abs(place(tracks[1]) - POST[0]) < 0.5


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [
        (lambda times: (times + 5000).astype(np.float32).astype(float), "float32"),
        (lambda times: (times + 1.7e9).astype(np.float32).astype(float), "float32"),
        (lambda times: times * 1e3, "milliseconds"),
        (lambda times: times * 0 + 0.25, "equal for all"),
    ],
)
def test_stamps_that_cannot_be_right_are_named(stamp, cause):
    radar = Radar()
    radar.observation = replace(radar.observation, times_s=stamp(radar.observation.times_s))
    with pytest.warns(CaveatWarning, match=cause):
        radar.see(0, POST)


def test_a_warm_start_is_moved_by_a_step_but_not_by_a_jump():
    radar, scatterers = Radar(), np.zeros((1, 10))
    scatterers[0, [RANGE, RANGE_RATE]] = 20, 2
    found = radar.estimate([radar.detection(20, 2)])
    radar.tracker.update(replace(found, _warm_start=WarmStart(scatterers, np.zeros(0))), 100.0)
    prior = radar.tracker.predict(100.1)
    assert prior.warm_start.scatterers[0, RANGE] == pytest.approx(20.2)
    for later in (radar.tracker.predict(105), radar.tracker.predict(0), prior.at(3700)):
        assert not len(later.warm_start.scatterers)


def test_no_track_coasts_for_long_through_dropped_frames():
    radar, follower = Radar(), Follower()
    for frame in range(10):
        scan = scan_of(radar.estimate([radar.detection(30 + 0.8 * frame, 8)]), SCHEME.array, 0.0)
        follower.take(frame, scan, frame * STEP_S)
    assert [track["unseen_s"] for track in follower.tracks(0.9)] == [0]
    assert [track["unseen_s"] for track in follower.tracks(1.9)] == [pytest.approx(1)]
    assert not follower.tracks(2.4)


def test_echoes_that_the_estimator_rejects_keep_no_track_alive():
    radar, _ = settled()
    for frame in range(25, 40):
        tracks = radar.see(frame, more=[replace(radar.detection(*POST), probability=0.0)])
    assert not tracks


@pytest.mark.parametrize(("limits", "count"), [({}, 1), ({"largest_object_m": 1.0}, 2)])
def test_two_runners_are_one_car_unless_no_car_is_expected(limits, count):
    radar = Radar(**limits)
    for frame in range(30):
        tracks = radar.see(frame, (20, 5.5), (22, 5.5))
    assert len(tracks) == count


@pytest.mark.parametrize(("top", "fastest"), [(None, 30), (20, 13)])
def test_no_alias_is_faster_than_the_top_speed(top, fastest):
    radar = Radar(top_speed_m_per_s=top)
    for frame in range(10):
        tracks = radar.see(frame, (60, 30))
    assert max((abs(track.vx_m_per_s) for track in tracks), default=13) == pytest.approx(
        fastest, abs=1
    )


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "2", 1e-9])
@pytest.mark.parametrize("name", ["largest_object_m", "top_speed_m_per_s"])
def test_a_limit_that_makes_no_sense_is_named(name, value):
    with pytest.raises(InputError, match=name):
        Tracker(SCHEME, **{name: value})


def test_a_prior_past_the_limit_is_refused_and_a_tracker_makes_none(monkeypatch):
    radar, _ = settled()
    prior = radar.tracker.predict(2.5)
    assert len(Prior.from_table(prior.table()[[0] * MOST_ROWS])) == MOST_ROWS
    with pytest.raises(InputError, match="at most 1,000 rows"):
        Prior.from_table(prior.table()[[0] * (MOST_ROWS + 1)])
    with pytest.raises(InputError, match="at most 1,000 rows"):
        SCHEME.search_pilots(1, prior=prior.rows([0] * (MOST_ROWS + 1)))
    monkeypatch.setattr("jpotdce.tracking.tracker.MOST_ROWS", 1)
    assert radar.tracker.predict(2.5).probability.tolist() == [prior.probability.max()]


def test_a_short_square_is_tracked_within_its_figures():
    """Four walkers and a car of four parts, each seen in nine frames of ten, among false alarms."""
    radar, score = Radar(), TrackScore()
    movers = [
        (25 + 8j, 1.2j),
        (33 - 9j, -1 + 0.6j),
        (50 + 1j, 1.4),
        (41 + 20j, -1j),
        (70 - 30j, 9j),
    ]
    parts = [[0], [0], [0], [0], [-2.2j, -0.9j, 0.9j, 2.2j]]
    for frame in range(60):
        now = [(at + v * frame * STEP_S, v) for at, v in movers]
        echoes = [radar.detection(at + p, v) for (at, v), own in zip(now, parts) for p in own]
        spots = radar.rng.uniform([-1, 10, -20], [1, 100, 20], (2, 3))
        noise = [radar.detection(r * np.exp(1j * a), v, 11) for a, r, v in spots]
        tracks = radar.see(frame, more=[e for e in echoes if radar.rng.random() < 0.9] + noise)
        objects = [[n, at.real, at.imag, v.real, v.imag] for n, (at, v) in enumerate(now)]
        score.add({"truth": {"objects": objects}, "tracks": [described(t) for t in tracks]})
    place_m, speed_m_per_s = score.errors_95()
    assert score.found > 0.96 * score.objects and score.false <= 6 and score.switches <= 1
    assert place_m < 0.9 and speed_m_per_s < 1.5 and score.in_ellipse > 0.85 * score.found
