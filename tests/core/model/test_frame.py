"""The frame's layout and its waveforms."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from jpotdce import FrameLayout, InputError
from jpotdce.radio.transmit import downlink_bursts, peak_amplitude, uplink_burst
from support import gaussian

WIDE = {"sample_rate_hz": 10e6, "subcarriers": 64, "search_pilots": 4, "pilot_interval_s": 3e-4}


def test_the_default_frame_is_the_released_one():
    layout = FrameLayout()
    places = layout.uplink_start, layout.first_stage_samples, layout.due, layout.designed_start
    assert places == (544, 592, 9375, 11250)
    assert [burst.shape for _, burst in downlink_bursts(layout, np.ones((1, 4)))] == [(32, 4)]


@given(
    st.fixed_dictionaries(
        {
            "frame_rate_hz": st.floats(5, 400),
            "search_pilots": st.integers(1, 6),
            "designed_pilots": st.integers(1, 6),
            "subcarriers": st.sampled_from([0, 0, 2, 17, 64]),
            "pilot_interval_s": st.sampled_from([0, 3e-4, 1e-3]),
            "stage_gap_s": st.sampled_from([None, 1e-3, 1e-2]),
            "ofdm": st.booleans(),
            "burst_per_pilot": st.booleans(),
            "data_symbols": st.sampled_from([0, 1, 8, 20]),
        }
    )
)
def test_in_any_frame_that_is_accepted_nothing_overlaps(fields):
    try:
        layout = FrameLayout(1e6, **fields)
    except InputError:
        assume(False)
    sending, heard = np.zeros((2, layout.frame_samples), int)
    for start, count in (
        (0, layout.search_pilots),
        (layout.designed_start, layout.designed_pilots),
    ):
        for offset, burst in downlink_bursts(layout, np.ones((count, 2))):
            assert start + offset in layout.burst_starts
            assert start + offset + len(burst) <= layout.frame_samples
            sending[start + offset :][: len(burst)] += burst[:, 0] != 0
    burst = uplink_burst(layout, 0, np.ones(layout.data_per_frame))
    sending[layout.uplink_start :][: len(burst)] += burst != 0
    for spans in layout.windows.values():
        for start, length in spans:
            heard[start : start + length] += 1
    assert sending.max() == heard.max() == 1 and heard[sending > 0].all()
    assert layout.first_stage_samples <= layout.due < layout.designed_start


@pytest.mark.parametrize("subcarriers", [12, 64, 101, 1024])
def test_ofdm_pilots_have_low_peaks_and_keep_to_the_middle_of_the_band(subcarriers):
    layout = FrameLayout(10e6, subcarriers=subcarriers)
    ((_, burst),) = downlink_bursts(layout, np.ones((1, 1)))
    assert np.abs(burst).max() == pytest.approx(peak_amplitude(layout), abs=1e-5)
    assert 20 * np.log10(peak_amplitude(layout)) < 3 and not burst[-48:].any()
    power, turns = np.abs(np.fft.fft(burst[:, 0], 2**14)) ** 2, np.fft.fftfreq(2**14)
    assert power[np.abs(turns) > 0.47].sum() < 1e-3 * power.sum()
    assert np.ptp(layout.subcarriers_hz) == pytest.approx(8e6, rel=0.1)


@pytest.mark.parametrize("delay", [-15.5, 0, 3.3, 79.6])
def test_a_delay_within_the_prefix_only_turns_the_subcarriers(delay):
    layout, values = FrameLayout(**WIDE), gaussian(np.random.default_rng(0), 1, 64, 2)
    sent = layout.waveform.modulate(values)
    late = np.exp(-2j * np.pi * np.fft.fftfreq(1024) * delay)[:, None]
    heard = np.fft.ifft(np.fft.fft(sent, 1024, axis=0) * late, axis=0)[None, : len(sent)]
    expected = values * np.exp(-2j * np.pi * layout.subcarriers_hz * delay / 10e6)[:, None]
    assert np.abs(layout.waveform.demodulate(heard) - expected).max() < 3e-3


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"subcarriers": 1}, "at least 2"),
        ({"subcarriers": 5000}, "between 0 and 4096"),
        (WIDE | {"carrier_hz": 2.45}, "in hertz"),
        (WIDE | {"pilot_interval_s": 1e-6}, "at least a pilot's length"),
        (WIDE | {"pilot_interval_s": 0.1}, "shorten pilot_interval_s, or lower the frame rate"),
        ({"frame_rate_hz": 900}, "raise the sample rate, or lower the frame rate"),
        ({"stage_gap_s": 1e-6}, "stage_gap_s must be at least"),
        ({"stage_gap_s": 0.06}, "shorten stage_gap_s from 0.06 to 0.04.* lower the frame rate"),
        ({"stage_gap_s": 5e-3, "data_symbols": 100}, "to hold the data slot"),
        ({"data_symbols": 400}, "pilots and data do not fit"),
    ],
)
def test_a_frame_that_cannot_be_is_refused_with_its_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        FrameLayout(**fields)
