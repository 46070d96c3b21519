"""What a prior does for the default's wideband estimate and pilots, on echoes written out here."""

import numpy as np
import pytest

from jpotdce import Observation, Scheme, Tracker
from jpotdce.inference.wideband.detection.joint import Angles, share_angles
from jpotdce.inference.wideband.search.memory import NEW
from jpotdce.link.messages import observation_message
from jpotdce.link.service import Service
from support import dense_response, gaussian

LIGHT, CARRIER_HZ, ANTENNAS = 299_792_458.0, 3.5e9, 8
BAND, TIMES = (np.arange(16) - 8) * 2e6, np.r_[0:4, 6:10] * 1e-3
KNOWN = {"subcarriers_hz": BAND, "carrier_hz": CARRIER_HZ, "echo_noise_power": 1.0}
SCHEME = Scheme("default", ANTENNAS)


def heard(pilots, times, snr_db, rng):
    """Someone at 20 degrees who walks away from 30 m."""
    a = dense_response(ANTENNAS, 0.5, [20.0])[:, 0]
    way = np.exp(-4j * np.pi * np.outer(30 + 1.5 * times, CARRIER_HZ + BAND) / LIGHT)
    gain = 10 ** (snr_db / 20) * np.sqrt(ANTENNAS / (BAND.size * TIMES.size))
    echoes = gain * (pilots @ a.conj())[:, None, None] * way[:, :, None] * a
    return echoes + gaussian(rng, *echoes.shape)


def frame(number, snr_db, rng, prior):
    times, search = 0.1 * number + TIMES, SCHEME.search_pilots(4, True, prior)
    one = Observation(search, heard(search, times[:4], snr_db, rng), times_s=times[:4], **KNOWN)
    first = SCHEME.estimate(one, prior=prior)
    aimed = SCHEME.design_pilots(one, first, 4)
    echoes = np.vstack([one.echoes, heard(aimed, times[4:], snr_db, rng)])
    both = Observation(np.vstack([search, aimed]), echoes, times_s=times, **KNOWN)
    return SCHEME.estimate(both, first, prior), both


def found(estimate):
    return any(abs(t.angle_deg - 20) < 8 and abs(t.range_m - 33) < 5 for t in estimate.targets)


def test_a_faint_target_is_lit_and_found_where_it_is_due_but_not_once_it_has_gone():
    rng, tracker, due, blind, ghosts = np.random.default_rng(0), Tracker(SCHEME), 0, 0, 0
    gains = []
    for number, snr_db in enumerate([16] * 5 + [7] * 20 + [-100] * 15):
        prior = tracker.predict(0.1 * number)
        final, both = frame(number, snr_db, rng, prior)
        tracks = tracker.update(final)
        if 13 <= number < 25:
            assert [track.id for track in tracks] == [1]
            due, blind = due + found(final), blind + found(frame(number, snr_db, rng, None)[0])
            gains.append(SCHEME.array.beam_gain(both.pilots, [20])[0])
        ghosts += number >= 25 and found(final)
    assert due >= 9 and blind <= 4 and ghosts <= 3 and not tracks
    assert np.mean(gains) > 1.5


def test_a_remembered_path_shares_its_angle_only_with_its_own_target():
    car, path = (Angles(*np.array([[cell], [0.01], [1e6]])) for cell in (2.0, 2.1))
    for partner, shared in ((NEW, 2.05), (7, 2.05), (3, 2.0), (0, 2.0)):
        tracks = [np.array([7]), np.array([partner])]
        assert share_angles(car, [path], 16, tracks)[0].cells[0] == pytest.approx(shared)


def test_a_worker_keeps_apart_first_stages_whose_priors_or_masks_differ():
    rng, tracker = np.random.default_rng(1), Tracker(SCHEME)
    for number in range(4):
        tracker.update(frame(number, 16, rng, None)[0])
    prior, both = tracker.predict(0.4).table(), frame(4, 16, rng, None)[1]
    mask = np.arange(BAND.size)[:, None] > 2
    first = observation_message(both.first_pilots(4), stage=1, designed_pilots=4)
    second = observation_message(both, stage=2, search_pilots=4)
    for arrays in ({"prior": prior}, {"valid": mask}):
        service = Service({})
        for request in (first, first.adding(arrays)):
            assert service.reply_to(request).kind == "result"
        reply = service.reply_to(second.adding(arrays))
        assert len(service._first_estimates) == 1
        assert reply.fields == Service({}).reply_to(second.adding(arrays)).fields
        assert ("search" in reply.arrays) == ("prior" in arrays)
