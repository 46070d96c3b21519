"""Somebody else's packets, which reach the array from one place whenever they like."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from jpotdce.checks import InputError, check_fields, checked_field, real_number
from jpotdce.emulator.budget import LinkBudget
from jpotdce.emulator.clusters import MAX_RANGE_M
from jpotdce.emulator.hardware import Hardware
from jpotdce.emulator.space import detours
from jpotdce.model.array import LIGHT_M_PER_S
from jpotdce.model.scene import complex_noise
from jpotdce.powers import amplitude_from_db

# Packets are cut from one stored waveform of this length, which is cheaper than drawing each.
_POOL_SAMPLES = 2**16
# The pattern of packets repeats after so many: a prime, so that it does not keep step with frames.
_POOL_PACKETS = 100_003
# A source whose power falls with range needs one, and it is at least this.
_NEAREST_M = 0.1


@dataclass(frozen=True)
class Interferer:
    """An `[[interferer]]` of a scene file. docs/scenes.md explains each key."""

    angle_deg: float = checked_field(0.0, real_number, -90, 90)
    range_m: float = 0.0
    power_dbm: float | None = checked_field(None, real_number, -100, 150)
    inr_db: float | None = checked_field(None, real_number, -100, 150)
    duty: float = checked_field(0.15, real_number, 0, 1)
    packet_s: float = checked_field(500e-6, real_number, 1e-6, 1e3)
    bandwidth_hz: float = checked_field(20e6, real_number, 1, 1e10)
    offset_hz: float = checked_field(0.0, real_number, -1e10, 1e10)

    def __post_init__(self) -> None:
        if (self.power_dbm is None) == (self.inr_db is None):
            raise InputError("an [[interferer]] needs either power_dbm and range_m, or inr_db")
        nearest_m = 0 if self.power_dbm is None else _NEAREST_M
        real_number("[[interferer]] range_m", self.range_m, nearest_m, MAX_RANGE_M)
        check_fields(self, "[[interferer]]")


class Interference:
    """What the chains receive of an interferer. It is Gaussian, as OFDM nearly is.

    Time is cut into slots, and each has a packet or none. What lies outside the band is lost.
    """

    def __init__(
        self,
        source: Interferer,
        budget: LinkBudget | None,
        hardware: Hardware,
        band_hz: tuple[float | None, float],
        noise_rms: float,
        seed: list[int],
    ) -> None:
        (carrier_hz, sample_rate_hz), rng = band_hz, np.random.default_rng(seed)
        inr_db, nearness = source.inr_db or 0.0, 0.0
        if carrier_hz and source.range_m:
            nearness = LIGHT_M_PER_S / carrier_hz / source.range_m
        if budget and carrier_hz and source.power_dbm is not None:
            received_dbm = budget.received_dbm(source.power_dbm, carrier_hz)
            inr_db = received_dbm - 20 * np.log10(source.range_m) - budget.noise_dbm(sample_rate_hz)
        further = detours(hardware.elements, np.array([source.angle_deg]), np.array([nearness]))[0]
        self._field = noise_rms * amplitude_from_db(inr_db) * np.exp(-2j * np.pi * further[0])
        self._hardware = hardware
        bin_hz = sample_rate_hz / _POOL_SAMPLES
        bins = max(source.bandwidth_hz / bin_hz, 1)
        off_centre = fft.fftfreq(_POOL_SAMPLES, 1 / _POOL_SAMPLES) - source.offset_hz / bin_hz
        in_band = (-bins / 2 <= off_centre) & (off_centre < bins / 2)
        phases = np.angle(complex_noise(rng, _POOL_SAMPLES))
        spectrum = np.exp(1j * phases) * in_band / np.sqrt(bins)
        self._pool = fft.ifft(spectrum, norm="forward").astype(np.complex64)
        self._slot = max(round(source.packet_s * sample_rate_hz), 1)
        self._busy = rng.random(_POOL_PACKETS) < source.duty
        self._offsets = rng.integers(_POOL_SAMPLES, size=_POOL_PACKETS)

    def add_to(self, out: np.ndarray, first: int) -> None:
        """Add it to (N, M) samples from the time `first` on."""
        last = first + len(out)
        slots = np.arange(first // self._slot, -(-last // self._slot))
        slots = slots[self._busy[slots % _POOL_PACKETS]]
        if not slots.size:
            return
        responses = self._hardware.response(self._field, slots * self._slot).astype(np.complex64)
        for slot, response in zip(slots.tolist(), responses):
            low, high = max(first, slot * self._slot), min(last, (slot + 1) * self._slot)
            start = (self._offsets[slot % _POOL_PACKETS] + low) % _POOL_SAMPLES
            wave = self._pool[start : start + high - low]
            if len(wave) < high - low:
                wave = np.resize(np.roll(self._pool, -start), high - low)
            out[low - first : high - first] += np.dot(wave[:, None], response[None])
