"""Detecting an uncalibrated loop delay: the time from a burst's time tag to its own leak."""

import numpy as np
import scipy.fft

from jpotdce.calibration.alignment import by_tone, strongest_delay, taper
from jpotdce.calibration.corrections import Corrections
from jpotdce.model.frame import UPLINK_MARGIN, FrameLayout
from jpotdce.model.waveform import TIMING_MARGIN, Ofdm
from jpotdce.powers import energy_of, inner_product
from jpotdce.radio.demodulation import guard_noise
from jpotdce.radio.windows import pilots_in

# Looking costs a millisecond, so a few frames are summed now and then.
_SUMMED_FRAMES = 8
_INTERVAL_FRAMES = 1024
# Over hundreds of lags, noise stays under so many standard deviations and so many noise powers.
_PEAK_SIGMAS = 6
_PEAK_EXTRA_NOISES = 14
# Echoes are late if this many times as much arrives then as on time.
_LATE_RATIO = 4.0
# A radio's filters delay by tens of samples. What is nearer than this is not blamed on them.
_LEAST_WIDEBAND_DELAY_SAMPLES = 8
# A leak repeats from frame to frame to this share of its power.
_STILL_SHARE = 0.95
# Neither one object nor plane waves explain this share of a leak's power.
_UNEXPLAINED_SHARE = 0.1
# Somebody's packet raises many lags alike. An echo stands this far over so many lags beside it.
_OVER_PACKET_RATIO = 20.0
_SIDE_LAGS = 64


def lag_power(window: np.ndarray, layout: FrameLayout, lags: int) -> tuple[np.ndarray, int]:
    """Return the power of the search pilots' echoes at each lag in a first window.

    Noise of power one a sample gives one for each term of the sum, whose count is returned too.
    """
    pulse = layout.waveform.modulate(np.ones((1, 1)))
    last = (layout.search_pilots - 1) * layout.pilot_pitch
    unbroken = layout.pilot_pitch == layout.pilot_interval
    first = 0 if unbroken else last  # only the last of spread pilots has the guard behind it
    received = window[first : last + lags + len(pulse) - 1]
    size = scipy.fft.next_fast_len(len(received))
    spectra = [scipy.fft.fft(each, size, axis=0) for each in (received, pulse)]
    matched = scipy.fft.ifft(spectra[0] * spectra[1].conj(), axis=0)
    power = np.sum(np.abs(matched) ** 2, axis=1, dtype=float) / energy_of(pulse)
    starts = range(0, last - first + 1, layout.pilot_pitch)
    return np.sum([power[at : at + lags] for at in starts], axis=0), len(starts) * window.shape[1]


def _beside(power: np.ndarray, lag: int) -> float:
    """Return the median power just before a lag or just after it, whichever is more."""
    sides = power[max(lag - _SIDE_LAGS, 0) : lag + 1], power[lag : lag + _SIDE_LAGS]
    return max((float(np.median(s)) for s in sides if s.size >= _SIDE_LAGS // 2), default=0.0)


class DelayWatch:
    """Warns if the strongest echo comes later than any should.

    `warning` is empty while the echoes lie where the calibration, or its absence, puts them.
    """

    def __init__(self, layout: FrameLayout, corrections: Corrections) -> None:
        self._layout, self._delay, self.warning = layout, corrections.delay_samples, ""
        self._uncalibrated = not self._delay and corrections.calibration.leakage is None
        self._lags = layout.waveform.reach + layout.guard_samples - UPLINK_MARGIN
        self._frames, self._power, self._terms = 0, np.zeros(self._lags), 0
        self._last_echo: np.ndarray | None = None
        self._unlike_a_scene = False

    def look(self, window: np.ndarray, sent: np.ndarray) -> None:
        """Add a first window to the delay profile, and update `warning`. `sent` is its pilots."""
        turn, self._frames = self._frames % _INTERVAL_FRAMES, self._frames + 1
        noise = float(guard_noise(window, self._layout).mean()) if turn < _SUMMED_FRAMES else 0.0
        if not 0 < noise < np.inf:
            return
        if turn == 0:
            self._power, self._terms = np.zeros(self._lags), 0
        power, terms = lag_power(window, self._layout, self._lags)
        self._power += power / noise
        self._terms += terms
        found = self._verdict(window, sent)
        if found or turn == _SUMMED_FRAMES - 1:
            self.warning = (self.warning or found) if found else ""

    def _verdict(self, window: np.ndarray, sent: np.ndarray) -> str:
        """Return a warning if the delay profile has a clear peak that is late, or else ""."""
        waveform, excess = self._layout.waveform, self._power - np.median(self._power)
        lag = int(excess.argmax())
        if not excess[lag] > _PEAK_SIGMAS * np.sqrt(self._terms) + _PEAK_EXTRA_NOISES:
            return ""
        if not waveform.reach and excess[lag] < _OVER_PACKET_RATIO * _beside(excess, lag):
            return ""
        on_time = waveform.reach + TIMING_MARGIN if isinstance(waveform, Ofdm) else 0
        if isinstance(waveform, Ofdm):
            late = lag > on_time or self._leak_is_late(window, sent, lag, waveform)
        else:
            late = excess[lag] > _LATE_RATIO * excess[0]
        if not late:
            return ""
        cause = "nobody has calibrated" if self._uncalibrated else "the calibration does not have"
        hint = "" if isinstance(waveform, Ofdm) else " (real radios need ofdm=True in the layout)"
        return (
            f"the strongest echo comes {self._delay + lag} samples after its burst. Unless it is a "
            f"target out of range, that is a loop delay that {cause}: calibrate{hint}"
        )

    def _leak_is_late(self, window: np.ndarray, sent: np.ndarray, lag: int, ofdm: Ofdm) -> bool:
        """Say whether the echo at `lag` is the leak, and not a target at that range.

        Within the cyclic prefix a delay looks like a range. But a leak is the same in every frame,
        and its channel is neither of rank one nor a sum of plane waves.
        """
        if not (self._uncalibrated and ofdm.reach and lag >= _LEAST_WIDEBAND_DELAY_SAMPLES):
            return False
        tones = ofdm.demodulate(pilots_in(window, self._layout, len(sent)))
        delay = strongest_delay(by_tone(tones), ofdm.turns, lag - 1, lag + 1)
        echo = (taper(ofdm.tones) * np.exp(2j * np.pi * ofdm.turns * delay)) @ tones
        before, self._last_echo, energy = self._last_echo, echo, energy_of(echo)
        if np.allclose(sent, sent[0]):  # one pilot repeated shows only whether it is still
            still = len(echo) * energy_of(echo.mean(0)) > _STILL_SHARE * energy
            return self._unlike_a_scene and still
        beyond_one_object = energy - float(np.linalg.norm(echo, 2)) ** 2
        unexplained = min(beyond_one_object, _beyond_plane_waves(echo, sent))
        self._unlike_a_scene = unexplained > _UNEXPLAINED_SHARE * energy
        if before is None or not self._unlike_a_scene:
            return False
        return bool(
            abs(inner_product(before, echo)) ** 2 > _STILL_SHARE * energy * energy_of(before)
        )


def _beyond_plane_waves(echo: np.ndarray, sent: np.ndarray) -> float:
    """Return the energy of a (P, M) echo that no sum of still plane waves explains.

    Those make a Hankel channel, whose entries depend on the sum of their indices alone.
    """
    (pilots, antennas), diagonals = sent.shape, 2 * sent.shape[1] - 1
    design = np.zeros((pilots, antennas, diagonals), complex)
    for element in range(antennas):
        design[:, element, element : element + antennas] = sent
    design = design.reshape(-1, diagonals)
    fitted = design @ np.linalg.lstsq(design, echo.ravel(), rcond=None)[0]
    return energy_of(echo.ravel() - fitted)
