"""The received stream: its noise, what arrives in it, and which stretches of it are missing."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from jpotdce.emulator.impairments import Impairments
from jpotdce.emulator.usrp import filtered_noise
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import complex_noise
from jpotdce.model.spans import Span, merged

# A time, in samples, that no clock reaches, and to which a length can still be added in 64 bits.
NEVER = 2**62

# Noise is copied from a pool of so many values, 8 MB, in blocks from random places.
_NOISE_POOL_VALUES = 2**20
# A block has at least so many samples, and at high rates lasts this long, so that copies are few.
_NOISE_BLOCK_SAMPLES = 512
_NOISE_BLOCK_S = 5e-4
# The places repeat after so many blocks: a prime, so that they do not keep step with frames.
_NOISE_PLACES = 100_003


class Mixer:
    """Adds up noise and arrivals. A sample depends on its time, not on how the stream is cut."""

    def __init__(self, noise_levels: np.ndarray, seed: int, filtered: bool, rate_hz: float) -> None:
        # Drawing 16 million Gaussians a second would take a core, so blocks come from a pool.
        rng, antennas = np.random.default_rng([seed, 1]), noise_levels.size
        pool = complex_noise(
            rng, max(_NOISE_POOL_VALUES // antennas, 8 * _NOISE_BLOCK_SAMPLES), antennas
        )
        self._block = max(_NOISE_BLOCK_SAMPLES, min(int(rate_hz * _NOISE_BLOCK_S), len(pool) // 16))
        self._noise = ((filtered_noise(pool) if filtered else pool) * noise_levels).astype("c8")
        self._offsets = rng.integers(len(pool) - self._block, size=_NOISE_PLACES).tolist()
        self._arrivals: list[tuple[int, int, np.ndarray]] = []

    def add(self, first: int, samples: np.ndarray) -> None:
        """Add (N, M) samples to the stream from time `first` on."""
        self._arrivals.append((first, first + len(samples), samples))

    def forget(self, before: int) -> None:
        """Drop the arrivals that had ended by this time."""
        self._arrivals = [item for item in self._arrivals if item[1] > before]

    def fill(self, out: np.ndarray, first: int) -> None:
        """Write the stream's (N, M) samples from time `first` on into `out`."""
        last, size = first + len(out), self._block
        for block in range(first // size, -(-last // size)):
            low, high = max(first, block * size), min(last, (block + 1) * size)
            offset = self._offsets[block % len(self._offsets)] + low % size
            out[low - first : high - first] = self._noise[offset : offset + high - low]
        for start, end, samples in self._arrivals:
            if start < last and first < end:
                low, high = max(first, start), min(last, end)
                out[low - first : high - first] += samples[low - start : high - start]


class Overflows:
    """The stretches that overflows lose. Ask about times that never go back by much."""

    def __init__(self, faults: Impairments, layout: FrameLayout, seed: int) -> None:
        self._draws = self._draw(faults, layout, np.random.default_rng([seed, 2]))
        self._gaps, self._passed = deque([next(self._draws)]), 0

    def next_gap(self, now: int) -> tuple[int, int]:
        """Return the first gap that ends after `now`, and forget those before it."""
        while self._gaps[0][1] <= now:
            if len(self._gaps) == 1:
                self._gaps.append(next(self._draws))
            self._gaps.popleft()
            self._passed += 1
        return self._gaps[0]

    def count_before(self, sample: int) -> int:
        """Return how many gaps have ended by this time."""
        while self._gaps[-1][1] <= sample:
            self._gaps.append(next(self._draws))
        return self._passed + sum(end <= sample for _, end in self._gaps)

    @staticmethod
    def _draw(
        faults: Impairments, layout: FrameLayout, rng: np.random.Generator
    ) -> Iterator[tuple[int, int]]:
        """Yield each gap's start and end. Overflows come as a Poisson process."""
        end, lost = 0, faults.overflow_samples
        if faults.overflow_s:
            lost = max(round(faults.overflow_s * layout.sample_rate_hz), 1)
        while faults.overflows_per_s:
            start = end + 1 + int(rng.exponential(layout.sample_rate_hz / faults.overflows_per_s))
            end = start + lost
            # In lockstep the clock waits at the designed slot: let one sample show the gap first.
            while start < end:
                kept = layout.frame_at_or_after(start + 1 - layout.designed_start)
                kept += layout.designed_start - 1
                yield start, min(kept, end)
                start = kept + 1
        yield NEVER, NEVER


class Timetable:
    """The stretches of each frame that the radio is told to receive."""

    def __init__(self, spans: Sequence[Span], frame_samples: int) -> None:
        """`spans` count from the frame's start. They may overlap, or run into the next frame."""
        joined = merged([*spans, *((start - frame_samples, length) for start, length in spans)])
        clipped = ((max(start, 0), min(start + length, frame_samples)) for start, length in joined)
        self._spans = [(start, end) for start, end in clipped if start < end]
        self._frame_samples = frame_samples

    def next_span(self, now: int) -> tuple[int, int]:
        """Return the first span that ends after `now`."""
        frame = now - now % self._frame_samples
        for start, end in self._spans:
            if frame + end > now:
                return frame + start, frame + end
        start, end = self._spans[0]
        return frame + self._frame_samples + start, frame + self._frame_samples + end
