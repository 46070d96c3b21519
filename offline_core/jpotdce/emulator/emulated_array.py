"""An emulated array: timed bursts go in, and a continuous stream of samples comes out."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jpotdce.emulator.scene_file import Setting
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import Scene, complex_noise
from jpotdce.model.waveform import modulate

_NOISE_RMS = 1e-3
_NOISE_BLOCK = 512
_NOISE_POOL_VALUES = 2**20


class EmulatedArray:
    """What it outputs depends on the seed and the bursts, but not on how the stream is cut.

    `on_frame(start, scene)` is told each frame's truth, in the units of the correlated samples.
    """

    def __init__(
        self,
        setting: Setting,
        layout: FrameLayout,
        seed: int,
        on_frame: Callable[[int, Scene], None] = lambda start, scene: None,
    ) -> None:
        self.snr_db, self.speed_scale = setting.snr_db, 1.0
        self.now = 0
        self._layout, self._seed, self._on_frame = layout, seed, on_frame
        self._moving, self._faults = setting.scene, setting.impairments
        self._antennas = antennas = setting.scene.start.array.antennas
        self._transmit_gains, self._receive_gains, leak = self._faults.chains(antennas)
        self._order = slice(None, None, -1 if self._faults.reversed_antennas else 1)

        echo_power = 10 ** (setting.snr_db / 10)
        leak_db, headroom_db = self._faults.leakage_db, self._faults.adc_headroom_db
        leak_power = 0.0 if leak_db is None else echo_power * 10 ** (leak_db / 10)
        noise_rms = _NOISE_RMS
        if headroom_db is not None:
            slot_power = 1 + (echo_power + leak_power) / layout.symbol_samples
            noise_rms = 10 ** (-headroom_db / 20) / np.sqrt(slot_power)
        self._unit = noise_rms / np.sqrt(layout.symbol_samples)
        self._leak = leak * np.sqrt(leak_power) * self._unit

        # Drawing 16 million Gaussians a second would take a core, so blocks come from a pool.
        rng = np.random.default_rng([seed, 1])
        pool = complex_noise(rng, max(_NOISE_POOL_VALUES // antennas, 8 * _NOISE_BLOCK), antennas)
        level = np.where(self._receive_gains == 0, 1, self._receive_gains) * noise_rms
        self._noise = (pool * level).astype(np.complex64)
        self._noise_offsets = rng.integers(len(pool) - _NOISE_BLOCK, size=100_003)

        self._bursts: list[tuple[int, np.ndarray]] = []
        self._arrivals: list[tuple[int, np.ndarray]] = []
        self._next_frame, self._scene_time_s = 0, 0.0
        self._scene = setting.scene.start
        self._scene.array.response([0.0])  # compile before the clock starts
        self._gaps = self._draw_gaps()
        self._gap = next(self._gaps)

    def transmit(self, start: int, burst: np.ndarray) -> bool:
        """Queue an (N, M) burst. Like a radio, drop it and say so if its time has passed."""
        if start >= self.now:
            self._bursts.append((start, burst))
        return start >= self.now

    def receive(self, out: np.ndarray, stop: int) -> tuple[int, int]:
        """Run the clock up to `stop` at most, filling `out` with one unbroken run of samples.

        Return the run's first sample and its length, which is zero if an overflow took them all.
        """
        gap_start, gap_end = self._gap
        if self.now >= gap_start:
            self._advance(min(gap_end, stop))
            if self.now == gap_end:
                self._gap = next(self._gaps)
            return self.now, 0
        first, last = self.now, min(stop, gap_start, self.now + len(out))
        self._advance(last)
        out = out[: last - first]
        for block in range(first // _NOISE_BLOCK, -(-last // _NOISE_BLOCK)):
            low, high = max(first, block * _NOISE_BLOCK), min(last, (block + 1) * _NOISE_BLOCK)
            offset = self._noise_offsets[block % self._noise_offsets.size] + low % _NOISE_BLOCK
            out[low - first : high - first] = self._noise[offset : offset + high - low]
        for start, samples in self._arrivals:
            low, high = max(first, start), min(last, start + len(samples))
            if low < high:
                out[low - first : high - first] += samples[low - start : high - start]
        if self._faults.adc_headroom_db is not None:
            np.clip(out.view(np.float32), -1, 1, out=out.view(np.float32))
        return first, last - first

    def _advance(self, until: int) -> None:
        """Work out all that arrives before `until`, each burst in the scene of its own frame."""
        self._arrivals = [item for item in self._arrivals if item[0] + len(item[1]) > self.now]
        while True:
            if self._bursts and self._bursts[0][0] < min(until, self._next_frame):
                start, burst = self._bursts.pop(0)
                self._arrive(start, self._echo(burst))
            elif self._next_frame < until:
                self._begin_frame()
            else:
                break
        self.now = until

    def _arrive(self, start: int, field: np.ndarray) -> None:
        heard = (field * self._receive_gains).astype(np.complex64)
        self._arrivals.append((start + self._faults.delay_samples, heard))

    def _echo(self, burst: np.ndarray) -> np.ndarray:
        sent = burst * self._transmit_gains
        responses = self._scene.array.response(self._scene.targets_deg)[self._order]
        # a a^T, with each target's phase taken at the array's centre.
        echo = (sent @ responses[::-1].conj() * self._scene.target_gains) @ responses.T
        return echo if self._faults.leakage_db is None else echo + sent @ self._leak.T

    def _begin_frame(self) -> None:
        layout, start = self._layout, self._next_frame
        scene = self._moving.at(self._scene_time_s).at_snr(self.snr_db)
        first = start + layout.uplink_start + self._faults.uplink_timing_offset_samples
        turns = self._faults.uplink_frequency_offset_hz / layout.sample_rate_hz
        middle = (layout.uplink_samples - 1) / 2
        # No receiver can tell the user's carrier phase from the channel's, so the truth has both.
        carrier = np.exp(2j * np.pi * turns * (first + middle))
        self._scene = replace(
            scene,
            target_gains=scene.target_gains * self._unit,
            path_gains=scene.path_gains * self._unit * carrier,
        )
        channels = np.atleast_2d(self._scene.uplink_channel)[:, self._order]
        symbols = layout.uplink_symbols.reshape(layout.uplink_pilots, -1) @ channels
        drift = np.exp(2j * np.pi * turns * (np.arange(layout.uplink_samples) - middle))
        self._arrive(first, modulate(symbols, layout.symbol_samples) * drift[:, None])
        self._on_frame(start, self._scene)
        self._next_frame += layout.frame_samples
        self._scene_time_s += self.speed_scale * layout.frame_samples / layout.sample_rate_hz

    def _draw_gaps(self) -> Iterator[tuple[int, int]]:
        """Yield the spans that overflows lose."""
        layout, rng, end = self._layout, np.random.default_rng([self._seed, 2]), 0
        while self._faults.overflows_per_s:
            start = (
                end + 1 + int(rng.exponential(layout.sample_rate_hz / self._faults.overflows_per_s))
            )
            end = start + self._faults.overflow_samples
            # In lockstep the clock waits at the designed slot: let one sample show the gap first.
            while start < end:
                kept = layout.frame_at_or_after(start + 1 - layout.designed_start)
                kept += layout.designed_start - 1
                yield start, min(kept, end)
                start = kept + 1
        yield 2**62, 2**62
