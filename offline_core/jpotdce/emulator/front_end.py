"""What the analogue side of a radio does to a signal: drift, phase noise, an image, compression."""

import numpy as np
from scipy import fft

from jpotdce.emulator.impairments import Impairments
from jpotdce.model.scene import complex_noise

_DRIFT_TONES = 8


class FrontEnd:
    """The transmit chains or the receive chains. Samples are (N, M), from the time `first` on."""

    def __init__(
        self, faults: Impairments, antennas: int, sample_rate_hz: float, seed: list[int]
    ) -> None:
        self._faults, self._rate_hz, self._seed = faults, sample_rate_hz, seed
        rng = np.random.default_rng(seed)
        self._drift_rad_per_s = rng.standard_normal((2, antennas, _DRIFT_TONES)) / faults.drift_s
        self._drift_starts = 2 * np.pi * rng.random((2, antennas, _DRIFT_TONES))
        image = 0.0 if faults.iq_image_db is None else 10 ** (faults.iq_image_db / 20)
        self._images = image * np.exp(1j * np.angle(complex_noise(rng, antennas)))
        self._oscillators = 1 if faults.shared_oscillators else antennas

    def drift(self, first: int) -> np.ndarray | float:
        """Return each chain's gain over that at time zero. Temperature moves it, smoothly."""
        faults = self._faults
        if not (faults.drift_deg or faults.drift_db):
            return 1.0
        angles = self._drift_starts + self._drift_rad_per_s * (first / self._rate_hz)
        level, phase = np.sum(np.sin(angles) - np.sin(self._drift_starts), 2) / _DRIFT_TONES**0.5
        return 10 ** (faults.drift_db * level / 20) * np.exp(
            1j * np.radians(faults.drift_deg) * phase
        )

    def with_phase_noise(self, samples: np.ndarray, first: int) -> np.ndarray:
        """A locked synthesiser's phase has the spectrum `1 / (1 + (f / bandwidth)^2)`."""
        faults, count = self._faults, len(samples)
        if not faults.phase_noise_deg:
            return samples
        keep = np.exp(-2 * np.pi * faults.phase_noise_hz / self._rate_hz)
        rng = np.random.default_rng([*self._seed, first % 2**63])
        kicks = rng.standard_normal((count, self._oscillators))
        kicks[1:] *= np.sqrt(1 - keep**2)
        size, memory = fft.next_fast_len(2 * count, True), keep ** np.arange(count)[:, None]
        phase = fft.irfft(fft.rfft(kicks, size, 0) * fft.rfft(memory, size, 0), size, 0)[:count]
        return samples * np.exp(1j * np.radians(faults.phase_noise_deg) * phase)

    def with_image(self, samples: np.ndarray) -> np.ndarray:
        """A mixer whose I and Q differ gives `x + e conj(x)`."""
        if self._faults.iq_image_db is None:
            return samples
        return samples + self._images * samples.conj()

    def compressed(self, samples: np.ndarray) -> np.ndarray:
        """Rapp's amplifier of smoothness one, `x / sqrt(1 + k |x|^2)`.

        It runs at twice the rate, so that what it spreads out of the band does not fold back in.
        """
        if not self._faults.compression_db:
            return samples
        knee = 10 ** (self._faults.compression_db / 10) - 1
        count, half = len(samples), len(samples) // 2
        spectrum = np.zeros((2 * count, samples.shape[1]), np.complex64)
        band = np.r_[: count - half, -half:0]
        spectrum[band] = fft.fft(samples, axis=0, norm="forward")
        fine = fft.ifft(spectrum, axis=0, norm="forward")
        fine /= np.sqrt(1 + knee * (fine.real**2 + fine.imag**2))
        return fft.ifft(fft.fft(fine, axis=0, norm="forward")[band], axis=0, norm="forward")
