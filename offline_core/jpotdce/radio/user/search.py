"""Finding a base station with no knowledge of its time or its carrier.

A bank of matched filters marks each pilot in the stream. The frame starts where the marks fit the
layout's pattern of pilots, if they fit it in one way only.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from jpotdce.model.frame import FrameLayout
from jpotdce.model.waveform import Ofdm
from jpotdce.radio.user.clock import MOST_RATE_ERROR, Clock
from jpotdce.radio.user.pilots import pilot_of, pilot_trains
from jpotdce.radio.user.samples import History

# Noise is marked as a pilot with a chance of exp(-this), at each sample and frequency.
_DETECTION_NATS = 14.0
# The frequencies searched if the layout has no carrier to turn ppm into hertz, in turns a sample.
_TURNS_WITH_NO_CARRIER = 1 / 16
# An offset beyond this, in turns a sample, moves much of the pilot out of the band.
_MOST_TURNS = 0.4
# Filters for each bin of the pilot's spectrum in a narrowband frame. A wideband one has one.
_NARROWBAND_FILTERS_PER_BIN = 1.5
# A transform has at least so many samples, and so many pilots' lengths, so that little is overlap.
_LEAST_FFT_SAMPLES = 2048
_FFT_PILOTS = 6
# The stream's power is averaged over cells of so many samples.
_CELL_SAMPLES = 8
# Samples that are filtered at once. With fewer, the calls cost more than their work.
_BATCH_SAMPLES = 2**17
# A mark may be so many samples off its place, for noise and for other paths.
_SCATTER_SAMPLES = 6
# Pilots that are sent back to back may be marked this much closer than their length.
_OVERLAP_SAMPLES = 24
# The strongest so many marks are kept, which bounds the work of the vote.
_MOST_MARKS = 4096


class _Mark(NamedTuple):
    """A detected pilot: its start, its matched filter's power, and that filter's frequency."""

    time: int
    power: float
    turns: float


class FrameSearch:
    """Finds the base station's frame timing and carrier offset.

    Give it consecutive stretches of the stream. It remembers the marks of the last frame.
    """

    def __init__(self, layout: FrameLayout) -> None:
        """Build a matched filter for the pilot at each carrier offset that is tried."""
        self._layout, waveform = layout, layout.waveform
        self._marks: list[_Mark] = []
        self._places, pilot = np.concatenate(pilot_trains(layout)), pilot_of(waveform)
        most = MOST_RATE_ERROR * layout.carrier_hz / layout.sample_rate_hz
        self._most_turns = min(most, _MOST_TURNS) or _TURNS_WITH_NO_CARRIER
        span = 2 * self._most_turns
        if isinstance(waveform, Ofdm):  # whole subcarriers only delay the pilot, which is a chirp
            span = min(span, 1 / waveform.period)
        per_bin = 1 if layout.subcarriers else _NARROWBAND_FILTERS_PER_BIN
        count = int(np.ceil(span * pilot.size * per_bin))
        self._step = span / count
        self._turns = (np.arange(count) - (count - 1) / 2) * self._step
        self._size = max(_LEAST_FFT_SAMPLES, 1 << (_FFT_PILOTS * pilot.size).bit_length())
        self._cells = -(-pilot.size // _CELL_SAMPLES) + 1  # that a pilot may touch
        self._hop = self._size - self._cells * _CELL_SAMPLES
        shifted = pilot * np.exp(2j * np.pi * np.outer(self._turns, np.arange(pilot.size)))
        filters = scipy.fft.fft(shifted / np.linalg.norm(pilot), self._size).conj()
        self._filters = filters.astype(np.complex64)
        self._least_share = -np.expm1(-_DETECTION_NATS / (self._cells * _CELL_SAMPLES))

    def scan(self, history: History, first: int, last: int) -> None:
        """Mark the pilots that end between two times."""
        first, last = (time - self._cells * _CELL_SAMPLES for time in (first, last))
        self._marks = [m for m in self._marks if 0 < last - m.time <= self._layout.frame_samples]
        # The transforms run on several blocks at a time, so a batch has a multiple of eight.
        stride = max(_BATCH_SAMPLES // self._size // 8, 1) * 8 * self._hop
        for at in range(first, last, stride):
            blocks = -(-min(stride, last - at) // self._hop)
            samples = history.read(at, (blocks - 1) * self._hop + self._size)
            self._marks += [mark for mark in self._marks_in(samples, at) if mark.time < last]
        self._marks = self._strongest(self._marks)[:_MOST_MARKS]

    def _marks_in(self, samples: np.ndarray, first: int) -> list[_Mark]:
        """Return the pilots detected in samples that begin at time `first`.

        The matched filters run by overlap and save. Each output's power is compared with the energy
        of the samples under it, so the false alarm rate does not depend on the noise's level.
        """
        samples -= samples.mean()  # a receiver's DC offset
        iq = samples.view(np.float32).reshape(-1, 2 * _CELL_SAMPLES)
        running = np.r_[0, np.cumsum(np.einsum("cn,cn->c", iq, iq), dtype=float)]
        energies = (running[self._cells :] - running[: -self._cells])[:-1]
        blocks = np.lib.stride_tricks.sliding_window_view(samples, self._size)[:: self._hop]
        spectra = scipy.fft.fft(blocks)
        # Rounding leaves a little of a strong burst in the silence beside it.
        limits = self._least_share * np.maximum(energies, 1e-9 * energies.max() + 1e-30)
        limits = limits.reshape(len(blocks), -1)
        # A peak's larger part has half its power, and few samples pass that far cheaper test.
        least = (limits.min(axis=1, keepdims=True) / 2).astype(np.float32)
        marks, product = [], np.empty_like(spectra)
        for turns, matched in zip(self._turns.tolist(), self._filters):
            np.multiply(spectra, matched, out=product)
            squares = scipy.fft.ifft(product, overwrite_x=True).view(np.float32)
            squares *= squares
            block, at = np.divmod(np.flatnonzero(squares > least) // 2, self._size)
            block, at = block[at < self._hop], at[at < self._hop]
            powers = squares[block, 2 * at] + squares[block, 2 * at + 1]
            over = powers > limits[block, at // _CELL_SAMPLES]
            found = zip((block * self._hop + at)[over].tolist(), powers[over].tolist())
            marks += [_Mark(first + time, power, turns) for time, power in found]
        return self._strongest(marks)

    def _strongest(self, marks: list[_Mark]) -> list[_Mark]:
        """Keep one mark for each pilot. The others are its echoes, and its own periodic repeats."""
        length = self._layout.waveform.length
        apart, kept = length - min(_OVERLAP_SAMPLES, length // 4), dict[int, _Mark]()
        for mark in sorted(marks, key=lambda mark: -mark.power):
            cell = mark.time // apart
            near = (kept[each] for each in (cell - 1, cell, cell + 1) if each in kept)
            if all(abs(other.time - mark.time) >= apart for other in near):
                kept[cell] = mark
        return list(kept.values())

    def clocks(self) -> list[Clock]:
        """Return the clocks that explain the last frame's marks: none, or one for each frequency.

        Each mark votes for the frame starts that would make it one of the layout's pilots.
        """
        if len(self._marks) < 2:
            return []
        frame, marks = self._layout.frame_samples, self._marks
        times = np.array([mark.time - marks[0].time for mark in marks])
        votes = ((times[:, None] - self._places) % frame).ravel()
        order = np.argsort(votes)
        starts = votes[order]
        width = min(_SCATTER_SAMPLES + MOST_RATE_ERROR * frame, self._layout.pilot_interval / 2)
        counts = np.searchsorted(np.r_[starts, starts + frame], starts + width, "right")
        counts -= np.arange(starts.size)
        best = int(counts.argmax())
        elsewhere = np.abs((starts - starts[best] + frame // 2) % frame - frame // 2) > width
        if counts[best] <= counts[elsewhere].max(initial=1):
            return []
        strongest = order.take(best + np.arange(counts[best]), mode="wrap").min()
        mark, place = divmod(int(strongest), self._places.size)
        return self._aliases(marks[mark], int(self._places[place]))

    def _aliases(self, mark: _Mark, place: int) -> list[Clock]:
        """Return a clock for each carrier offset that could have given this mark.

        A pilot that is k subcarriers higher looks `k period / tones` samples later.
        """
        layout, waveform, shifts = self._layout, self._layout.waveform, [(0.0, 0.0)]
        if isinstance(waveform, Ofdm) and layout.carrier_hz:
            most = int(self._most_turns * waveform.period) + 1
            shifts = [
                (k * waveform.period / waveform.tones, k / waveform.period)
                for k in range(-most, most + 1)
                if abs(mark.turns + k / waveform.period) <= self._most_turns + self._step
            ]
        return [
            Clock(layout, place, mark.time - round(late), mark.turns + higher, self._step)
            for late, higher in shifts
        ]
