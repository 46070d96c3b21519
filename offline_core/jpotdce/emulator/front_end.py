"""What the analogue side of a radio does to a signal: drift, phase noise, an image, compression."""

from functools import lru_cache

import numpy as np
from scipy import fft

from jpotdce.emulator.impairments import Impairments
from jpotdce.emulator.space import phasors
from jpotdce.model.scene import complex_noise
from jpotdce.powers import amplitude_from_db, from_db, power

# Drift is a sum of so many slow sinusoids: smooth, nearly Gaussian, and known at any time.
_DRIFT_TONES = 8


class FrontEnd:
    """The transmit chains or the receive chains. Bursts are (B, M, N), from times `firsts` on."""

    def __init__(
        self, faults: Impairments, antennas: int, sample_rate_hz: float, seed: list[int]
    ) -> None:
        self._faults, self._rate_hz, self._seed = faults, sample_rate_hz, seed
        rng = np.random.default_rng(seed)
        self._drift_rad_per_s = rng.standard_normal((2, antennas, _DRIFT_TONES)) / faults.drift_s
        self._drift_starts = 2 * np.pi * rng.random((2, antennas, _DRIFT_TONES))
        image = 0.0 if faults.iq_image_db is None else amplitude_from_db(faults.iq_image_db)
        self._images = (image * np.exp(1j * np.angle(complex_noise(rng, antennas, 1)))).astype("c8")
        self._oscillators = 1 if faults.shared_oscillators else antennas

    def drift(self, firsts: np.ndarray) -> np.ndarray | float:
        """Return the chains' (B, M) gains over those at time zero. Temperature moves them."""
        faults = self._faults
        if not (faults.drift_deg or faults.drift_db):
            return 1.0
        angles = self._drift_starts + np.multiply.outer(
            firsts / self._rate_hz, self._drift_rad_per_s
        )
        moved = np.sum(np.sin(angles) - np.sin(self._drift_starts), -1) / _DRIFT_TONES**0.5
        level_db, phase_deg = faults.drift_db * moved[:, 0], faults.drift_deg * moved[:, 1]
        return amplitude_from_db(level_db) * np.exp(1j * np.radians(phase_deg))

    def with_phase_noise(self, samples: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """Multiply the samples by phase noise, which is a first-order autoregression.

        A locked synthesiser's phase has the spectrum `1 / (1 + (f / bandwidth)^2)`.
        """
        faults, count = self._faults, samples.shape[-1]
        if not faults.phase_noise_deg:
            return samples
        keep = np.exp(-2 * np.pi * faults.phase_noise_hz / self._rate_hz)
        rngs = (np.random.default_rng([*self._seed, first % 2**63]) for first in firsts.tolist())
        kicks = np.array([rng.standard_normal((count, self._oscillators)).T for rng in rngs])
        kicks[..., 1:] *= np.sqrt(1 - keep**2)
        size = fft.next_fast_len(2 * count, True)
        phase = fft.irfft(fft.rfft(kicks, size) * _fading_memory(keep, count, size), size)
        return samples * phasors(np.radians(faults.phase_noise_deg) * phase[..., :count])

    def with_image(self, samples: np.ndarray) -> np.ndarray:
        """Add the I/Q image: a mixer whose I and Q differ gives `x + e conj(x)`."""
        if self._faults.iq_image_db is None:
            return samples
        return samples + self._images * samples.conj()

    def compressed(self, samples: np.ndarray) -> np.ndarray:
        """Compress the samples as Rapp's amplifier of smoothness one: `x / sqrt(1 + k |x|^2)`.

        It runs at twice the rate, so that what it spreads out of the band does not fold back in.
        """
        if not self._faults.compression_db:
            return samples
        knee = from_db(self._faults.compression_db) - 1
        count = samples.shape[-1]
        rising, falling = np.s_[..., : count - count // 2], np.s_[..., 2 * count - count // 2 :]
        spectrum = np.zeros((*samples.shape[:-1], 2 * count), np.complex64)
        bins = fft.fft(samples, norm="forward")
        spectrum[rising], spectrum[falling] = np.split(bins, [count - count // 2], axis=-1)
        fine = fft.ifft(spectrum, norm="forward", overwrite_x=True)
        fine *= 1 / np.sqrt(1 + knee * power(fine))
        spectrum = fft.fft(fine, norm="forward", overwrite_x=True)
        return fft.ifft(np.concatenate([spectrum[rising], spectrum[falling]], -1), norm="forward")


@lru_cache(maxsize=4)
def _fading_memory(keep: float, count: int, size: int) -> np.ndarray:
    """Return the spectrum of the impulse response `keep^n`."""
    return fft.rfft(keep ** np.arange(count), size)
