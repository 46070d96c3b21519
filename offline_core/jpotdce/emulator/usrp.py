"""What a USRP does to a burst, as UHD's sources describe it. docs/scenes.md names them."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from jpotdce.checks import check_fields, checked_field, flag, real_number, whole_number
from jpotdce.emulator.space import RINGING_SAMPLES

# A converter is three half-band filters of 47 taps and a fourth-order CIC filter.
_HALF_BANDS = 3
_HALF_BAND_TAPS = 47
_CIC_ORDER = 4
_TICKS = 2**_HALF_BANDS  # of the half-band filters' clock, to a sample
_KAISER_BETA = 8.0  # a stop band 80 dB down
# A CIC filter delays by half its order in ticks.
_ONE_WAY_SAMPLES = ((_HALF_BAND_TAPS - 1) / 2 * (_TICKS - 1) + _CIC_ORDER / 2) / _TICKS
# The delay of the upconverter and the downconverter together.
FILTER_DELAY_SAMPLES = round(2 * _ONE_WAY_SAMPLES)


class SinkReport(NamedTuple):
    """One of a USRP sink's asynchronous messages."""

    sample: int
    event: str  # "burst_ack", "time_error" or "underflow"
    channel: int | None = None


@dataclass(frozen=True)
class Usrp:
    """The `[usrp]` table of a scene file. docs/scenes.md explains each key."""

    master_clock_hz: float = checked_field(200e6, real_number, 1e3, 1e10)
    channels_per_device: int = checked_field(2, whole_number, 1, 1024)
    packet_samples: int = checked_field(1996, whole_number, 16, 65536)
    timed_tuning: bool = checked_field(False, flag)
    late_share: float = checked_field(0.0, real_number, 0, 1)

    def __post_init__(self) -> None:
        check_fields(self, "[usrp]")

    def coerced(self, sample_rate_hz: float) -> float:
        """Return the nearest rate that divides the master clock."""
        rate_hz = self.master_clock_hz / max(round(self.master_clock_hz / sample_rate_hz), 1)
        return sample_rate_hz if abs(rate_hz / sample_rate_hz - 1) < 1e-12 else rate_hz


class Transmitters:
    """Decides on which channels each burst goes out, and what the sink says of it."""

    def __init__(self, usrp: Usrp, antennas: int, seed: int) -> None:
        self._usrp, self._rng = usrp, np.random.default_rng([seed, 5])
        self._devices = [channel // usrp.channels_per_device for channel in range(antennas)]
        self._bursts = 0

    def send(self, start: int, length: int, now: int) -> tuple[np.ndarray, list[SinkReport]]:
        """Return each channel's factor for a burst, zero if it stays silent, and the reports."""
        self._bursts += 1
        chance, turn, device = self._rng.random(3).tolist()
        unlucky = int(device * (self._devices[-1] + 1)) if chance < self._usrp.late_share else None
        late = [start < now or each == unlucky for each in self._devices]
        # The sink's empty first packet takes the end flag off the first burst. The device then
        # takes the second for the rest of the first, and it misses its time.
        ending = "underflow" if self._bursts == 1 else "burst_ack"
        packets = -(-length // self._usrp.packet_samples)
        reports = []
        for channel, is_late in enumerate(late):
            if is_late:
                reports += [SinkReport(max(now, start), "time_error", channel)] * packets
            else:
                reports.append(SinkReport(start + length, ending, channel))
        # The transmit mixer starts anew with each burst, while the receiver's runs on.
        factor = (self._bursts != 2) * cmath.exp(2j * cmath.pi * turn)
        return np.array([0 if is_late else factor for is_late in late], np.complex64), reports


def through_converters(room: np.ndarray, length: int, fractions: Sequence[float]) -> np.ndarray:
    """Pass (B, M, N) padded bursts of `length` samples up to the converters' rate and down again.

    The upconverter is cleared at a burst's end, with 20 samples still in its filters. The
    receiver's samples are taken a fraction of a sample early, so each burst seems that much later.
    """
    size, end = room.shape[-1], RINGING_SAMPLES + length
    if not np.count_nonzero(room[..., end - FILTER_DELAY_SAMPLES : end]):  # nothing is cut off
        both_ways = np.array([_both_ways(size, fraction) for fraction in fractions])
        return fft.ifft(fft.fft(room) * both_ways[:, None], overwrite_x=True)
    turns, response = _response(size)
    sent = fft.ifft(np.tile(fft.fft(room), _TICKS) * response)
    sent[..., end * _TICKS :] = 0
    late = np.exp(-2j * np.pi * np.outer(fractions, turns))[:, None]
    aliases = (fft.fft(sent) * response * late).reshape(*room.shape[:-1], _TICKS, size)
    return fft.ifft(aliases.sum(axis=-2)).astype(np.complex64)


@lru_cache(maxsize=8)
def _both_ways(size: int, fraction: float) -> np.ndarray:
    """Return the response of both converters in a row, with its aliases, on each bin."""
    turns, response = _response(size)
    aliases = response**2 * np.exp(-2j * np.pi * turns * fraction)
    return aliases.reshape(_TICKS, size).sum(axis=0).astype(np.complex64)


def filtered_noise(noise: np.ndarray) -> np.ndarray:
    """Return white noise as it comes out of the downconverter: weaker at the band's edges."""
    power = np.sum(np.abs(_response(len(noise))[1].reshape(_TICKS, -1, 1)) ** 2, axis=0)
    return fft.ifft(fft.fft(noise, axis=0) * np.sqrt(power), axis=0)


@lru_cache(maxsize=8)
def _response(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in turns per sample, and one converter's response at each."""
    ticks = np.arange(_HALF_BAND_TAPS) - (_HALF_BAND_TAPS - 1) / 2
    taps = np.sinc(ticks / 2) * np.kaiser(_HALF_BAND_TAPS, _KAISER_BETA)
    turns = fft.fftfreq(size * _TICKS, 1 / _TICKS)
    response = np.sinc(turns / _TICKS) ** _CIC_ORDER
    for stage in range(1, _HALF_BANDS + 1):
        one_period = np.abs(fft.fft(taps / taps.sum(), size * 2**stage))
        response = response * np.tile(one_period, _TICKS // 2**stage)
    return turns, response * np.exp(-2j * np.pi * turns * _ONE_WAY_SAMPLES)
