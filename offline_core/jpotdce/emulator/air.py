"""The air during a frame: what comes back of a burst, and what arrives of a user."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jpotdce.checks import InputError
from jpotdce.emulator.motion import MovingScene, Scatterers
from jpotdce.emulator.space import Leg, spinning
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray

# The series for a wave's time across the array loses its digits beyond this.
_MAX_CROSSING_SAMPLES = 12.0


def check_geometry(
    scene: MovingScene, array: LinearArray, carrier_hz: float | None, sample_rate_hz: float
) -> None:
    cast = scene.cast
    if carrier_hz is None:
        if np.count_nonzero([cast.ranges_m, cast.range_rates_m_per_s]):
            raise InputError("a scene with ranges or range rates needs a carrier_hz")
        return
    length_m = array.aperture_wavelengths * LIGHT_M_PER_S / carrier_hz
    if (nearest_m := scene.nearest_m.min(initial=np.inf)) < length_m / 2:
        raise InputError(
            f"a scatterer comes within {nearest_m:.2g} m of the middle of an array that is "
            f"{length_m:.2g} m long at {carrier_hz:g} Hz: give it more range"
        )
    if (crossing := length_m / LIGHT_M_PER_S * sample_rate_hz) > _MAX_CROSSING_SAMPLES:
        raise InputError(
            f"a wave takes {crossing:.0f} samples to cross this array, and the emulator's limit is "
            f"{_MAX_CROSSING_SAMPLES:.0f}: raise the carrier, or lower the sample rate"
        )


class Air:
    """The geometry is that of one instant, `sample`. From there each phase turns by its Doppler."""

    def __init__(
        self,
        scene: MovingScene,
        now: Scatterers,
        sample: float,
        elements: np.ndarray,
        band_hz: tuple[float | None, float],
    ) -> None:
        """`band_hz` is the carrier and the sample rate."""
        cast, self.now, self._sample, self._elements = scene.cast, now, sample, elements
        there = np.flatnonzero(now.identities)
        self.targets, self.paths = there[there < cast.targets], there[there >= cast.targets]
        self.path_users = cast.path_users[self.paths - cast.targets]
        carrier_hz, self._rate_hz = band_hz
        self._per_m = (carrier_hz or 0.0) / LIGHT_M_PER_S  # wavelengths
        self._one_way_s = now.ranges_m / LIGHT_M_PER_S + cast.delays_s
        trips = np.where(np.arange(now.gains.size) < cast.targets, 2, 1)
        self.delays_s = trips * self._one_way_s
        self._gains = now.gains * np.exp(-2j * np.pi * trips * self._per_m * now.travelled_m)
        self._turns_per_sample = -trips * self._per_m * now.range_rates_m_per_s / self._rate_hz
        self._moves = bool(np.count_nonzero(self._turns_per_sample))

    def gains_at(self, sample: float | None, which: np.ndarray) -> np.ndarray:
        """Return some scatterers' gains at this time, or at the geometry's own with None."""
        if sample is None or not self._moves:
            return self._gains[which]
        turns = self._turns_per_sample[which] * (sample - self._sample)
        return self._gains[which] * np.exp(2j * np.pi * turns)

    def _turned(self, waves: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Give (N, K) waves their Doppler, counted from their first row."""
        if not self._moves:
            return waves
        return waves * spinning(self._turns_per_sample[which], len(waves))

    @cached_property
    def radar(self) -> Leg:
        return self._leg(self.targets)

    @cached_property
    def uplink(self) -> Leg:
        return self._leg(self.paths)

    def _leg(self, which: np.ndarray) -> Leg:
        ranges = self.now.ranges_m[which] * self._per_m
        return Leg(
            self._elements,
            self.now.angles_deg[which],
            1 / np.where(ranges, ranges, np.inf),
            self._one_way_s[which] * self._rate_hz,
            self._rate_hz / LIGHT_M_PER_S / self._per_m if self._per_m else 0.0,
        )

    def echo(self, sent: np.ndarray, first: int, level: float) -> np.ndarray:
        """Return the (N, M) field that comes back when the elements send (N, M) from `first` on."""
        gains = (level * self.gains_at(first, self.targets)).astype(np.complex64)
        if not self._moves:
            return self.radar.reflect(sent, gains)
        return self.radar.spread(self._turned(self.radar.gather(sent) * gains, self.targets))

    def from_users(self, sent: np.ndarray, first: int, gains: np.ndarray) -> np.ndarray:
        """Return the (N, M) field when the users send (N, users). `gains` multiply the paths'."""
        gains = gains * self.gains_at(first, self.paths)
        if self.uplink.instant and not self._moves:  # then each user has one channel
            owned = self.path_users == np.arange(sent.shape[1])[:, None]
            return sent @ self.uplink.spread(owned * gains).astype(sent.dtype)
        return self.uplink.spread(self._turned(sent[:, self.path_users] * gains, self.paths))


class FrameAir(NamedTuple):
    """One frame's scene, which gives each pilot the geometry of its own time."""

    scene: MovingScene
    start: int
    scene_time_s: float
    speed_scale: float
    elements: np.ndarray
    band_hz: tuple[float | None, float]

    def at(self, later_s: float) -> Air:
        scale = self.speed_scale
        now = self.scene.at(self.scene_time_s, scale * later_s)
        now = now._replace(
            range_rates_m_per_s=now.range_rates_m_per_s * scale,
            velocities_m_per_s=now.velocities_m_per_s * scale,
        )
        sample = self.start + later_s * self.band_hz[1]
        return Air(self.scene, now, sample, self.elements, self.band_hz)
