"""A verdict on each user's data slot: "heard" if its known symbols are detected, or why not."""

import numpy as np
import scipy.fft

from jpotdce.model.frame import DATA_RUN, UPLINK_MARGIN, FrameLayout
from jpotdce.model.waveform import TIMING_MARGIN, Ofdm
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.transmit import slot_values

HEARD, NOT_HEARD, OFF_FREQUENCY = "heard", "not heard", "off frequency"
VERDICTS = (HEARD, NOT_HEARD, OFF_FREQUENCY, "early", "late")

# A user's time is looked at only if its known symbols have less SINR than this, 15 dB, and less
# than this share of what the noise alone would leave them.
_GOOD_SINR = 30.0
_SPOILT_SHARE = 0.5
# A delay's correlation must be this many times the mean over all delays. Noise never is.
_CLEAR_PEAK_RATIO = 20.0
# The share of the known symbols' power that must add up in phase at that delay.
_COHERENT_SHARE = 0.8
# A frequency is called wrong only by this many standard deviations, since that discards the data.
_SIGMAS = 5.0
# A user outside its window in time is still passed on if it has this SINR, 6 dB.
_READABLE_SINR = 4.0


def verdicts(
    slot: DataSlot, samples: np.ndarray, shifted: np.ndarray | None, layout: FrameLayout
) -> tuple[str, ...]:
    """Return one of `VERDICTS` for each user.

    `samples` are the slot's (S, length, M), with the users' common frequency offset undone.
    `shifted` is None for a lone user, and else its known symbols' values from `shifted_values`.
    """
    if isinstance(layout.waveform, Ofdm) and _off_by_subcarriers(samples, layout.waveform):
        return (OFF_FREQUENCY,) * layout.users
    fit, found = slot.known_fit(), []
    off_frequency = (
        np.zeros(layout.users, bool) if shifted is None else _off_frequency(slot, shifted, layout)
    )
    for user in range(layout.users):
        verdict = HEARD if fit.heard[user] else NOT_HEARD
        if fit.heard[user] and off_frequency[user]:
            verdict = OFF_FREQUENCY
        elif not fit.heard[user] or fit.sinr[user] < min(_GOOD_SINR, _SPOILT_SHARE * fit.snr[user]):
            verdict = _mistimed(samples, layout, user) or verdict
        found.append(verdict)
    return tuple(found)


def usable_data(slot: DataSlot, channel: np.ndarray | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each user's symbols, with zeros in place of noise, and the verdict on each.

    An estimate of the `channel` may show a user that was too faint for its pilots alone to.
    """
    symbols, found = slot.combine(channel), list(slot.verdicts)
    if set(found) - {HEARD}:
        fit = slot.known_fit(channel)
        for user, verdict in enumerate(found):
            if verdict == NOT_HEARD and fit.heard[user]:
                found[user] = HEARD
            elif verdict in (NOT_HEARD, OFF_FREQUENCY) or (
                verdict != HEARD and fit.sinr[user] < _READABLE_SINR
            ):
                symbols[user] = 0
    return symbols, tuple(found)


def warning_of(found: tuple[str, ...]) -> str:
    """Put the verdicts that are not good into words."""
    advice = {
        NOT_HEARD: "is not heard: it is silent, too faint, or far from its slot",
        OFF_FREQUENCY: "is outside its window in frequency: its carrier needs correcting",
        "early": "is outside its window in time: it sends too early",
        "late": "is outside its window in time: it sends too late",
    }
    return "; ".join(
        f"user {user} {advice[each]}" for user, each in enumerate(found) if each != HEARD
    )


def _off_by_subcarriers(samples: np.ndarray, waveform: Ofdm) -> bool:
    """Say whether the uplink's carrier is a whole subcarrier or more off.

    Then the tone just outside one end of the band is stronger than the other end's own.
    Known symbols cannot show such an offset, since they are chirps and only seem delayed by it.
    """
    low, high = waveform.bins[[0, -1]]
    turns = np.outer([high + 1, low - 1, low, high], np.arange(waveform.period)) / waveform.period
    period = samples[:, waveform.prefix : waveform.prefix + waveform.period]
    tones = np.exp(-2j * np.pi * turns).astype(np.complex64) @ period
    outside, inside = np.sum(np.abs(tones) ** 2, axis=(0, 2)).reshape(2, 2)
    # A wave that reaches every antenna alike gives only one draw for each symbol.
    ratio = max(np.exp(_SIGMAS * np.sqrt(2 / len(samples))), 2)
    return bool(np.any(outside > ratio * inside))


def shifted_values(samples: np.ndarray, layout: FrameLayout) -> np.ndarray:
    """Return the known symbols' (2, K, F, M) values, from an earlier and a later part of each."""
    waveform, known = layout.waveform, samples[layout.data_known]
    if not isinstance(waveform, Ofdm):
        return np.array(waveform.repeats(known)[:2])[:, :, None]
    starts = waveform.prefix + np.array([-1, 1]) * TIMING_MARGIN // 2
    windows = (
        np.roll(known[:, at : at + waveform.period], at - waveform.prefix, 1) for at in starts
    )
    return np.array([waveform.tones_of(window) for window in windows])


def _off_frequency(slot: DataSlot, shifted: np.ndarray, layout: FrameLayout) -> np.ndarray:
    """Say of each user whether its phase turns too fast for the known symbols to follow."""
    waveform = layout.waveform
    distance = TIMING_MARGIN if isinstance(waveform, Ofdm) else waveform.length / 2
    early, late = (slot.separated_by_pilots(each).reshape(layout.users, -1) for each in shifted)
    products = late * early.conj()
    advance = products.mean(axis=1)
    across = (products * np.exp(-1j * np.angle(advance))[:, None]).imag
    std = across.std(axis=1) / np.sqrt(across.shape[1] - 1) / np.maximum(np.abs(advance), 1e-30)
    followed = np.pi * distance / ((DATA_RUN + 1) * waveform.length)
    return np.abs(np.angle(advance)) > followed + _SIGMAS * std


def _mistimed(samples: np.ndarray, layout: FrameLayout, user: int) -> str:
    """Return "early" or "late" if the user's known symbols are found outside their window."""
    waveform, stream = layout.waveform, samples.reshape(-1, samples.shape[-1])
    values = slot_values(layout, user, np.zeros(layout.data_per_frame), layout.data_symbols)
    template = waveform.modulate(values[:, :, None] if layout.subcarriers else values)
    size = scipy.fft.next_fast_len(2 * len(stream))
    spectrum = scipy.fft.fft(stream, size, axis=0) * scipy.fft.fft(template, size, axis=0).conj()
    power = np.abs(scipy.fft.ifft(spectrum, axis=0)) ** 2
    delays = np.arange(-len(stream) // 2, len(stream) // 2)
    power = power.sum(axis=1)[delays]
    if power.max() <= _CLEAR_PEAK_RATIO * power.mean():
        return ""
    delay = int(delays[power.argmax()])
    # Another user's symbols also give peaks, but at those only some of the known symbols agree.
    products = (np.roll(stream, -delay, axis=0) * template.conj()).reshape(samples.shape)
    each = products[layout.data_known].sum(axis=1)
    coherent = np.sum(np.abs(each.mean(axis=0)) ** 2)
    if coherent < _COHERENT_SHARE * np.sum(np.abs(each) ** 2) / len(each):
        return ""
    return (
        "early" if delay < -UPLINK_MARGIN else "late" * bool(delay > waveform.reach + UPLINK_MARGIN)
    )
