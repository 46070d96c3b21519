"""Finding the user's timing and frequency offsets from the uplink pilots alone."""

from typing import NamedTuple

import numpy as np

from jpotdce.checks import InputError, real_number, whole_number
from jpotdce.model.frame import UPLINK_MARGIN, FrameLayout
from jpotdce.model.waveform import sequence

_MEMORY_FRAMES = 20
# Offsets drift slowly, and searching is the dearest step of a frame: after the first, few are used.
_FIRST_FRAMES, _THEN_EVERY = 16, 4
_MAX_TURNS_PER_SAMPLE = 1 / 16
# An offset must explain more than none does, by this many standard deviations of the noise.
_CONFIDENCE = 4.5


class UplinkOffsets(NamedTuple):
    timing_samples: int = 0
    frequency_hz: float = 0.0

    @classmethod
    def checked(cls, pair: object) -> "UplinkOffsets":
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError("uplink_offsets must be [samples, hertz]")
        timing = whole_number("the uplink's timing", pair[0], -UPLINK_MARGIN, UPLINK_MARGIN)
        return cls(timing, real_number("the uplink's frequency", pair[1]))


class UplinkTracker:
    """The channel is unknown and fades, so power is summed over antennas, symbols and frames."""

    def __init__(self, layout: FrameLayout) -> None:
        self._layout = layout
        length = layout.symbol_samples
        self._step = 1 / (4 * length)
        side = int(_MAX_TURNS_PER_SAMPLE / self._step) + 1
        self._turns = np.arange(-side, side + 1) * self._step
        tones = np.exp(2j * np.pi * np.outer(np.arange(length), self._turns))
        self._filters = (sequence(length)[:, None] * tones).conj().T.astype(np.complex64)
        self._power = np.zeros((2 * UPLINK_MARGIN + 1, self._turns.size))
        self._terms, self._advance = 0.0, 0j
        self.offsets, self._frames = UplinkOffsets(), 0

    def wants_frame(self) -> bool:
        self._frames += 1
        return self._frames <= _FIRST_FRAMES or self._frames % _THEN_EVERY == 0

    def update(self, window: np.ndarray, noise_power: float) -> None:
        """Take a Stage 1 window, and the noise power of one of its samples."""
        layout, length = self._layout, self._layout.symbol_samples
        keep = 1 - 1 / _MEMORY_FRAMES
        heard = window[layout.uplink_start - UPLINK_MARGIN :] / np.float32(
            np.sqrt(noise_power * length)
        )
        lags = np.lib.stride_tricks.sliding_window_view(heard, length, axis=0).transpose(0, 2, 1)
        self._power *= keep
        for symbol in range(layout.uplink_pilots):
            matched = (self._filters @ lags[symbol * length :][: len(self._power)]).view(np.float32)
            self._power += np.einsum("lfm,lfm->lf", matched, matched)
        self._terms = self._terms * keep**2 + layout.uplink_pilots * window.shape[1]

        lag, tone = np.unravel_index(self._power.argmax(), self._power.shape)
        margin = _CONFIDENCE * np.sqrt(2 * self._terms)
        if self._power[lag, tone] < self._power[UPLINK_MARGIN].max() + margin:
            lag, tone = np.intp(UPLINK_MARGIN), self._power[UPLINK_MARGIN].argmax()
        turns = self._frequency(self._power[lag], int(tone), margin)
        if layout.users == 1 and layout.uplink_pilots > 1:
            turns = self._refine(lags[lag::length][: layout.uplink_pilots], turns)
        self.offsets = UplinkOffsets(int(lag) - UPLINK_MARGIN, float(turns * layout.sample_rate_hz))

    def _frequency(self, power: np.ndarray, tone: int, margin: float) -> float:
        """Interpolate the peak, and return zero unless it clearly lies elsewhere."""
        tone = min(max(tone, 1), power.size - 2)
        below, peak, above = power[tone - 1 : tone + 2]
        curvature, centre = 2 * peak - below - above, power.size // 2
        if curvature <= 0 or (abs(tone - centre) > 2 and peak < power[centre] + margin):
            return 0.0
        steps = tone - centre + np.clip((above - below) / (2 * curvature), -1, 1)
        spread = np.sqrt(0.3 * peak) / curvature  # from the variance of `above - below`
        return float(steps * self._step) if abs(steps) > 3 * spread else 0.0

    def _refine(self, symbols: np.ndarray, turns: float) -> float:
        """One user's repeated symbols turn by the offset, which measures it far more finely."""
        length = self._layout.symbol_samples
        chips = (sequence(length) * np.exp(2j * np.pi * turns * np.arange(length))).conj()
        matched = np.einsum("n,qnm->qm", chips, symbols)
        self._advance = self._advance * (1 - 1 / _MEMORY_FRAMES) + np.vdot(
            matched[:-1], matched[1:]
        )
        left = np.angle(self._advance * np.exp(-2j * np.pi * turns * length))
        return turns + float(left) / (2 * np.pi * length)
