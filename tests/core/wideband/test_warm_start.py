"""A frame that starts from the last one's scatterers: what it saves, and what it must not keep."""

from dataclasses import replace

import numpy as np
import pytest

from jpotdce import InputError, Observation, Scheme, Tracker
from jpotdce.inference.wideband.search import pursuit
from jpotdce.model.prior import Prior
from support import gaussian
from wideband_radar import Radar, table

RADAR = Radar(antennas=6)
SCHEME = Scheme("default", 6, transmitters_wavelengths=[0])
TARGETS = np.array([(-35, 6.0, 4.1, 60), (10, 14.3, -7.7, 42), (50, 22.9, 1.9, 25)])
FRAME_S = 0.05


def frame(number, targets=TARGETS, errors=1):
    rng, moved = np.random.default_rng(number), np.array(targets)
    moved[:, 1] += number * FRAME_S * moved[:, 2]
    heard = RADAR.echoes(moved, rng) * errors + gaussian(rng, 24, 48, 6)
    given = {"subcarriers_hz": RADAR.band_hz, "carrier_hz": RADAR.carrier_hz}
    times_s = number * FRAME_S + RADAR.times_s
    return Observation(RADAR.pilots, heard, echo_noise_power=1, times_s=times_s, **given)


def prior_after(frames):
    tracker = Tracker(SCHEME)
    for each in frames:
        tracker.update(SCHEME.estimate(each, prior=tracker.predict(each.times_s[0])))
    return tracker.predict(len(frames) * FRAME_S)


@pytest.fixture
def searches(monkeypatch):
    made, search = [], pursuit.matched_filter
    monkeypatch.setattr(pursuit, "matched_filter", lambda fit: made.append(1) or search(fit))
    return made


def test_a_warm_frame_gives_the_cold_answer_after_one_search(searches):
    prior = prior_after([frame(0), frame(1)])
    searches.clear()
    warm = table(SCHEME.estimate(frame(2), prior=prior))
    assert len(searches) == 1
    cold = table(SCHEME.estimate(frame(2)))
    assert len(searches) > 2 and len(warm[0]) == 3
    assert np.all(np.abs(warm[0] - cold[0]) < 0.3 * cold[1])
    assert np.allclose(warm[1], cold[1], rtol=0.1)


def test_a_scatterer_must_earn_its_place_in_every_frame():
    prior, others = prior_after([frame(0), frame(1)]), [TARGETS[1], (-5, 25.0, 10.0, 50)]
    estimate = SCHEME.estimate(frame(2, others), prior=prior)
    assert np.allclose(table(estimate)[0][:, 0], [-5, 10], atol=0.5)
    assert len(estimate._warm_start.scatterers) == 2


def test_the_receivers_response_is_kept_only_while_they_have_it():
    errors = 1 + 0.1 * gaussian(np.random.default_rng(1), 6)
    prior = prior_after([frame(0, errors=errors), frame(1, errors=errors)])
    lone = SCHEME.estimate(frame(2, TARGETS[:1], errors), prior=prior)  # too few to learn it from
    assert lone._warm_start.response.size and len(lone.targets) == 1
    mended = SCHEME.estimate(frame(2, TARGETS[:1]), prior=prior)
    assert not mended._warm_start.response.size and abs(mended.misfit_db) < 0.2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_frame_that_is_all_new_takes_a_bounded_number_of_searches_and_the_next_catch_up(searches):
    crowd = np.random.default_rng(2).uniform([-60, 5, -12, 25], [60, 25, 12, 70], (14, 4))
    frames = [frame(0), *(frame(number, crowd) for number in range(1, 5))]
    prior = prior_after(frames[:1])
    searches.clear()
    SCHEME.estimate(frames[1], prior=prior)
    assert len(searches) == 2
    assert len(SCHEME.estimate(frame(5, crowd), prior=prior_after(frames)).targets) == 14


@pytest.mark.parametrize("warm", [False, True])
def test_stage_one_sights_the_targets_and_leaves_the_uplink_to_stage_two(warm):
    prior = prior_after([frame(0, TARGETS[:2]), frame(1, TARGETS[:2])]) if warm else None
    path = 3 * np.ones((1, 48, 6)) + gaussian(np.random.default_rng(0), 1, 48, 6)
    both = replace(
        frame(2, TARGETS - [0, 0, 0, 10] * (TARGETS > 40)), uplink_pilots=[1], uplink=path
    )
    first = SCHEME.estimate(both.first_pilots(12), prior=prior, for_design=True)
    final = SCHEME.estimate(both, first, prior)
    assert not first.paths and len(final.paths) == 1
    assert len(final.targets) == 3
    near = np.abs(table(final)[0][:, None] - table(first)[0]) < [4, 0.3, 1]
    assert near.all(axis=2).any(axis=1).all()


def test_a_warm_start_crosses_the_wire_and_a_bad_one_is_named():
    prior = prior_after([frame(0)])
    arrays = prior.arrays()
    again = Prior.from_arrays(arrays)
    assert (
        SCHEME.estimate(frame(1), prior=again).targets
        == SCHEME.estimate(frame(1), prior=prior).targets
    )
    for bad in (np.zeros((2, 3)), arrays["prior_scatterers"] * np.nan, np.zeros((5000, 10))):
        with pytest.raises(InputError, match="prior_scatterers"):
            Prior.from_arrays(arrays | {"prior_scatterers": bad})


@pytest.mark.parametrize("scale", [0, -1, 1e3, 1e30])
def test_a_warm_start_of_nonsense_costs_no_strong_target(scale):
    prior = prior_after([frame(0)])
    nonsense = np.random.default_rng(0).normal(0, abs(scale), (40, 10)) * np.sign(scale)
    nonsense[:, 0] = -1
    prior = replace(prior, warm_start=replace(prior.warm_start, scatterers=nonsense))
    found = table(SCHEME.estimate(frame(1), prior=prior))[0]
    assert np.any(np.abs(found[:, 0] + 35) < 0.5) and len(found) <= 3


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_newcomer_at_a_known_targets_range_and_rate_is_no_fault_of_the_array():
    known = [(-35, 6.0, 4.1, 22)]
    prior = prior_after([frame(0, known), frame(1, known)])
    for number in range(2, 6):
        estimate = SCHEME.estimate(frame(number, [*known, (25, 6.0, 4.1, 19.5)]), prior=prior)
        assert np.sum(np.abs(table(estimate)[0][:, 2] - 4.1) < 0.5) == 2
