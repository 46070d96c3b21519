"""Channel sounding: the matrix from every transmitter to every receiver, from a recording."""

import warnings
from typing import NamedTuple

import numpy as np

from jpotdce.calibration.alignment import REFERENCE_SNR, Shift, fit_shift
from jpotdce.calibration.averaging import averaged
from jpotdce.calibration.corrections import equaliser_of
from jpotdce.calibration.measuring import Sounding
from jpotdce.checks import InputError, all_finite
from jpotdce.model.frame import FrameLayout
from jpotdce.model.waveform import Ofdm
from jpotdce.powers import energy_of, power
from jpotdce.radio.demodulation import clipped_share, clips, guard_noise
from jpotdce.radio.diagnosis import lag_power
from jpotdce.radio.windows import pilots_in
from jpotdce.recordings.reader import Recording

# The loop delay is found from this many frames, in which one disturbed frame counts little.
_DELAY_FRAMES = 8
# Frames are read until they hold this many values. More would gain nothing that matters.
_MOST_VALUES = 2**23
# A pilot that clips this often on a channel is replaced by what the other frames predict.
_CLIPPED_SHARE = 0.1
# Frames whose common phase moves by more than this, 17 degrees, have no steady phase.
_WANDERING_RAD = 0.3
# Something moved if the frames differ from their mean by this many noise powers.
_RESTLESS_NOISES = 3.0
# They must also differ by this share of the signal's power, which mere drift stays under.
_RESTLESS_SHARE = 0.01
# A burst's end was cut off if its last samples have less than this share of a pilot's power.
_CUT_SHARE = 0.25
# The number of those last samples.
_CUT_SAMPLES = 4
# Pilots whose Gram matrix is worse conditioned than this do not sound every transmitter.
_WORST_CONDITION = 1e4
# Singular values under this are not counted in the pilots' rank. A pilot has norm one.
_RANK_TOLERANCE = 1e-2
# With more than this share of all the samples clipped, the user is warned.
_WARNED_CLIPPED_SHARE = 0.01
# Directions that earlier pilots excited less than this, against the strongest, predict nothing.
_LEAST_EIGENVALUE_SHARE = 1e-3


class _SoundedFrame(NamedTuple):
    """One frame's P search pilots, and what M channels received of them on F subcarriers."""

    sent: np.ndarray  # (P, M)
    received: np.ndarray  # (P, F, M)
    clipped: np.ndarray  # (P, M), a share of the samples
    noise: float  # of one sample
    ends: np.ndarray  # the power of the last search pilot, and of its last samples


def require_soundable(layout: FrameLayout, antennas: int) -> None:
    """Refuse a layout with too few search pilots to measure the whole channel matrix."""
    if layout.search_pilots < antennas:
        raise InputError(
            f"calibrating needs {antennas} search pilots a frame, one for each antenna, "
            f"and this has {layout.search_pilots}"
        )
    if layout.splits_bursts and layout.search_pilots < 2 * antennas:
        raise InputError(
            f"with burst_per_pilot each pilot has a phase of its own, and calibrating needs "
            f"{2 * antennas} search pilots a frame to find those"
        )


class RecordedScene:
    """A recording of one of a calibration's scenes, from which the channel can be measured.

    Attributes:
        first_delay: a first guess at the loop delay in samples, from the strongest echo.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording, self.array, self.layout = recording, recording.array, recording.layout
        self.first_delay = min(
            max(_strongest_lag(recording) - self.layout.waveform.reach // 2, 0),
            self.layout.guard_samples,
        )

    def sound(self, delay: int) -> Sounding:
        """Return the mean channel matrix, with the samples cut at this loop delay."""
        return _sound(self._recording, delay)


def _strongest_lag(recording: Recording) -> int:
    """Return the delay, in samples, at which the search pilots come back most strongly."""
    layout = recording.layout
    lags = layout.waveform.reach + layout.guard_samples + 1  # short of the uplink pilots
    by_lag, frames = np.zeros(lags), 0
    for entry in recording._entries():
        if 0 in entry.places["first"].delays:
            by_lag += lag_power(recording._window(entry, "first", 0), layout, lags)[0]
            if (frames := frames + 1) == _DELAY_FRAMES:
                break
    if not frames:
        raise InputError(f"{recording._file.name} holds no complete frame")
    return int(by_lag.argmax())


def _sound(recording: Recording, delay: int) -> Sounding:
    """Align the frames, and solve `received = sent @ channel` by least squares over them all."""
    frames, waveform = _read(recording, delay), recording.layout.waveform
    _check(recording, frames)
    noise, wanders = float(np.median([frame.noise for frame in frames])), False
    if isinstance(waveform, Ofdm):
        require_soundable(recording.layout, recording.array.antennas)
        noise *= waveform.tone_noise_gain
        if recording.layout.splits_bursts:
            wanders = sum(_join_bursts(frame, noise) for frame in frames) > 0
        wanders |= _align(frames, waveform, noise)
    else:
        _refuse_cut_bursts(frames, noise)
        noise *= waveform.noise_gain
    sent, received, clipped = (np.concatenate([frame[k] for frame in frames]) for k in range(3))
    mean = averaged(sent, received, clipped > _CLIPPED_SHARE)
    restless = mean.left > max(
        _RESTLESS_NOISES * noise, _RESTLESS_SHARE * energy_of(received) / received.size
    )
    channel, equaliser = mean.channel.transpose(1, 2, 0), equaliser_of(recording._setup.sent_with)
    if equaliser is not None:
        channel = channel / equaliser[:, None]
    return Sounding(channel, max(noise, mean.noise) * mean.noise_gain, wanders, restless)


def _read(recording: Recording, delay: int) -> list[_SoundedFrame]:
    """Demodulate the search pilots of each frame that is whole at this delay."""
    layout, frames = recording.layout, []
    for entry in recording._entries():
        if delay not in entry.places["first"].delays:
            continue
        window, sent = recording._window(entry, "first", delay), entry.bursts[0].pilots
        slot = pilots_in(window, layout, len(sent))
        received = layout.waveform.demodulate(slot).reshape(len(sent), -1, sent.shape[1])
        if isinstance(layout.waveform, Ofdm) and (state := entry.states[0]):
            received = received * Shift(state.early_samples).undoing(layout.waveform.turns)
        clipped = np.array([*map(clipped_share, slot)]) if clips(window) else np.zeros(sent.shape)
        ends = np.array([np.mean(power(part)) for part in (slot[-1], slot[-1, -_CUT_SAMPLES:])])
        frames.append(
            _SoundedFrame(sent, received, clipped, float(guard_noise(window, layout).mean()), ends)
        )
        if len(frames) * received.size > _MOST_VALUES:
            break
    return frames


def _check(recording: Recording, frames: list[_SoundedFrame]) -> None:
    """Refuse frames that cannot give the whole matrix, and warn of clipping."""
    name, antennas = recording._file.name, recording.array.antennas
    if not frames or not all(all_finite(frame.received) for frame in frames):
        raise InputError(f"{name} holds no complete frame, or holds NaN")
    sent = np.concatenate([frame.sent for frame in frames])
    if np.linalg.cond(sent.conj().T @ sent) > _WORST_CONDITION:
        raise InputError(
            f"{name}: calibrating needs {antennas} search pilots a frame, one for each antenna, "
            f"and this has {np.linalg.matrix_rank(sent, _RANK_TOLERANCE)} that differ"
        )
    if (clipping := np.mean([frame.clipped for frame in frames])) > _WARNED_CLIPPED_SHARE:
        warnings.warn(
            f"{clipping:.1%} of {name}'s pilot samples clipped, which makes the "
            "calibration worse: lower the gain",
            stacklevel=3,
        )


def _refuse_cut_bursts(frames: list[_SoundedFrame], noise: float) -> None:
    """Refuse a recording in which the radio dropped each burst's last samples."""
    whole, end = np.mean([frame.ends for frame in frames], axis=0) - noise
    if whole > noise and end < _CUT_SHARE * whole:
        raise InputError(
            "the radio cuts off the end of each burst, as a USRP does, and the plain narrowband "
            "waveform cannot be calibrated through that: set ofdm=True in the layout"
        )


def _join_bursts(frame: _SoundedFrame, noise: float) -> bool:
    """Rotate a frame's pilots, each a burst of its own, to one phase. Say whether any moved.

    With the right unit phasors u, `diag(u) received` lies in the column space of `sent`. The energy
    outside that space is a quadratic form in u, so u is taken from its least eigenvector.
    """
    rows = frame.received.reshape(len(frame.sent), -1)
    beyond = np.eye(len(rows)) - frame.sent @ np.linalg.pinv(frame.sent)
    form = beyond * (rows.conj() @ rows.T - noise * rows.shape[1] * np.eye(len(rows)))
    turns = np.exp(1j * np.angle(np.linalg.eigh(form)[1][:, 0]))
    gained = (form.sum() - turns.conj() @ form @ turns).real
    if turned := bool(gained > REFERENCE_SNR * noise * len(rows)):
        frame.received[:] *= turns[:, None, None]
    return turned


def _align(frames: list[_SoundedFrame], waveform: Ofdm, noise: float) -> bool:
    """Shift each frame to the time and phase of those before it. Say if the phase wandered.

    The reference is what the least-squares channel of the earlier frames predicts for its pilots.
    """
    gram, cross, turned = np.zeros((1, 1), complex), np.zeros((1, 1, 1), complex), 0.0
    for index, (sent, received, *_) in enumerate(frames):
        if index:
            expected = np.tensordot(sent @ np.linalg.pinv(gram, _LEAST_EIGENVALUE_SHARE), cross, 1)
            shift = fit_shift(received, expected, waveform.turns)
            if abs(shift.gain) ** 2 * energy_of(expected) > REFERENCE_SNR * noise:
                received *= shift.undoing(waveform.turns)
                turned = max(turned, abs(float(np.angle(shift.gain))))
        gram, cross = gram + sent.conj().T @ sent, cross + np.tensordot(sent.conj().T, received, 1)
    return turned > _WANDERING_RAD
