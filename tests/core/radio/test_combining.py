"""The combiner against the formulas for its SNR and bit errors."""

import numpy as np
import pytest
from scipy.special import erfc

from jpotdce import FrameLayout, InputError
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.transmit import known_symbols
from jpotdce.radio.uplink_sync import leftover_turns
from support import gaussian


def slot_of(rng, channels, noise_power, phases=lambda places: 0, count=800):
    """Return a slot of QPSK through (users, M) channels, and the symbols in it."""
    users = len(channels)
    layout = FrameLayout(frame_rate_hz=1, uplink_pilots=users, users=users, data_symbols=count)
    known = layout.data_known
    symbols = np.exp(0.5j * np.pi * (rng.integers(4, size=(known.size, users)) + 0.5))
    symbols[known] = known_symbols(layout)
    values = symbols * np.exp(1j * phases(np.arange(known.size)[:, None])) @ channels
    values += np.sqrt(noise_power) * gaussian(rng, *values.shape)
    places = np.flatnonzero(known)
    slot = DataSlot(0, 0, values[:, None], channels[:, None], noise_power, places, symbols[known])
    return slot, symbols[~known].T


def snr_db(received, sent):
    return -10 * np.log10(np.mean(np.abs(received - sent) ** 2, axis=1))


def test_each_user_gets_the_sinr_of_mmse_which_beats_zero_forcing():
    rng = np.random.default_rng(0)
    channels = gaussian(rng, 1, 6) + 0.25 * gaussian(rng, 3, 6)
    slot, sent = slot_of(rng, channels, 0.2, count=4000)
    sinr = []
    for user, own in enumerate(channels):
        others = np.delete(channels, user, 0)
        sinr.append(
            (own.conj() @ np.linalg.solve(others.T @ others.conj() + 0.2 * np.eye(6), own)).real
        )
    forcing = 1 / (0.2 * np.diag(np.linalg.inv(channels.conj() @ channels.T)).real)
    assert snr_db(slot.combine(channels), sent) == pytest.approx(10 * np.log10(sinr), abs=0.7)
    assert np.mean(snr_db(slot.combine(channels), sent) - 10 * np.log10(forcing)) > 1


def test_bit_errors_follow_the_formula_for_qpsk():
    rng, wrong, snr = np.random.default_rng(1), [], 4.0
    for _ in range(60):
        slot, sent = slot_of(rng, np.full((1, 4), 0.5), 1 / snr, count=256)
        received = slot.combine()
        wrong += [received.real * sent.real < 0, received.imag * sent.imag < 0]
    assert np.mean(wrong) == pytest.approx(erfc(np.sqrt(snr / 2)) / 2, rel=0.15)


@pytest.mark.parametrize(
    "phases",
    [
        lambda places: np.array([2.0, -1.0]) + np.array([0.2, -0.1]) * places,
        lambda places: np.array([3.0, -2.0]) * np.sin(places / 100),
    ],
    ids=["offsets", "wander"],
)
def test_each_users_phase_is_followed_through_the_slot(phases):
    rng = np.random.default_rng(2)
    slot, sent = slot_of(rng, np.array([[1, 1], [1, -1]]) / np.sqrt(2), 0.01, phases)
    assert snr_db(slot.combine(), sent).min() > 19


def test_a_channel_that_is_missing_or_misshapen():
    rng = np.random.default_rng(3)
    channels = gaussian(rng, 2, 4)
    slot, sent = slot_of(rng, channels, 0, count=20)
    assert snr_db(slot.combine(channels * [[1], [0]] + [[0], [1e-3]]), sent).min() > 60
    with pytest.raises(InputError, match="does not fit"):
        slot.combine(channels[0])


def test_an_error_that_mixes_the_users_is_undone():
    rng = np.random.default_rng(4)
    channels = gaussian(rng, 4, 16)
    slot, sent = slot_of(rng, channels, 0.05, lambda places: places * [0.01, 0, -0.02, 0], 256)
    mixed = channels + 0.1 * gaussian(rng, 4, 4) @ channels  # that alone would leave 15 dB
    assert np.mean(snr_db(slot.combine(channels), sent) - snr_db(slot.combine(mixed), sent)) < 1


def test_a_faint_user_with_no_frequency_offset_is_not_given_one():
    rng, waveform = np.random.default_rng(0), FrameLayout().waveform
    for _ in range(400):
        sent = np.outer(np.exp(2j * np.pi * rng.random(100)), gaussian(rng, 16)) * 0.2
        samples = waveform.modulate(sent).reshape(100, -1, 16)
        assert leftover_turns(samples + gaussian(rng, *samples.shape), waveform) == 0
    turned = samples * np.exp(2j * np.pi * 0.006 * np.arange(waveform.length))[:, None]
    assert leftover_turns(turned + gaussian(rng, *samples.shape), waveform) == pytest.approx(
        0.006, abs=0.002
    )
