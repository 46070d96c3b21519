"""From a frame's windows to an `Observation`. The same windows and state give the same numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft

from jpotdce.calibration.alignment import MOST_SHIFT, Shift, by_tone, delay_power, strongest_delay
from jpotdce.calibration.corrections import Corrections
from jpotdce.checks import InputError, all_finite
from jpotdce.model.frame import UPLINK_MARGIN, FrameLayout
from jpotdce.model.observation import Observation
from jpotdce.model.waveform import TIMING_MARGIN, Ofdm
from jpotdce.powers import energy_of
from jpotdce.radio import hearing, metrics
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.interference import InterferenceWatch
from jpotdce.radio.leak import LeakCanceller, LeakMismatch, StageTones
from jpotdce.radio.limits import narrowband_warning
from jpotdce.radio.state import ReceiverState
from jpotdce.radio.transmit import known_symbols
from jpotdce.radio.uplink_sync import UplinkOffsets, UplinkTracker, leftover_turns, unturned
from jpotdce.radio.windows import pilots_in, uplink_at

# The noise is measured in so many samples at the guard's end, or in half the guard if that is less.
_NOISE_SAMPLES = 128
_OFDM_NOISE_SAMPLES = 256
# OFDM's is measured in these bins of such blocks: within the band, and off the DC offset.
_NOISE_BLOCK_SAMPLES = 32
_NOISE_BINS = np.r_[-12:0, 1:13]
# With more of a slot's samples at full scale than this, an antenna's symbol is too wrong to use.
_RUINOUS_CLIPPED_SHARE = 0.1
# A clipped sample's I or Q lies between these, as an ADC's largest code is not exactly one.
_FULL_SCALE = (0.999, 1.001)
# Without noise, as from a bare simulation, this share of the signal stands in for it.
_NOISE_FLOOR_SHARE = 1e-9
# With no leak to go by, echoes set their own time if that gains this many noise powers.
_OWN_TIMING_NOISES = 10.0
# The gain must also clear so many standard deviations of the noise's sum over the rows.
_OWN_TIMING_SIGMAS = 3


def guard_noise(window: np.ndarray, layout: FrameLayout) -> np.ndarray:
    """Return each channel's noise power per sample, from the guard's end, when echoes have died."""
    end, room = uplink_at(layout) - UPLINK_MARGIN, layout.guard_samples // 2
    if isinstance(layout.waveform, Ofdm):
        count = min(_OFDM_NOISE_SAMPLES, room) // _NOISE_BLOCK_SAMPLES * _NOISE_BLOCK_SAMPLES
        blocks = window[end - count : end].reshape(-1, _NOISE_BLOCK_SAMPLES, window.shape[1])
        in_band = scipy.fft.fft(blocks, axis=1, norm="ortho")[:, _NOISE_BINS]
        quiet = np.ascontiguousarray(in_band).reshape(-1, window.shape[1]).view(np.float32)
    else:
        quiet = window[end - min(_NOISE_SAMPLES, room) : end].view(np.float32)
    power = np.einsum("nm,nm->m", quiet, quiet).astype(float) / len(quiet)
    return power[::2] + power[1::2]


def clips(window: np.ndarray) -> bool:
    """Say whether any sample sits at an ADC's full scale. Beyond one, that is something else."""
    iq = window.view(np.float32)
    return bool(_FULL_SCALE[0] <= max(iq.max(), -iq.min()) <= _FULL_SCALE[1])


def clipped_share(samples: np.ndarray) -> np.ndarray:
    """Return the share of each channel's samples that sit at full scale."""
    at_full_scale = np.maximum(np.abs(samples.real), np.abs(samples.imag)) >= _FULL_SCALE[0]
    return at_full_scale.reshape(-1, samples.shape[-1]).mean(axis=0)


def find_offsets(tracker: UplinkTracker, window: np.ndarray, layout: FrameLayout) -> UplinkOffsets:
    """Return the uplink's offsets, updated from this first window if a search is due."""
    if not tracker.wants_frame():
        return tracker.offsets
    if not all_finite(window.view(np.float32)):
        raise InputError("the samples hold NaN or infinite values")
    received = window[uplink_at(layout) - UPLINK_MARGIN :]
    floor = _NOISE_FLOOR_SHARE * float(np.abs(received).max()) ** 2
    noise = max(float(guard_noise(window, layout).mean()), floor)
    if 0 < noise < np.inf:
        tracker.update(received, noise)
    return tracker.offsets


@dataclass(frozen=True, eq=False)
class Opening:
    """A frame's first window with its noise power and uplink pilots, which need no downlink."""

    window: np.ndarray
    offsets: UplinkOffsets
    noise: float  # the power of one corrected sample, in this frame's guard
    uplink: np.ndarray  # the demodulated uplink pilots
    floor: float  # as `noise`, but averaged over wideband frames, lest a packet in the guard count


class Demodulator:
    """Demodulates a frame's windows, applies the calibration, and cancels the leak.

    Call `open`, `first_stage`, `data`, `both_stages` and `metrics`, in that order.
    `state` is what the last stage left. Set it before a stage to tell it more.
    """

    def __init__(self, layout: FrameLayout, corrections: Corrections) -> None:
        self._layout, self._corrections, self._waveform = layout, corrections, layout.waveform
        self.state, self._canceller, self._too_leaky = ReceiverState(), None, ""
        self._masked, self._interference = "", InterferenceWatch(layout)
        self._range_watch = metrics.RangeWatch()
        leakage = corrections.leak(np.eye(corrections.calibration.antennas))
        if isinstance(self._waveform, Ofdm) and leakage is not None:
            live = corrections.in_array_order(corrections.rx_weights != 0)
            self._canceller = LeakCanceller(self._waveform, leakage, live)
        self._leak_power = 0.0 if leakage is None else energy_of(leakage) / leakage.size

    @property
    def warning(self) -> str:
        """The foremost warning for the frame last given to `metrics`, or ""."""
        return self.state.warning or self._too_leaky or self._masked or self._interference.warning

    def open(self, window: np.ndarray, offsets: UplinkOffsets) -> Opening:
        """Measure the noise in a frame's first window, and demodulate its uplink pilots."""
        layout = self._layout
        noise = self._corrections.noise_power(guard_noise(window, layout))
        if not np.isfinite(noise):
            raise InputError("the guard holds NaN or infinite values")
        samples = self._users_slot(window, uplink_at(layout), layout.uplink_samples, offsets)
        self.state = self.state.with_noise(noise)
        floor = self.state.noise if layout.subcarriers else noise
        return Opening(window, offsets, noise, self._users_symbols(samples, offsets), floor)

    def first_stage(self, opening: Opening, pilots: np.ndarray) -> tuple[Observation, bool]:
        """Return Stage 1's observation, and whether any of its samples clipped."""
        layout, window, dead = self._layout, opening.window, self._corrections.dead_antennas
        search = pilots_in(window, layout, layout.search_pilots)
        if clipped := clips(window):
            uplink = window[uplink_at(layout) :][: layout.uplink_samples]
            dead = self._unusable(dead, np.maximum(clipped_share(search), clipped_share(uplink)))
        noise = opening.noise * self._waveform.noise_gain or None
        if noise and not (layout.subcarriers or self._too_leaky):
            power = self._leak_power * energy_of(pilots) / len(pilots)
            self._too_leaky = narrowband_warning(power / noise)
        echoes = self._echoes(search, pilots, opening)
        observation = Observation(
            self._radiated(pilots),
            echoes,
            layout.uplink_symbols,
            opening.uplink,
            opening.floor * self._waveform.noise_gain or None,
            noise,
            dead,
            layout.pilot_times_s[: layout.search_pilots],
            layout.subcarriers_hz,
            layout.carrier_hz or None,
            symmetric=self._corrections.physical,
        )
        return observation, clipped

    def both_stages(
        self, opening: Opening, first: Observation, window: np.ndarray, pilots: np.ndarray
    ) -> tuple[Observation, bool]:
        """Append Stage 2's rows to `first`, and say whether any of its samples clipped."""
        assert first.pilots is not None and first.echoes is not None
        layout, dead = self._layout, tuple(first.dead_antennas)
        designed = pilots_in(window, layout, layout.designed_pilots)
        if clipped := clips(window):
            dead = self._unusable(dead, clipped_share(designed))
        echoes = self._echoes(designed, pilots, opening)
        observation = replace(
            first,
            pilots=np.vstack([first.pilots, self._radiated(pilots)]),
            echoes=np.vstack([first.echoes, echoes]),
            times_s=layout.pilot_times_s,
            dead_antennas=dead,
        )
        return observation, clipped

    def metrics(
        self, opening: Opening, window: np.ndarray | None, observation: Observation | None
    ) -> dict[str, Any]:
        """Return the record's `radio`: levels, leak cancellation, drift and detection range.

        `window` is Stage 2's. A broken frame has the levels alone, and an ideal loop has nothing.
        """
        layout, unit_echo = self._layout, self._corrections.calibration.unit_echo
        if not layout.subcarriers:
            self._interference.look(opening.window)
        if not (isinstance(self._waveform, Ofdm) or self._leak_power or unit_echo):
            return {}
        slots = [pilots_in(opening.window, layout, layout.search_pilots)]
        slots += [] if window is None else [pilots_in(window, layout, layout.designed_pilots)]
        radio = metrics.levels(slots)
        if not radio or observation is None:
            return radio
        assert observation.pilots is not None and observation.echoes is not None
        if not (self._leak_power or unit_echo):
            return radio
        background = metrics.background(observation, layout.search_pilots)
        if self._leak_power:
            # Phase noise stays under pilots that change, such as a calibration's last soundings.
            if np.allclose(observation.pilots[: layout.search_pilots], observation.pilots[0]):
                self._masked = self._range_watch.warning(background)
            power = self._leak_power * energy_of(observation.pilots) / len(observation.pilots)
            radio |= metrics.leak_figures(power, opening.floor, observation.echoes)
        if (drift_deg := self.state.drift_deg) is not None:
            radio["drift_deg"] = round(drift_deg, 2)
        if unit_echo:
            radio["person_range_m"] = metrics.person_range_m(observation, background, unit_echo)
        return radio

    def data(self, opening: Opening, window: np.ndarray, frame: int, frame_start: int) -> DataSlot:
        """Demodulate the data slot, and give a verdict on each user.

        The slot is long, so it shows what the pilots left of the frequency offset, which is undone.
        """
        layout, offsets, waveform = self._layout, opening.offsets, self._waveform
        samples = self._users_slot(window, UPLINK_MARGIN, layout.data_samples, offsets)
        leftover = leftover_turns(samples.reshape(-1, waveform.length, samples.shape[1]), waveform)
        samples = unturned(samples, leftover)
        values = self._users_symbols(samples, offsets)
        if not all_finite(values):
            raise InputError("the data slot holds NaN or infinite values")
        symbols = layout.uplink_symbols.reshape(layout.uplink_pilots, -1)
        least_squares = np.tensordot(symbols.conj().T / len(symbols), opening.uplink, 1)
        antennas = values.shape[-1]
        slot = DataSlot(
            frame,
            frame_start,
            values.reshape(len(values), -1, antennas).astype(np.complex64),
            least_squares.reshape(layout.users, -1, antennas),
            opening.noise * waveform.noise_gain,
            np.flatnonzero(layout.data_known),
            known_symbols(layout),
        )
        by_symbol, shifted = samples.reshape(len(values), -1, antennas), None
        if layout.users > 1:  # a lone user's frequency has just been undone
            pieces = hearing.shifted_values(by_symbol, layout)
            shifted = np.array([self._corrected(part, offsets) for part in pieces])
            shifted = shifted.reshape(2, pieces.shape[1], -1, antennas)
        return replace(slot, verdicts=hearing.verdicts(slot, by_symbol, shifted, layout))

    def _users_slot(
        self, window: np.ndarray, start: int, length: int, offsets: UplinkOffsets
    ) -> np.ndarray:
        """Cut (length, M) uplink samples from a window, and undo their frequency offset."""
        if not isinstance(self._waveform, Ofdm):  # OFDM takes its timing out by tone
            start += round(offsets.timing_samples)
        turns = offsets.frequency_hz / self._layout.sample_rate_hz
        return unturned(window[start : start + length], turns)

    def _users_symbols(self, samples: np.ndarray, offsets: UplinkOffsets) -> np.ndarray:
        """Demodulate uplink samples into corrected symbols."""
        waveform = self._waveform
        by_symbol = samples.reshape(-1, waveform.length, samples.shape[1])
        return self._corrected(waveform.demodulate(by_symbol), offsets)

    def _corrected(self, demodulated: np.ndarray, offsets: UplinkOffsets) -> np.ndarray:
        """Undo the receive gains. Narrowband OFDM is also retimed, and averaged over its tones."""
        waveform, values = self._waveform, self._corrections.received(demodulated)
        if not isinstance(waveform, Ofdm) or self._layout.subcarriers:
            return values if self.state.gains is None else values / self.state.gains[0]
        return np.mean(values * Shift(offsets.timing_samples).undoing(waveform.turns), axis=1)

    def _radiated(self, sent: np.ndarray) -> np.ndarray:
        """Return the pilots as they left the elements, with the transmit gains and their drift."""
        gains = self.state.gains
        return self._corrections.radiated(sent if gains is None else sent * gains[1])

    def _echoes(self, samples: np.ndarray, sent: np.ndarray, opening: Opening) -> np.ndarray:
        """Turn (P, N, M) pilot samples into echoes without the leak: (P, F, M), or (P, M).

        A leak that is strong enough is fitted, and gives each burst's time and phase. A weaker one
        is subtracted as it was calibrated.
        """
        layout, waveform, canceller = self._layout, self._waveform, self._canceller
        received = self._corrections.received(raw := waveform.demodulate(samples))
        if not isinstance(waveform, Ofdm):
            leak = self._corrections.leak(sent)
            return received if leak is None else received - leak[:, 0]
        if not all_finite(received):
            raise InputError("echoes holds NaN or infinite values")
        on_time = Shift(self.state.early_samples).undoing(waveform.turns)
        received = received * on_time if self.state.early_samples else received
        bursts = len(received) if layout.splits_bursts else 1
        noise = opening.floor * waveform.tone_noise_gain
        together = layout.pilot_interval == waveform.length
        back_to_back = self._radiated(sent) if together else None
        stage = StageTones(received, sent, bursts, noise, back_to_back)
        if canceller and canceller.serves(stage):
            mirrored = self._corrections.received(waveform.demodulate(samples.conj())) * on_time
            delay = strongest_delay(by_tone(raw[:1]), waveform.turns, -MOST_SHIFT, MOST_SHIFT)
            stage = stage._replace(mirrored=mirrored, delay_samples=delay)
            echoes = self._cancelled(canceller, stage)
        else:
            if not layout.subcarriers:
                pieces = np.split(received, bursts)
                timed = [_self_timed(each, waveform.turns, noise) for each in pieces]
                received = np.concatenate(timed)
            leak = self._corrections.leak(sent)
            echoes = received if leak is None else received - leak
        return echoes if layout.subcarriers else echoes.mean(axis=1)

    def _cancelled(self, canceller: LeakCanceller, stage: StageTones) -> np.ndarray:
        """Cancel the leak, and keep in `state` the new gains or the mismatch."""
        try:
            echoes, gains = canceller.cancel(stage, self.state.gains)
        except LeakMismatch:
            self.state = self.state.after(self.state.gains, matched=False)
            raise
        self.state = self.state.after(gains)
        return echoes

    def _unusable(self, dead: tuple[int, ...], clipped: np.ndarray) -> tuple[int, ...]:
        """Return the `dead` antennas with those that clipped badly, given each channel's share.

        If over a quarter clip, or under two would be left, they are better than nothing and stay.
        """
        ruined = np.flatnonzero(self._corrections.in_array_order(clipped) > _RUINOUS_CLIPPED_SHARE)
        both = tuple(sorted({*dead, *ruined.tolist()}))
        return both if len(ruined) <= clipped.size // 4 and clipped.size - len(both) >= 2 else dead


def _self_timed(received: np.ndarray, turns: np.ndarray, noise: float) -> np.ndarray:
    """Shift a narrowband burst's (P, F, M) tones to the delay of its strongest echo, if clear."""
    rows = by_tone(received)
    delay = strongest_delay(rows, turns, -TIMING_MARGIN, TIMING_MARGIN)
    there, here = delay_power(rows, turns, np.array([delay, 0]))
    threshold = _OWN_TIMING_NOISES + _OWN_TIMING_SIGMAS * np.sqrt(len(rows))
    clearly = there - here > noise * turns.size * threshold
    return received * Shift(delay).undoing(turns) if clearly else received
