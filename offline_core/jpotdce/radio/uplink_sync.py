"""Finding the user's timing and frequency offsets from the uplink pilots alone."""

from typing import NamedTuple

import numpy as np

from jpotdce.calibration.alignment import by_tone, delay_power
from jpotdce.checks import InputError, real_number
from jpotdce.model.frame import UPLINK_MARGIN, FrameLayout
from jpotdce.model.waveform import Ofdm, Waveform, sequence
from jpotdce.powers import energy_of, inner_product

# The time constant of the running sums, in frames that were searched.
_MEMORY_FRAMES = 20
# Offsets drift slowly, and the search is the dearest step of a frame. So the first frames are all
# searched, and after them only one now and then.
_FIRST_FRAMES = 16
_LEAST_INTERVAL_FRAMES = 4
_MOST_SEARCHES_PER_S = 10
# The widest frequency offset that is searched for with the chip waveform.
_MAX_TURNS_PER_SAMPLE = 1 / 16
# Filters in that search for each bin of a symbol's spectrum, so that a parabola fits the peak.
_FILTERS_PER_BIN = 4
# An offset must explain more than none does, by this many standard deviations of the noise.
_DETECTION_SIGMAS = 4.5
# A frequency is undone once it is this many of its own standard deviations from zero.
_FREQUENCY_SIGMAS = 3.0
# The grid of OFDM timings. Half a step turns the outermost tones by under ten degrees.
_TIMING_STEP_SAMPLES = 1 / 8


class UplinkOffsets(NamedTuple):
    """How late the uplink arrives, and how far its carrier is above the base station's."""

    timing_samples: float = 0  # whole, unless the waveform is OFDM
    frequency_hz: float = 0.0

    @classmethod
    def checked(cls, pair: object) -> "UplinkOffsets":
        """Read [samples, hertz], as a message or a recording holds them."""
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError("uplink_offsets must be [samples, hertz]")
        timing = real_number("the uplink's timing", pair[0], -UPLINK_MARGIN, UPLINK_MARGIN)
        return cls(timing, real_number("the uplink's frequency", pair[1]))


def unturned(samples: np.ndarray, turns: float) -> np.ndarray:
    """Remove a frequency offset from (N, M) samples: `x[n] exp(-2j pi turns (n - middle))`."""
    if not turns:
        return samples
    ticks = np.arange(len(samples))[:, None] - (len(samples) - 1) / 2
    return samples * np.exp(-2j * np.pi * turns * ticks).astype(np.complex64)


def _advance(symbols: np.ndarray, waveform: Waveform) -> tuple[complex, float, float]:
    """Correlate the two parts of each symbol that repeat: `c = sum conj(early) late`.

    Return `c`, its variance, and the parts' distance `d` in samples. A frequency offset of `f`
    turns a sample gives `c` the phase `2 pi f d`.
    """
    early, late, distance = waveform.repeats(symbols)
    advance = complex(inner_product(early, late))
    # What does not repeat is noise, and only noise moves the sum's phase.
    variance = max(energy_of(early) * energy_of(late) - abs(advance) ** 2, 0) / early.size
    return advance, variance, distance


def _clear_turns(advance: complex, variance: float, distance: float, sigmas: float) -> float:
    """Return the frequency `angle(advance) / (2 pi distance)`, or zero if noise explains it."""
    clear = abs(advance) ** 2 > _DETECTION_SIGMAS**2 * variance / 2 and (
        advance.real < 0 or advance.imag**2 > sigmas**2 * variance / 2
    )
    return float(np.angle(advance)) / (2 * np.pi * distance) if clear else 0.0


def leftover_turns(symbols: np.ndarray, waveform: Waveform) -> float:
    """Return the frequency, in turns a sample, of (S, length, M) samples of unknown symbols.

    Its threshold is above the tracker's, since a false offset would ruin a faint user's whole slot.
    """
    return _clear_turns(*_advance(symbols, waveform), _DETECTION_SIGMAS)


class UplinkTracker:
    """Estimates the uplink's timing and frequency offsets, and keeps them in `offsets`.

    The channel is unknown and fades, so power is summed over antennas, symbols and frames.
    """

    def __init__(self, layout: FrameLayout) -> None:
        waveform, self.offsets, self._frames = layout.waveform, UplinkOffsets(), 0
        self._every = max(
            _LEAST_INTERVAL_FRAMES, round(layout.frame_rate_hz / _MOST_SEARCHES_PER_S)
        )
        self._search = (
            _ToneSearch(layout, waveform) if isinstance(waveform, Ofdm) else _ChipSearch(layout)
        )

    @property
    def settled(self) -> bool:
        """Whether its offsets are good enough for a frame that it has not yet seen."""
        return self._frames >= _FIRST_FRAMES

    def wants_frame(self) -> bool:
        """Count one more frame, and say whether it is due to be searched."""
        self._frames += 1
        return self._frames <= _FIRST_FRAMES or self._frames % self._every == 0

    def update(self, received: np.ndarray, noise_power: float) -> None:
        """Update `offsets` from the (N, M) uplink pilots, with `UPLINK_MARGIN` on each side.

        `noise_power` is that of one sample.
        """
        self.offsets = self._search.offsets_after(received, noise_power)


class _ToneSearch:
    """Finds OFDM's offsets: frequency from the cyclic prefix, timing from the delay profile.

    A wideband frame is given no timing: there it is part of each path's delay.
    """

    def __init__(self, layout: FrameLayout, waveform: Ofdm) -> None:
        self._layout = layout
        self._waveform, self._advance, self._variance = waveform, 0j, 0.0
        self._delays = np.arange(-UPLINK_MARGIN, UPLINK_MARGIN, _TIMING_STEP_SAMPLES)
        self._power, self._terms = np.zeros(self._delays.size), 0.0

    def offsets_after(self, received: np.ndarray, noise_power: float) -> UplinkOffsets:
        """Add one frame's pilots to the running sums, and return the offsets that those show."""
        waveform, keep = self._waveform, 1 - 1 / _MEMORY_FRAMES
        samples = received[UPLINK_MARGIN:-UPLINK_MARGIN] / np.float32(np.sqrt(noise_power))
        shape = (-1, waveform.length, received.shape[1])
        advance, variance, distance = _advance(samples.reshape(shape), waveform)
        self._advance = self._advance * keep + advance
        self._variance = self._variance * keep**2 + variance
        turns = _clear_turns(self._advance, self._variance, distance, _FREQUENCY_SIGMAS)
        timing = 0.0
        if not self._layout.subcarriers:
            timing = self._timing(
                waveform.demodulate(unturned(samples, turns).reshape(shape)), keep
            )
        return UplinkOffsets(timing, turns * self._layout.sample_rate_hz)

    def _timing(self, tones: np.ndarray, keep: float) -> float:
        """Return the peak of the running power delay profile, or zero if none stands out."""
        waveform, rows = self._waveform, by_tone(tones)
        noise = waveform.tones * waveform.tone_noise_gain
        self._power = self._power * keep + delay_power(rows, waveform.turns, self._delays) / noise
        self._terms = self._terms * keep**2 + len(rows)
        margin = _DETECTION_SIGMAS * np.sqrt(2 * self._terms)
        clear = self._power.max() - np.median(self._power) > margin
        return float(self._delays[self._power.argmax()]) if clear else 0.0


class _ChipSearch:
    """Finds the chip waveform's offsets, by matched filters on a grid of lag and frequency."""

    def __init__(self, layout: FrameLayout) -> None:
        self._layout = layout
        length = layout.symbol_samples
        self._step = 1 / (_FILTERS_PER_BIN * length)
        side = int(_MAX_TURNS_PER_SAMPLE / self._step) + 1
        self._turns = np.arange(-side, side + 1) * self._step
        tones = np.exp(2j * np.pi * np.outer(np.arange(length), self._turns))
        self._filters = (sequence(length)[:, None] * tones).conj().T.astype(np.complex64)
        self._power = np.zeros((2 * UPLINK_MARGIN + 1, self._turns.size))
        self._terms, self._advance = 0.0, 0j

    def offsets_after(self, received: np.ndarray, noise_power: float) -> UplinkOffsets:
        """Add one frame's pilots to the running sums, and return the offsets that those show."""
        layout, length = self._layout, self._layout.symbol_samples
        keep = 1 - 1 / _MEMORY_FRAMES
        received = received / np.float32(np.sqrt(noise_power * length))
        lags = np.lib.stride_tricks.sliding_window_view(received, length, axis=0).transpose(0, 2, 1)
        self._power *= keep
        for symbol in range(layout.uplink_pilots):
            matched = (self._filters @ lags[symbol * length :][: len(self._power)]).view(np.float32)
            self._power += np.einsum("lfm,lfm->lf", matched, matched)
        self._terms = self._terms * keep**2 + layout.uplink_pilots * received.shape[1]

        lag, tone = np.unravel_index(self._power.argmax(), self._power.shape)
        margin = _DETECTION_SIGMAS * np.sqrt(2 * self._terms)
        if self._power[lag, tone] < self._power[UPLINK_MARGIN].max() + margin:
            lag, tone = np.intp(UPLINK_MARGIN), self._power[UPLINK_MARGIN].argmax()
        turns = self._frequency(self._power[lag], int(tone), margin)
        if layout.users == 1 and layout.uplink_pilots > 1:
            turns = self._refine(lags[lag::length][: layout.uplink_pilots], turns)
        return UplinkOffsets(int(lag) - UPLINK_MARGIN, float(turns * layout.sample_rate_hz))

    def _frequency(self, power: np.ndarray, tone: int, margin: float) -> float:
        """Return the peak's frequency by a parabola, or zero if it is not significant."""
        tone = min(max(tone, 1), power.size - 2)
        below, peak, above = power[tone - 1 : tone + 2]
        curvature, centre = 2 * peak - below - above, power.size // 2
        if curvature <= 0 or (abs(tone - centre) > 2 and peak < power[centre] + margin):
            return 0.0
        steps = tone - centre + np.clip((above - below) / (2 * curvature), -1, 1)
        std = np.sqrt(0.3 * peak) / curvature  # from the variance of `above - below`
        return float(steps * self._step) if abs(steps) > _FREQUENCY_SIGMAS * std else 0.0

    def _refine(self, symbols: np.ndarray, turns: float) -> float:
        """Refine a lone user's frequency by the phase step from one pilot symbol to the next."""
        length = self._layout.symbol_samples
        chips = (sequence(length) * np.exp(2j * np.pi * turns * np.arange(length))).conj()
        matched = np.einsum("n,qnm->qm", chips, symbols)
        self._advance = self._advance * (1 - 1 / _MEMORY_FRAMES) + inner_product(
            matched[:-1], matched[1:]
        )
        left = np.angle(self._advance * np.exp(-2j * np.pi * turns * length))
        return turns + float(left) / (2 * np.pi * length)
