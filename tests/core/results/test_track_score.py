import numpy as np

from jpotdce.results.track_score import TrackScore


def track(number, x, y, vx=0.0):
    state = {"x_m": x, "y_m": y, "vx_m_per_s": vx, "vy_m_per_s": 0.0}
    return {"id": number, "covariance": (0.04 * np.eye(4)).tolist(), **state}


def test_misses_false_tracks_switches_and_errors_are_counted_within_the_range():
    truth, score = (
        {"objects": [[0, 10, 0, 0, 0], [1, 20, 0, 1, 0], [2, 90, 0, 0, 0]]},
        TrackScore(50),
    )
    score.add({"truth": truth, "tracks": [track(1, 10.3, 0), track(2, 30, 9), track(3, 70, 0)]})
    score.add({"truth": truth, "tracks": [track(4, 10, 0.1), track(2, 20, 0.795, 1.245)]})
    assert (score.objects, score.found, score.false, score.switches) == (4, 3, 1, 1)
    assert score.errors_95() == (0.8, 0.25) and score.in_ellipse == 2


def test_movers_alone_are_scored_from_when_they_first_move():
    score = TrackScore(movers_only=True)
    for speed in (0, 1, 0):
        truth = {"objects": [[0, 10, 0, 0, 0], [1, 20, 0, speed, 0]]}
        score.add({"truth": truth, "tracks": [track(1, 10, 0), track(2, 20, 0)]})
    assert (score.objects, score.found, score.false) == (2, 2, 0)
