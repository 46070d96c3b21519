"""The narrowband default under a tracker's prior, and the loop that the two close."""

import numpy as np
import pytest

from jpotdce import Observation, Scheme, Tracker
from jpotdce.inference.narrowband.model.memory import recall
from jpotdce.model.prior import TARGET, UNMEASURED, Prior
from support import angles, dense_response, gaussian

ANTENNAS, STEP_S = 32, 0.05
SCHEME = Scheme(antennas=ANTENNAS)


def prior_on(angles_deg, std_cells=0.08, user=TARGET, snr_db=10):
    sines, ones = np.sin(np.radians(angles_deg)), np.ones(len(angles_deg))
    errors = np.diag([(2 * std_cells / ANTENNAS) ** 2, UNMEASURED, UNMEASURED])
    places, covariances = np.outer(sines, [1, 0, 0]), np.multiply.outer(ones, errors)
    whole = ones.astype(int)
    return Prior(
        0,
        0.95 * ones,
        places,
        covariances,
        ones,
        snr_db * ones,
        user * whole,
        ones < 0,
        ones,
        whole,
    )


def waves(rng, angles_deg, snr):
    """Return the responses, and gains that give each that SNR, with a new phase."""
    gains = np.sqrt(snr) * np.exp(2j * np.pi * rng.random(len(angles_deg)))
    return dense_response(ANTENNAS, 0.5, angles_deg), gains


def air(rng, sent, responses, gains):
    echoes = (sent @ responses.conj() * gains * ANTENNAS**0.5) @ responses.T
    return echoes + gaussian(rng, *sent.shape)


def searched(rng, angles_deg, snr):
    """Two plain chirps, so that the prior helps through the estimator alone."""
    sent = SCHEME.search_pilots(2)
    return Observation(sent, air(rng, sent, *waves(rng, angles_deg, snr / 2)), echo_noise_power=1)


def test_what_memory_adds_follows_from_one_joint_density_with_the_slope_that_it_states():
    remembered, others = np.array([[0.1, 0.2, 9.0, 0]]), np.array([[0.35], [3.0]])

    def factor(*positions):
        offsets = (np.array(positions) - 0.1) / 0.2
        return 1 + np.sum(9 * np.exp(-(offsets**2) / 2) / (0.2 * np.sqrt(2 * np.pi))) / 0.3

    density, _, slope = recall(remembered, others, -1, -0.05)
    assert 1 + density / 0.3 == pytest.approx(factor(0.35, 3.0, -0.05) / factor(0.35, 3.0))
    nudged = np.log([factor(0.35, 3.0, -0.05 + step) for step in (1e-6, -1e-6)])
    assert slope == pytest.approx((nudged[0] - nudged[1]) / 2e-6, rel=1e-5)


def test_a_faint_target_that_is_due_is_found_under_the_blind_threshold():
    rng, found = np.random.default_rng(0), np.zeros(2)
    for _ in range(60):
        observation = searched(rng, [17], 5)
        for n, prior in enumerate([None, prior_on([17])]):
            found[n] += np.any(
                abs(angles(SCHEME.estimate(observation, prior=prior).targets) - 17) < 1.5
            )
    assert found[0] < 25 and found[1] > 38


def test_a_wrong_prior_makes_no_more_targets_than_the_false_alarm_rate_allows():
    rng, prior = np.random.default_rng(0), prior_on([-40, -10, 17, 33])
    alarms = [bool(SCHEME.estimate(searched(rng, [], 0), prior=prior).targets) for _ in range(200)]
    assert np.mean(alarms) < 0.11


def test_the_tracker_gets_the_likelihood_however_the_prior_pulls():
    rng, rows = np.random.default_rng(0), []
    for _ in range(20):
        observation = searched(rng, [17], 30)
        estimates = [SCHEME.estimate(observation, prior=p) for p in (None, prior_on([17.4], 0.03))]
        blind, pulled = (max(e._candidates, key=lambda each: each.snr_db) for e in estimates)
        reported = max(estimates[1].targets, key=lambda each: each.snr_db)
        shifts = np.array([pulled.angle_deg, reported.angle_deg]) - blind.angle_deg
        rows.append([*shifts, pulled.std_deg / blind.std_deg, pulled.snr_db - blind.snr_db])
    shift, reported_shift, wider, louder_db = np.median(rows, axis=0)
    assert reported_shift > 0.1 and abs(shift) < 0.03
    assert wider == pytest.approx(1, abs=0.1) and abs(louder_db) < 0.5


def test_rows_that_the_frame_cannot_see_change_nothing():
    observation = searched(np.random.default_rng(0), [17], 30)
    absent_user = prior_on([-20, 17], user=3)
    assert (
        SCHEME.estimate(observation, prior=absent_user).targets
        == SCHEME.estimate(observation).targets
    )


def test_pilots_light_a_faint_track_and_search_the_rest_but_spare_a_strong_one():
    sector = np.linspace(-60, 60, 121)
    chirp = SCHEME.array.beam_gain(SCHEME.search_pilots(), sector)
    for snr_db, least, most in [(10, 3, 9), (50, 0.95, 1.1)]:
        pilots = SCHEME.search_pilots(prior=prior_on([17], snr_db=snr_db))
        change = SCHEME.array.beam_gain(pilots, sector) / chirp
        assert np.linalg.norm(pilots) == pytest.approx(1)
        assert least < change[sector == 17] < most and change.min() > 0.5
    faded = Observation(SCHEME.search_pilots(), gaussian(np.random.default_rng(1), 1, ANTENNAS))
    aimed = SCHEME.design_pilots(faded, SCHEME.estimate(faded, prior=prior_on([17])))
    assert SCHEME.array.beam_gain(aimed, [17]) > 5


def follow(rng, tracker, frame, targets, uplink):
    """Return a frame's tracks and final estimate, and its observation."""
    times_s, prior = frame * STEP_S + np.array([0, 0.01]), tracker.predict(frame * STEP_S)
    user = np.ones(1), uplink + gaussian(rng, 1, ANTENNAS), 1, 1
    sent = SCHEME.search_pilots(prior=prior)
    search = Observation(sent, air(rng, sent, *targets), *user, times_s=times_s[:1])
    first = SCHEME.estimate(search, prior=prior)
    aimed = SCHEME.design_pilots(search, first)
    echoes = np.vstack([search.echoes, air(rng, aimed, *targets)])
    both = Observation(np.vstack([sent, aimed]), echoes, *user, times_s=times_s)
    final = SCHEME.estimate(both, first, prior)
    return tracker.update(final), final, both


def test_a_track_holds_a_faint_target_and_does_not_confirm_itself_once_that_has_gone():
    rng, tracker, counts = np.random.default_rng(0), Tracker(SCHEME), []
    for frame in range(110):
        snr = 30 if frame < 10 else 3 if frame < 40 else 0
        tracks = follow(rng, tracker, frame, waves(rng, [17], snr), np.zeros(ANTENNAS))[0]
        counts.append(len(tracks))
    assert sum(counts[10:40]) >= 28 and not any(counts[70:])


def test_a_user_too_faint_to_be_tracked_still_gets_a_better_channel():
    rng, tracker, kept = np.random.default_rng(0), Tracker(SCHEME), []
    for frame in range(60):
        responses, gains = waves(rng, [-31, -8, 44], 2)
        channel = responses @ gains
        _, final, both = follow(rng, tracker, frame, waves(rng, [17], 30), channel)
        guesses = SCHEME.estimate(both).uplink_channel, final.uplink_channel
        kept.append([abs(np.vdot(h, channel)) ** 2 / np.vdot(h, h).real for h in guesses])
    blind, remembered = np.mean(kept[20:], axis=0)
    assert remembered > 1.3 * blind
