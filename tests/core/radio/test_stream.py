"""Emulator and receiver, wired by hand so that the stream can be cut anywhere."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jpotdce import FrameLayout, LinearArray, Scheme
from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import calibration_for
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.scene_file import parse_setting
from jpotdce.model.waveform import modulate
from jpotdce.radio.receiver import Receiver
from jpotdce.radio.schedule import Burst, PilotSchedule

LAYOUT = FrameLayout(frame_rate_hz=125)
FRAME = LAYOUT.frame_samples


def play(frames, cuts=(700,), layout=LAYOUT, antennas=8, spoil=None, snr_db=20, **impairments):
    """Return Stage 2 of each frame, the truths and the receiver's raw stream."""
    document = {"snr_db": snr_db, "impairments": impairments}
    truths, setting = {}, parse_setting(document, LinearArray(antennas), layout.users, 0)
    array = EmulatedArray(setting, layout, 0, truths.__setitem__)
    receiver, heard = Receiver(layout, Corrections(calibration_for(None, antennas))), []
    pilots = Scheme(antennas=antennas).search_pilots()
    for frame in range(frames):
        for kind, sent in (("search", pilots), ("designed", pilots.conj())):
            burst = Burst(frame, (frame + 1) * FRAME, kind, sent)
            assert array.transmit(burst.start(layout), modulate(sent, layout.symbol_samples))
            heard += receiver.announce(burst)
    turn, end, pieces = 0, (frames + 1) * FRAME, []
    while array.now < end:
        buffer, turn = np.empty((cuts[turn % len(cuts)], antennas), np.complex64), turn + 1
        first, count = array.receive(buffer, end)
        if spoil is not None and first <= spoil < first + count:
            buffer[spoil - first, 3] = np.nan
        pieces.append(buffer[:count])
        heard += receiver.feed(first, buffer[:count]) if count else []
    return [each for each in heard if each.stage == 2], truths, np.concatenate(pieces)


def test_observations_follow_the_papers_model_at_the_stated_snr():
    heard, truths, _ = play(40, antennas=16)
    echo_errors, uplink_errors, noises, powers = [], [], [], []
    for each in heard:
        seen, scene = each.observation, truths[each.frame_start]
        echo_errors.append(seen.echoes - seen.pilots @ scene.radar_channel.T)
        uplink_errors.append(seen.uplink - scene.uplink_channel)
        noises.append(seen.echo_noise_power)
        powers.append(np.sum(abs(scene.path_gains) ** 2) / 16)
    noise = np.mean(noises)
    assert np.mean(np.abs(echo_errors) ** 2) == pytest.approx(noise, rel=0.1)
    assert np.mean(np.abs(uplink_errors) ** 2) == pytest.approx(noise, rel=0.12)
    assert np.mean(powers) / noise == pytest.approx(100, rel=0.03)


@settings(max_examples=12)
@given(st.lists(st.integers(1, 5000), min_size=1, max_size=6).filter(lambda cuts: max(cuts) > 20))
def test_nothing_depends_on_how_the_stream_is_cut(cuts):
    faults = {"overflows_per_s": 60, "overflow_samples": 300}
    (expected, _, stream), (heard, _, same_stream) = play(6, **faults), play(6, cuts, **faults)
    assert np.array_equal(stream, same_stream)
    assert [each.fault for each in heard] == [each.fault for each in expected]
    for one, other in zip(heard, expected):
        assert one.fault or np.array_equal(one.observation.echoes, other.observation.echoes)


@pytest.mark.parametrize("lost", [40, 900, 9000])
def test_after_a_gap_frames_are_either_right_or_called_broken(lost):
    heard, truths, _ = play(60, overflows_per_s=20, overflow_samples=lost)
    assert [each.frame for each in heard] == list(range(len(heard))) and len(heard) > 50
    whole = [each for each in heard if not each.fault]
    assert 10 < len(whole) < len(heard)
    for each in whole:
        seen = each.observation
        error = seen.echoes - seen.pilots @ truths[each.frame_start].radar_channel.T
        assert np.mean(abs(error) ** 2) < 3 * seen.echo_noise_power


@pytest.mark.parametrize("where", [5, 500, LAYOUT.uplink_start + 5, LAYOUT.designed_start + 5])
def test_a_nan_costs_one_frame(where):
    heard = play(3, spoil=2 * FRAME + where)[0]
    assert ["NaN" in each.fault for each in heard] == [False, True, False]


@pytest.mark.parametrize(("pilots", "users"), [(1, 1), (4, 1), (2, 2)])
@pytest.mark.parametrize(("samples", "hertz"), [(0, 0), (9, 2500), (-16, -11000)])
def test_the_uplinks_offsets_are_found_and_undone(pilots, users, samples, hertz):
    layout = FrameLayout(frame_rate_hz=125, uplink_pilots=pilots, users=users)
    offsets = {"uplink_timing_offset_samples": samples, "uplink_frequency_offset_hz": hertz}
    heard, truths, _ = play(20, layout=layout, antennas=32, snr_db=6, **offsets)
    assert heard[-1].offsets.timing_samples == samples
    assert heard[-1].offsets.frequency_hz == pytest.approx(hertz, abs=250)
    errors = [
        each.observation.uplink
        - layout.uplink_symbols.reshape(pilots, -1)
        @ np.atleast_2d(truths[each.frame_start].uplink_channel)
        for each in heard[10:]
    ]
    assert np.mean(np.abs(errors) ** 2) < 1.25 * heard[-1].observation.uplink_noise_power


@pytest.mark.parametrize(("headroom_db", "clipped"), [(0, True), (20, False)])
def test_clipping_is_flagged(headroom_db, clipped):
    heard, _, stream = play(3, adc_headroom_db=headroom_db)
    assert [each.clipped for each in heard] == [clipped] * 3
    assert abs(stream.view(np.float32)).max() <= 1


def test_a_burst_that_the_radio_dropped_is_not_used():
    receiver = Receiver(LAYOUT, Corrections(calibration_for(None, 4)))
    pilots, heard = np.ones((1, 4)) / 2, []
    for frame, second_was_sent in enumerate([True, False, True]):
        start = frame * FRAME
        heard += receiver.announce(Burst(frame, start, "search", pilots))
        heard += receiver.announce(Burst(frame, start, "designed", pilots))
        heard += receiver.report(start + 32, True)
        heard += receiver.feed(start, np.full((FRAME, 4), 0.1, np.complex64))
        heard += receiver.report(start + LAYOUT.designed_start + 32, second_was_sent)
    assert [each.fault for each in heard if each.stage == 2] == ["", "burst too late", ""]


def test_in_lockstep_pilots_at_the_last_moment_skip_no_frame():
    schedule = PilotSchedule(LAYOUT, lambda count: np.ones((1, 4)), lockstep=True)
    (first,) = schedule.on_clock(0)
    assert schedule.on_clock(first.frame_start + LAYOUT.designed_start) == []
    assert [burst.frame for burst in schedule.on_pilots(0, np.ones((1, 4)))] == [0, 1]


def test_the_schedule_falls_back_skips_and_ignores_stale_pilots():
    search, designed = np.ones((1, 4)), np.full((1, 4), 1j)
    schedule = PilotSchedule(LAYOUT, lambda count: search, lockstep=False)

    def sent(bursts):
        return [(burst.frame, burst.kind) for burst in bursts]

    (first,) = schedule.on_clock(0)
    start = first.frame_start
    assert sent(schedule.on_pilots(0, designed)) == [(0, "designed"), (1, "search")]
    assert schedule.on_pilots(0, designed) == schedule.on_clock(start + LAYOUT.due) == []
    assert sent(schedule.on_clock(start + FRAME + LAYOUT.due)) == [(1, "fallback"), (2, "search")]
    assert schedule.on_pilots(1, designed) == []
    assert sent(schedule.on_clock(start + 7 * FRAME + 5)) == [(8, "search")]
    assert sent(schedule.on_clock(3)) == [(9, "search")]  # someone set the radio's clock
