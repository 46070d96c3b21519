"""The base station's verdict on each user, and what the combiner then passes on."""

from dataclasses import replace

import numpy as np
import pytest

from jpotdce import FrameLayout
from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import calibration_for
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.hearing import usable_data
from jpotdce.radio.receiver import Receiver
from jpotdce.radio.schedule import Burst
from jpotdce.radio.transmit import uplink_burst
from support import dense_response, gaussian, phases

ONE = FrameLayout(5e6, 200, carrier_hz=2.45e9, subcarriers=64, data_symbols=48)
TWO = replace(ONE, users=2, uplink_pilots=2)
CHIPS = FrameLayout(users=2, uplink_pilots=2, data_symbols=64)


def hear(layout, *users, seed=0):
    """Each user is its SNR in dB, its delay in samples and its offset in hertz."""
    rng, count = np.random.default_rng(seed), layout.frame_samples
    heard, sent = gaussian(rng, count, 4), phases(rng, len(users), layout.data_per_frame)
    for user, (snr_db, delay, offset_hz) in enumerate(users):
        burst = uplink_burst(layout, user, sent[user]) * 2 * 10 ** (snr_db / 20)
        burst = burst * np.exp(
            2j * np.pi * offset_hz / layout.sample_rate_hz * np.arange(burst.size)
        )
        wave = np.outer(burst, dense_response(4, 0.5, [40 * user - 20]))
        heard[layout.uplink_start + delay :][: burst.size] += wave
    receiver = Receiver(layout, Corrections(calibration_for(None, 4)))
    for kind in ("search", "designed"):
        list(receiver.announce(Burst(0, 0, kind, np.full((1, 4), 0.5))))
    *_, slot, last = receiver.feed(0, (1e-3 * heard).astype(np.complex64))
    assert isinstance(slot, DataSlot) and last.users == slot.verdicts
    assert ("user" in last.warning) == (set(last.users) != {"heard"})
    return *usable_data(slot, None), sent


@pytest.mark.parametrize(
    ("layout", "users", "wanted"),
    [
        (ONE, [(15, 60, 25e3)], ["heard"]),
        (ONE, [(-200, 0, 0)], ["not heard"]),
        (ONE, [(15, 0, 49e3)], ["off frequency"]),
        (ONE, [(15, 0, -130e3)], ["off frequency"]),
        (ONE, [(15, -40, 0)], ["early"]),
        (ONE, [(15, 130, 0)], ["late"]),
        (ONE, [(15, 208, 0)], ["late"]),
        (TWO, [(15, 0, 100), (10, 3, -100)], ["heard", "heard"]),
        (TWO, [(25, 0, 0), (-200, 0, 0)], ["heard", "not heard"]),
        (TWO, [(25, 0, 0), (12, 0, 4900)], ["heard", "off frequency"]),
        (CHIPS, [(5, 0, 0), (-200, 0, 0)], ["heard", "not heard"]),
        (CHIPS, [(5, 0, 0), (5, 0, 0)], ["heard", "heard"]),
    ],
)
def test_each_fault_is_named_and_no_noise_passes_as_data(layout, users, wanted):
    symbols, said, sent = hear(layout, *users)
    assert list(said) == wanted
    for verdict, got, true in zip(said, symbols, sent):
        readable = np.mean(np.abs(got - true) ** 2) < 0.3
        assert readable if verdict == "heard" else readable or not got.any()


def test_a_faint_user_is_still_heard_and_noise_never_is():
    for seed in range(10):
        assert hear(ONE, (-8, 0, 0), seed=seed)[1] == ("heard",)
        assert hear(ONE, (-200, 0, 0), seed=seed)[1] == ("not heard",)
