"""A user's own radio, whose one crystal makes both its samples and its carrier.

It works from the two clocks' definitions, and shares no code with the user's receiver.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jpotdce.checks import check_fields, checked_field, real_number, whole_number
from jpotdce.emulator.space import phasors
from jpotdce.model.scene import MAX_USERS
from jpotdce.powers import to_db

# Samples are moved between clocks by a windowed sinc of this reach, tabled at so many fractions.
_REACH_SAMPLES = 16
_FRACTIONS = 1024
_TAPS = np.arange(1 - _REACH_SAMPLES, 1 + _REACH_SAMPLES)
_APART = np.arange(_FRACTIONS)[:, None] / _FRACTIONS - _TAPS
_HANN = np.cos(np.pi * _APART / (2 * _REACH_SAMPLES)) ** 2
_KERNELS = (np.sinc(_APART) * _HANN).astype(np.complex64)


@dataclass(frozen=True)
class UserRadio:
    """A `[[user]]` table of a scene file. docs/users.md explains each key."""

    user: int = checked_field(0, whole_number, 0, MAX_USERS - 1)
    ppm: float = checked_field(0.0, real_number, -200, 200)
    ppm_per_s: float = checked_field(0.0, real_number, -10, 10)
    start_s: float = checked_field(0.0, real_number, -1e6, 1e6)
    loop_delay_samples: int = checked_field(50, whole_number, 0, 4096)
    leak_db: float = checked_field(40.0, real_number, -200, 100)

    def __post_init__(self) -> None:
        check_fields(self, "[[user]]")


class UserArrival(NamedTuple):
    """What reaches a user's receiver, without its noise."""

    user: int
    first: int  # on that user's clock
    samples: np.ndarray
    # Of a downlink slot: its start on the base station's clock, and what other beams would give.
    slot: dict[str, float] | None = None


class UserClock:
    """Turns times and signals between the base station's samples and a user's."""

    def __init__(self, radio: UserRadio, sample_rate_hz: float, carrier_hz: float | None) -> None:
        self.radio, self._rate_hz = radio, sample_rate_hz
        self._start = radio.start_s * sample_rate_hz
        self._cycles = (carrier_hz or 0.0) / sample_rate_hz  # of the carrier, in a sample

    def _gained(self, times: np.ndarray) -> np.ndarray:
        """Return how many samples its crystal has run ahead, by the base station's times."""
        return 1e-6 * times * (self.radio.ppm + self.radio.ppm_per_s * times / self._rate_hz / 2)

    def own(self, times: np.ndarray | float) -> np.ndarray:
        """Turn the base station's times into the user's, both in samples."""
        return times - self._start + self._gained(np.asarray(times, float))

    def true(self, own: np.ndarray | float) -> np.ndarray:
        """Turn the user's times into the base station's, by fixed-point iteration."""
        times = uncorrected = np.asarray(own, float) + self._start
        for _ in range(3):  # each round leaves a share of the error that is only some ppm
            times = uncorrected - self._gained(times)
        return times

    def received(self, first: int, wave: np.ndarray) -> tuple[int, np.ndarray]:
        """Return the time and the samples that the user takes of a wave at its antenna."""
        own = np.arange(int(self.own(first)), int(self.own(first + wave.size)) + 1)
        times = self.true(own)
        mixer = phasors(-2 * np.pi * self._cycles * self._gained(times))
        return int(own[0]), _interpolated(wave, times - first) * mixer

    def sent(self, start: int, burst: np.ndarray) -> tuple[int, np.ndarray]:
        """Return a timed burst's wave at the user's antenna, in the base station's samples."""
        leaves = start + self.radio.loop_delay_samples
        times = np.arange(int(self.true(leaves)), int(self.true(leaves + burst.size)) + 1)
        mixer = phasors(2 * np.pi * self._cycles * self._gained(times.astype(float)))
        return int(times[0]), _interpolated(burst, self.own(times) - leaves) * mixer


def _interpolated(samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return a band-limited signal's values at `places`, in samples, whole or not."""
    whole, fraction = np.divmod(np.rint(places * _FRACTIONS).astype(int), _FRACTIONS)
    room = np.pad(samples.astype(np.complex64), 2 * _REACH_SAMPLES)
    around = np.lib.stride_tricks.sliding_window_view(room, 2 * _REACH_SAMPLES)
    return np.einsum("nt,nt->n", around[whole + _REACH_SAMPLES + 1], _KERNELS[fraction])


def beam_snrs_db(channel: np.ndarray, beacon: np.ndarray, noise_power: float) -> dict[str, float]:
    """Return the SNRs of equalised symbols on the beacon's beam, and on the best single beam.

    `channel` is (F, M), from each transmit chain to the user, and `beacon` is (M,). Both beams have
    a power of one, and their receiver knows its channel exactly.
    """
    best = np.linalg.svd(channel, full_matrices=False)[2][0].conj()
    beams = {"omni_snr_db": beacon / np.linalg.norm(beacon), "ideal_snr_db": best}
    return {
        name: float(-to_db(np.mean(noise_power / (np.abs(channel @ beam) ** 2 + 1e-30))))
        for name, beam in beams.items()
    }
