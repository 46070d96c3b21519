"""A radar's frames, written out from path lengths, with no code of the product."""

from dataclasses import dataclass, field

import numpy as np

from jpotdce import Observation, Scheme
from support import gaussian

LIGHT = 299_792_458.0


@dataclass(frozen=True)
class Radar:
    """Transmitters take turns. A target is (angle in degrees, range, range rate, SNR in dB)."""

    carrier_hz: float = 24e9
    band_hz: np.ndarray = field(default_factory=lambda: np.arange(-24, 24) * 5e6)
    times_s: np.ndarray = field(default_factory=lambda: np.arange(24) * 2e-4)
    antennas: int = 4
    senders: tuple = (0.0,)

    @property
    def pilots(self):
        return np.eye(len(self.senders))[np.arange(self.times_s.size) % len(self.senders)]

    def echoes(self, targets, rng):
        total, wavelength = 0, LIGHT / self.carrier_hz
        along = (self.pilots @ self.senders)[:, None] + np.arange(self.antennas) / 2
        for angle_deg, range_m, rate, snr_db in targets:
            out_and_back = 2 * (range_m + rate * (self.times_s - self.times_s.mean()))
            lengths = out_and_back[:, None] + along * wavelength * np.sin(np.radians(angle_deg))
            turns = lengths[:, None] * (self.carrier_hz + self.band_hz[:, None]) / LIGHT
            size = 10 ** (snr_db / 20) / np.sqrt(turns.size)
            total = total + size * np.exp(-2j * np.pi * (turns + rng.random()))
        return total

    def hear(self, targets, seed=0):
        rng = np.random.default_rng(seed)
        echoes = self.echoes(targets, rng)
        return echoes + gaussian(rng, *echoes.shape)

    def estimate(self, heard, **more):
        given = {"subcarriers_hz": self.band_hz, "carrier_hz": self.carrier_hz} | more
        scheme = Scheme("default", self.antennas, transmitters_wavelengths=self.senders)
        return scheme.estimate(Observation(self.pilots, heard, times_s=self.times_s, **given))


def table(estimate):
    """Return the targets' places and their standard deviations."""
    names = "angle_deg range_m range_rate_m_per_s std_deg range_std_m range_rate_std_m_per_s"
    rows = [[getattr(each, name) for name in names.split()] for each in estimate.targets]
    return np.hsplit(np.reshape(rows, (-1, 6)), 2)
