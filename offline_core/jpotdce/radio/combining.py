"""Separating the users' data by their channels, and following each one's phase through the slot."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jpotdce.checks import InputError, finite_array
from jpotdce.powers import energy_of

# A frequency offset is undone if that gains this many noise powers.
_NOTICEABLE_NOISES = 6.0
# The zero padding of the spectrum in which that offset is sought, so that a parabola fits its peak.
_OVERSAMPLING = 8
# The least diagonal loading, as a share of the matrix, for a simulation that has no noise.
_LEAST_LOADING = 1e-9
# This share of what an estimate leaves of the pilots is put back, for paths too faint to be found.
# It costs a good estimate 0.01 dB, and one that found nothing becomes least squares.
_LEAST_SQUARES_SHARE = 0.05
# The phase is averaged over the whole slot or, if it wanders, over about this many known symbols.
_SMOOTHING_WIDTHS = (4.0, 2.0, 1.0, 0.5)
# A shorter average must predict the known symbols this much better, since it lets in more noise.
_SHORTER_ERROR_RATIO = 0.75
# Noise passes for a user's known symbols with a chance of about exp(-this).
_DETECTION_NATS = 12.0


class KnownFit(NamedTuple):
    """How well each user's known symbols came through. Each field is (users,)."""

    heard: np.ndarray  # whether they stand out from all else in the slot
    sinr: np.ndarray  # as measured on them
    snr: np.ndarray  # as it would be with the receiver's noise alone


@dataclass(frozen=True, eq=False)
class DataSlot:
    """One frame's uplink data as each element received it. F is one in a narrowband frame.

    Attributes:
        frame, frame_start: the frame's number, and its start on the radio's clock.
        values: (S, F, M), with the calibration and the users' offsets undone.
        least_squares: (users, F, M), the channels as this frame's uplink pilots alone give them.
        noise_power: of one value.
        known_places: (K,), which of the S symbols are known ones.
        known_symbols: (K, users), what the users sent there.
        verdicts: for each user, whether it was "heard", or else what is wrong.
    """

    frame: int
    frame_start: int
    values: np.ndarray = field(repr=False)
    least_squares: np.ndarray = field(repr=False)
    noise_power: float
    known_places: np.ndarray = field(repr=False)
    known_symbols: np.ndarray = field(repr=False)
    verdicts: tuple[str, ...] = ()

    def separated_by_pilots(self, values: np.ndarray) -> np.ndarray:
        """Turn (K, F, M) values into each user's (users, K, F), with strong tones weighted more."""
        weights = _mmse_rows(self.least_squares, self.noise_power)[0]
        return (weights @ values.transpose(1, 2, 0)).transpose(1, 2, 0)

    def known_fit(self, channel: np.ndarray | None = None) -> KnownFit:
        """Detect each user by its known symbols, through `channel` or else the pilots' own.

        They are combined by MMSE, and summed coherently at the best frequency offset. They played
        no part in the channel's estimate, so noise and interference do not add up over them.
        """
        shape, places = self.least_squares.shape, self.known_places
        channels = self.least_squares if channel is None else channel.reshape(shape)
        weights, tone_gains = _mmse_rows(channels, self.noise_power)
        seen = (weights @ self.values[places].transpose(1, 2, 0)).transpose(1, 2, 0)
        seen = seen * self.known_symbols.conj().T[:, :, None]
        spread = np.zeros((len(seen), _OVERSAMPLING * (places[-1] + 1)), complex)
        profiles = tone_gains[..., 0].T
        profiles = profiles / np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True), 1e-30)
        spread[:, places] = np.einsum("ukf,uf->uk", seen, profiles)
        explained = np.max(np.abs(np.fft.fft(spread)) ** 2, axis=1) / places.size
        count = seen[0].size
        noise = self.noise_power * np.mean(np.sum(np.abs(weights) ** 2, axis=2), axis=0) + 1e-30
        left = (np.sum(np.abs(seen) ** 2, axis=(1, 2)) - explained) / (count - 1)
        evidence = explained / np.maximum(left, noise)
        heard = evidence > _DETECTION_NATS + np.log(places.size)
        return KnownFit(heard, evidence / count, explained / count / noise)

    def combine(self, channel: np.ndarray | None = None, exact: bool = False) -> np.ndarray:
        """Return each user's symbols, (users, data_per_frame) complex64, at the scale sent.

        `channel` is shaped as `Estimate.uplink_channel` is. Without one, least squares stands in.
        Unless it is `exact`, as a simulation's truth is, a little of least squares is mixed in.
        """
        channels = self.least_squares if channel is None else finite_array("channel", channel)
        if channels.size != self.least_squares.size:
            raise InputError(
                f"a channel of shape {channels.shape} does not fit this data slot's "
                f"(users, subcarriers, antennas) of {self.least_squares.shape}"
            )
        channels = channels.reshape(self.least_squares.shape)
        if not exact:
            channels = channels + _LEAST_SQUARES_SHARE * (self.least_squares - channels)
        channels = channels * self.values[0].any(axis=0)  # an estimate fills in dead antennas
        separated, gains = self._separated(channels)
        if len(channels) > 1:
            separated, gains = self._separated(self._unmixed(channels, gains))
        equalised = separated / np.where(gains == 0, 1, gains)[:, :, None]
        data = np.delete(equalised, self.known_places, 1)
        return data.reshape(len(data), -1).astype(np.complex64)

    def _separated(self, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (users, S, F) values after MMSE, and each user's (users, S) gains."""
        weights = _mmse_weights(channels, self.noise_power).astype(np.complex64)
        separated = (self.values.transpose(1, 0, 2) @ weights).transpose(2, 1, 0)
        seen = separated[:, self.known_places].mean(axis=2) * self.known_symbols.conj().T
        gains = [followed_gains(each, self.known_places, len(self.values)) for each in seen]
        return separated, np.array(gains)

    def _unmixed(self, channels: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Correct the channels within their own span, by what the known symbols show.

        That part of an estimate's error lets each user into the others' streams, and no estimator
        can lower it, since the users' paths lie there too.
        """
        by_tone = channels.transpose(1, 0, 2)
        span = np.linalg.qr(by_tone.transpose(0, 2, 1))[0]
        sent = self.known_symbols * gains[:, self.known_places].T
        left = (self.values[self.known_places].transpose(1, 0, 2) - sent @ by_tone) @ span.conj()
        gram, matched = sent.conj().T @ sent, sent.conj().T @ left
        power = np.mean(np.sum(np.abs(matched) ** 2, axis=1))
        excess = power - self.noise_power * np.trace(gram).real
        if excess <= 0:
            return channels
        error_power = excess / np.sum(np.abs(gram) ** 2)
        loading = max(self.noise_power / error_power, _LEAST_LOADING * np.trace(gram).real)
        errors = np.linalg.inv(gram + loading * np.eye(len(gram))) @ matched
        return (by_tone + errors @ span.transpose(0, 2, 1)).transpose(1, 0, 2)


def _mmse_rows(channels: np.ndarray, noise_power: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the MMSE weights `W = (H^H H + noise I)^-1 H^H`, and their gains `diag(W H)`.

    `channels` is (users, F, M), and symbols have power one. `W` is (F, users, M), and the gains are
    (F, users, 1).
    """
    by_tone = channels.transpose(1, 0, 2)
    gram = by_tone.conj() @ by_tone.transpose(0, 2, 1)
    loading = max(noise_power, _LEAST_LOADING * np.abs(gram).max()) or 1.0
    weights = np.linalg.solve(gram + loading * np.eye(len(channels)), by_tone.conj())
    return weights, np.sum(weights * by_tone, axis=2, keepdims=True).real


def _mmse_weights(channels: np.ndarray, noise_power: float) -> np.ndarray:
    """Return (F, M, users) MMSE weights, each scaled to a gain of one."""
    weights, gains = _mmse_rows(channels, noise_power)
    return (weights / np.where(gains > 0, gains, 1)).transpose(0, 2, 1)


def followed_gains(seen: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Return a user's complex gain at each of `count` symbols, from those `seen` at `places`.

    The level is constant. The phase is a frequency offset plus a smoothed, interpolated remainder.
    """
    turns = _residual_frequency(seen, places)
    seen = seen * np.exp(-2j * np.pi * turns * places)
    smooth = _smoothed(seen)
    phases = np.interp(np.arange(count), places, np.unwrap(np.angle(smooth)))
    level = np.mean(seen * np.exp(-1j * np.angle(smooth))).real
    return level * np.exp(1j * (phases + 2 * np.pi * turns * np.arange(count)))


def _residual_frequency(seen: np.ndarray, places: np.ndarray) -> float:
    """Return the periodogram's peak, in turns a symbol, or zero if it does not stand out."""
    spread = np.zeros(_OVERSAMPLING * (places[-1] + 1), complex)
    spread[places] = seen
    turns = np.fft.fftfreq(spread.size, 1.0)
    power = np.abs(np.fft.fft(spread)) ** 2 / seen.size
    peak = int(np.argmax(power * (np.abs(turns) < 0.5 / np.diff(places).max())))
    noise = (energy_of(seen) - power[peak]) / (seen.size - 1)
    if power[peak] - power[0] <= _NOTICEABLE_NOISES * noise:
        return 0.0
    below, top, above = power[[peak - 1, peak, (peak + 1) % spread.size]]
    step = np.clip((above - below) / (2 * (2 * top - below - above) or 1), -0.5, 0.5)
    return float(turns[peak] + step / spread.size)


def _smoothed(seen: np.ndarray) -> np.ndarray:
    """Smooth the known symbols' gains, with a width chosen by leave-one-out cross-validation."""
    best = np.full(seen.size, seen.mean())
    least = np.sum(np.abs(seen - (seen.sum() - seen) / (seen.size - 1)) ** 2) * _SHORTER_ERROR_RATIO
    for width in _SMOOTHING_WIDTHS:
        reach = int(np.ceil(3 * width))
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        sums, weights = (
            np.convolve(each, kernel)[reach:-reach] for each in (seen, np.ones(seen.size))
        )
        error = np.sum(np.abs(seen - (sums - seen) / (weights - 1)) ** 2)
        if error < least:
            best, least = sums / weights, error
    return best
