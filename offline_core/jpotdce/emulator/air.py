"""The air during a frame: what comes back of a burst, and what arrives of a user."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from jpotdce.checks import InputError
from jpotdce.emulator.beams import Beams, echo_of_beams
from jpotdce.emulator.motion import MovingScene, SceneSnapshot
from jpotdce.emulator.space import Leg, spinning
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray

# The series for a wave's time across the array loses its digits beyond this.
_MAX_CROSSING_SAMPLES = 12.0
# With more scatterers than this, a response for each pair of elements is less work than they are.
_SCATTERERS_PER_ELEMENT = 2


def check_geometry(
    scene: MovingScene, array: LinearArray, carrier_hz: float | None, sample_rate_hz: float
) -> None:
    """Refuse a scene that lacks a carrier, comes too near the array, or has too wide a band."""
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
    """Carries waves between the elements and the scatterers, with delay, Doppler and curvature.

    The geometry is that of an instant, `sample`. From there each phase turns by its Doppler.
    For B bursts it is that of B instants: `sample` is (B, 1), and `now` has a row for each.
    """

    def __init__(
        self,
        scene: MovingScene,
        now: SceneSnapshot,
        sample: np.ndarray,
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
        trips = np.where(np.arange(now.identities.size) < cast.targets, 2, 1)
        self.delays_s = trips * self._one_way_s
        self._gains = now.gains * np.exp(-2j * np.pi * trips * self._per_m * now.travelled_m)
        self._turns_per_sample = -trips * self._per_m * now.range_rates_m_per_s / self._rate_hz
        self._moves = bool(np.count_nonzero(self._turns_per_sample))

    def of_instants(self, rows: int | list[int]) -> "Air":
        """Return the air at one of this one's instants, or at some of them."""
        chosen, (*changing, identities) = copy.copy(self), self.now
        chosen.now = SceneSnapshot._make([*(each[rows] for each in changing), identities])
        for name in ("_sample", "_one_way_s", "delays_s", "_gains", "_turns_per_sample"):
            setattr(chosen, name, getattr(self, name)[rows])
        return chosen

    def gains_at(self, sample: np.ndarray | float | None, which: np.ndarray) -> np.ndarray:
        """Return some scatterers' gains at this time, or at the geometry's own with None."""
        if sample is None or not self._moves:
            return self._gains[..., which]
        turns = self._turns_per_sample[..., which] * (sample - self._sample)
        return self._gains[..., which] * np.exp(2j * np.pi * turns)

    def _turned(self, waves: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Give (K, N) waves their Doppler, counted from their first sample."""
        if not self._moves:
            return waves
        return waves * spinning(self._turns_per_sample[..., which], waves.shape[-1])

    @cached_property
    def radar(self) -> Leg:
        """The way between the elements and the targets."""
        return self._leg(self.targets)

    @cached_property
    def uplink(self) -> Leg:
        """The way between the elements and the scatterers of the users' paths."""
        return self._leg(self.paths)

    def _leg(self, which: np.ndarray) -> Leg:
        ranges = self.now.ranges_m[..., which] * self._per_m
        return Leg(
            self._elements,
            self.now.angles_deg[..., which],
            1 / np.where(ranges, ranges, np.inf),
            self._one_way_s[..., which] * self._rate_hz,
            self._rate_hz / LIGHT_M_PER_S / self._per_m if self._per_m else 0.0,
        )

    def echo(
        self, sent: np.ndarray, beams: Beams | None, firsts: np.ndarray, level: float
    ) -> np.ndarray:
        """Return the (B, M, N) field that comes back of such bursts, sent from `firsts` on.

        `beams` are the same bursts, if they can be factored so.
        """
        leg, targets = self.radar, self.targets
        gains = level * self.gains_at(firsts[:, None], targets)
        if beams and targets.size and not leg.instant:
            field = echo_of_beams(beams, leg, gains, self._turns_per_sample[..., targets])
            if field is not None:
                return field
        gains = gains.astype(np.complex64)[..., None]
        if not self._moves:
            return leg.reflect(sent, gains)
        return leg.spread(self._turned(leg.gather(sent) * gains, targets))

    def from_users(self, sent: np.ndarray, first: int, gains: np.ndarray) -> np.ndarray:
        """Return the (M, N) field when the users send (users, N). `gains` multiply the paths'."""
        gains = (gains * self.gains_at(first, self.paths)).astype(np.complex64)[:, None]
        if self.uplink.instant and not self._moves:  # then each user has one channel
            owned = self.path_users[:, None] == np.arange(len(sent))
            return self.uplink.spread(owned * gains) @ sent
        return self.uplink.spread(self._turned(sent[self.path_users] * gains, self.paths))

    def to_users(self, sent: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return the (B, K, N) waves at the far ends of the paths, which have (B, K) `gains`."""
        waves = self.uplink.gather(sent) * gains.astype(np.complex64)[..., None]
        return self._turned(waves, self.paths)


class StillAir:
    """Scatterers that never change, such as the many that make up walls."""

    def __init__(self, air: Air, level: float) -> None:
        self._air, self._level, self._responses = air, level, np.zeros(0)
        self.scatterers, self.longest_delay = air.targets.size, air.radar.longest_delay

    def echo(self, sent: np.ndarray, beams: Beams | None, firsts: np.ndarray) -> np.ndarray:
        """Return the field as `Air.echo` does.

        A small array keeps the frequency response between each two elements, and filters by that.
        """
        _, antennas, size = sent.shape
        if antennas * _SCATTERERS_PER_ELEMENT > self.scatterers:
            return self._air.echo(sent, beams, firsts, self._level)
        if self._responses.shape[-1] != size:
            impulses = np.zeros((antennas, antennas, size), np.complex64)
            impulses[..., 0] = np.eye(antennas)
            self._responses = fft.fft(self._air.echo(impulses, None, firsts[:1], self._level))
        spectra = fft.fft(sent)
        field = sum(spectra[:, [sender]] * each for sender, each in enumerate(self._responses))
        return fft.ifft(field, overwrite_x=True)


class FrameAir:
    """One frame's scene, which gives each pilot the geometry of its own time.

    Times count samples from `start`. The geometry at many costs little more than that at one, so it
    is worked out at once for all that are `expected`.
    """

    def __init__(
        self,
        scene: MovingScene,
        elements: np.ndarray,
        band_hz: tuple[float | None, float],
        start: int = 0,
        scene_time_s: float = 0.0,
        speed_scale: float = 0.0,
        expected: Sequence[float] = (0.0,),
    ) -> None:
        self._scene, self._elements, self._band_hz = scene, elements, band_hz
        self.start, self._scene_time_s, self._speed_scale = start, scene_time_s, speed_scale
        self._rows = {time: row for row, time in enumerate(expected)}
        self._expected = self._worked_out(expected)

    def at(self, time: float) -> Air:
        """Return the air at one of the expected times."""
        if self._scene.stepwise:
            return self._expected
        return self._expected.of_instants(self._rows[time])

    def at_each(self, times: Sequence[float]) -> Air:
        """Return the air for bursts at any times."""
        if self._scene.stepwise:
            return self._expected
        if self._rows.keys() >= set(times):
            return self._expected.of_instants([self._rows[time] for time in times])
        return self._worked_out(times)

    def _worked_out(self, times: Sequence[float]) -> Air:
        """Compute the air at these times, with all speeds multiplied by the speed scale."""
        scale, later = self._speed_scale, np.array(times)[:, None]
        now = self._scene.at(self._scene_time_s, scale * later / self._band_hz[1])
        now = now._replace(
            range_rates_m_per_s=now.range_rates_m_per_s * scale,
            velocities_m_per_s=now.velocities_m_per_s * scale,
        )
        return Air(self._scene, now, self.start + later, self._elements, self._band_hz)
