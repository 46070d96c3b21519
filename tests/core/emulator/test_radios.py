"""The emulator as a radio: a USRP's habits, and streaming only the slots."""

import numpy as np
import pytest
from scipy import signal

from jpotdce import FrameLayout, LinearArray
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.scene_file import parse_setting
from jpotdce.emulator.space import RINGING_SAMPLES, padded
from jpotdce.emulator.usrp import Usrp, through_converters
from jpotdce.radio.transmit import downlink_bursts, uplink_burst
from support import gaussian

LAYOUT = FrameLayout(frame_rate_hz=125)
FRAME = LAYOUT.frame_samples
WIDE = FrameLayout(
    10e6, 500, 3, 3, carrier_hz=2.45e9, subcarriers=16, pilot_interval_s=1e-4, burst_per_pilot=True
)


def emulate(layout=LAYOUT, seed=0, slots_only=False, streamed_users=0, **document):
    document = {"snr_db": 60, "target": [{"angle_deg": 0, "phase_deg": 0}]} | document
    setting = parse_setting(document, LinearArray(4), layout.users, seed)
    return EmulatedArray(setting, layout, seed, lambda *_: None, slots_only, streamed_users)


def stream(array, stop):
    """Return the samples before `stop`, with NaN where none were streamed."""
    heard, buffer = np.full((stop, 4), np.nan, complex), np.empty((700, 4), np.complex64)
    while array.now < stop:
        first, count = array.receive(buffer, stop)
        heard[first : first + count] = buffer[:count]
    return heard


@pytest.mark.parametrize("zeros", [0, 48])
def test_the_converters_are_filters_in_time_that_lose_a_bursts_end(zeros):
    """The same chain sample by sample, but for the CIC filters, whose droop is 3% at most."""
    half_band = signal.firwin(47, 0.5, window=("kaiser", 8))
    burst = np.pad(gaussian(np.random.default_rng(0), 64, 1), ((0, zeros), (0, 0)))
    ticks = burst
    for _ in range(3):
        ticks = signal.upfirdn(2 * half_band, ticks, 2, axis=0)
    ticks = np.pad(ticks, ((2, 0), (0, 0)))[: 8 * len(burst)]
    expected = np.pad(ticks, ((2 + 3, 0), (0, 0)))  # the second CIC filter, and three ticks late
    for _ in range(3):
        expected = signal.upfirdn(half_band, expected, 1, 2, axis=0)
    heard = through_converters(padded(burst.T[None], 41), len(burst), [3 / 8])[0].T
    heard = heard[RINGING_SAMPLES:]
    assert np.linalg.norm(heard[: len(expected)] - expected) < 0.03 * np.linalg.norm(expected)
    kept = np.sum(abs(heard) ** 2) / np.sum(abs(burst) ** 2)
    assert kept > 0.85 if zeros else kept < 0.72


def echoes(array, frames):
    """Send a slow tone in each frame from channel 0. Return each whole echo's delay and gains."""
    tone = np.outer(np.r_[signal.windows.hann(100), np.zeros(48)], [1, 0, 0, 0])
    for frame in range(-2, frames):  # two bursts that a USRP spoils
        array.transmit((frame + 2) * FRAME, tone)
    heard = stream(array, (frames + 2) * FRAME).reshape(-1, FRAME, 4)[2:, :256]
    heard = heard[np.isfinite(heard).all(axis=(1, 2))]
    power = abs(heard[:, :, 0]) ** 2
    return power @ np.arange(256) / power.sum(axis=1) - 49.5, heard.sum(axis=1)


def test_a_usrp_keeps_its_fraction_of_a_sample_until_an_overflow_and_no_bursts_phase():
    delays, gains = echoes(emulate(usrp={}), 12)
    assert abs(delays - 40.75).max() < 0.6 and np.ptp(delays) < 0.15
    assert abs(np.mean(gains[:, 0] / abs(gains[:, 0]))) < 0.6
    assert np.std(gains / gains[:, :1], axis=0).max() < 0.01
    assert abs(echoes(emulate(seed=1, usrp={}), 1)[0][0] - delays[0]) > 0.15
    faults = {"overflows_per_s": 60, "overflow_samples": 50}
    assert np.ptp(echoes(emulate(usrp={}, impairments=faults), 24)[0]) > 0.5


@pytest.mark.parametrize("timed", [False, True])
def test_tuning_draws_new_chain_phases_unless_it_is_timed(timed):
    first, second = (emulate(usrp={"timed_tuning": timed}) for _ in range(2))
    second.retune()
    before, after = (gains[0] / gains[0, 0] for _, gains in (echoes(first, 1), echoes(second, 1)))
    assert np.allclose(before, after, atol=0.03) == timed


def test_a_usrp_reports_by_channel_and_packet_and_spoils_its_second_burst():
    array, burst = emulate(usrp={"packet_samples": 100}), np.full((250, 4), 0.5)
    reports = [array.transmit(frame * FRAME, burst) for frame in range(3)]
    assert [{report.event for report in each} for each in reports] == [
        {"underflow"},
        *[{"burst_ack"}] * 2,
    ]
    assert reports[2] == [(2 * FRAME + 250, "burst_ack", channel) for channel in range(4)]
    loud = abs(stream(array, 3 * FRAME).reshape(3, FRAME, 4)[:, 100:200]).mean(axis=(1, 2)) > 0.01
    assert loud.tolist() == [True, False, True]
    late = array.transmit(array.now - 1, burst)
    assert sorted(late) == [(array.now, "time_error", k) for k in range(4) for _ in range(3)]
    unlucky = emulate(usrp={"late_share": 1}).transmit(10, burst[:50])
    assert {report.channel for report in unlucky if report.event == "time_error"} in (
        {0, 1},
        {2, 3},
    )


def test_a_rate_must_divide_the_master_clock():
    assert Usrp(250e6).coerced(1e6) == 1e6
    assert Usrp(245.76e6).coerced(1e6) == pytest.approx(245.76e6 / 246)


@pytest.mark.parametrize("delay", [0, 300])
def test_the_slots_alone_are_the_same_samples_and_few(delay):
    pilots, streams = gaussian(np.random.default_rng(0), 3, 4), []
    for slots_only in (False, True):
        target = {"angle_deg": 10, "range_m": 100, "range_rate_m_per_s": 9}
        array = emulate(WIDE, 0, slots_only, target=[target], impairments={"delay_samples": delay})
        for start in (0, WIDE.designed_start):
            for offset, burst in downlink_bursts(WIDE, pilots):
                array.transmit(start + offset, burst)
        streams.append(stream(array, WIDE.frame_samples))
    whole, slots = streams
    streamed = np.isfinite(slots[:, 0])
    assert np.array_equal(whole[streamed], slots[streamed]) and streamed.mean() < 0.3
    assert streamed[WIDE.due - 1] and abs(whole[~streamed]).max() < 1e-2 * abs(whole).max()


def test_working_ahead_changes_no_sample():
    pilots, streams = gaussian(np.random.default_rng(0), 3, 4), []
    for ahead in (0, 4):
        target = {"angle_deg": 10, "range_m": 100, "range_rate_m_per_s": 9}
        array = emulate(WIDE, target=[target], usrp={}, impairments={"phase_noise_deg": 2})
        for start in (0, WIDE.designed_start, WIDE.frame_samples):
            for offset, burst in downlink_bursts(WIDE, pilots):
                array.transmit(start + offset, burst)
        stream(array, 100)
        for _ in range(ahead):
            array.work_ahead()
        streams.append(stream(array, 2 * WIDE.frame_samples)[100:])
    assert np.allclose(*streams, atol=1e-6)


def test_the_time_tags_fraction_is_the_streams():
    arrays = [emulate(seed=seed, usrp={}) for seed in range(4)]
    delays = np.array([echoes(array, 1)[0][0] for array in arrays])
    early = np.array([array.early_samples(array.now) for array in arrays])
    assert np.ptp(delays - early) < 0.05 < np.ptp(early)


def test_a_streamed_user_takes_the_place_of_its_own_pilots_and_its_data_arrives_whole():
    layout = FrameLayout(uplink_pilots=2, users=2, data_symbols=50, ofdm=True)
    paths = [{"angle_deg": 20, "range_m": 400, "user": user} for user in (0, 1)]
    document = {"path": paths, "carrier_hz": 1e9, "impairments": {"uplink_frequency_offset_hz": 99}}
    built_in, streamed = (emulate(layout, 0, False, count, **document) for count in (0, 1))
    burst = uplink_burst(layout, 0, np.ones(50))
    burst[200:] = np.exp(0.3j * np.arange(len(burst) - 200))
    streamed.transmit_uplink(0, layout.uplink_start, burst)
    expected, heard = (stream(array, layout.data_end) for array in (built_in, streamed))
    pilots = slice(layout.uplink_start, layout.uplink_start + layout.uplink_samples)
    assert np.linalg.norm((heard - expected)[pilots]) < 0.03 * np.linalg.norm(expected[pilots])
    tone = heard[layout.uplink_start + 300 : -100, 0]
    turn = np.exp(0.3j + 2j * np.pi * 99 / layout.sample_rate_hz)
    assert len(tone) > 3000 and np.allclose(tone[1:] / tone[:-1], turn, atol=0.05)
