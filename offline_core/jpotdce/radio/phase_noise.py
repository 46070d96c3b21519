"""Cancelling the phase noise that the chains share, with the leak as its probe.

A beam can put a null on it, but on two antennas that leaves nothing to measure an angle with. Yet a
phase is real, so what it spreads behind the leak's range it also spreads before it, where no echo
can be. Along the leak's own signature, a pilot's tones over the leak's are `z = A phase + echoes`,
and the phase at each sample is the widely linear estimate (B. Picinbono and P. Chevalier, IEEE
Trans. Signal Processing 43(8), 1995)

    phase = (K^-1 + 2 Re(A^H R^-1 A))^-1 2 Re(A^H R^-1 z)

`K` is a locked synthesiser's covariance, and `R` that of the noise and echoes in the other beams.
"""

import numpy as np

from jpotdce.calibration.alignment import taper
from jpotdce.model.waveform import Ofdm
from jpotdce.radio.near_echoes import NearEchoes, floors

# The work grows with the cube of the tones, and a few must lie well clear of the leak's cell.
TONES = range(16, 257)
# The range cells on each side of the leak in which the phase noise's variance is measured.
_PROBED_CELLS = np.arange(2, 8)
# A variance under this many of its own standard deviations is taken for none.
_SIGMAS = 4.0
# Echoes are allowed to be this many times stronger along the leak's signature than elsewhere.
_ECHO_ALLOWANCE = 10.0
# Echoes nearer to the leak than this range cell come from the sparse fit, and not from a spectrum.
_FIRST_FAR_CELL = 5
# A cell with more than this many times the floor's power holds an echo.
_NOISE_PEAK_RATIO = 3.0


class PhaseNoise:
    """Estimates the shared phase at each sample of each pilot, and takes it out."""

    def __init__(self, ofdm: Ofdm, near: NearEchoes) -> None:
        self._ofdm, self._near, times = ofdm, near, np.arange(ofdm.period)
        # The spectrum falls from about one subcarrier's spacing on. Little hangs on where.
        self._covariance = np.exp(-2 * np.pi * np.abs(times - times[:, None]) / ofdm.period)
        cells = np.arange(0.5, ofdm.tones / 2, 0.5)
        self._behind = ofdm.delayed(cells)
        # At half the unambiguous range, behind and before meet. Room for unseen echoes on both
        # sides would leave the phase noise there standing, as a ghost; so that room fades out.
        self._room = np.sin(np.pi / 2 * np.minimum(2 - 4 * cells / ofdm.tones, 1)) ** 4
        window = taper(ofdm.tones) / np.linalg.norm(taper(ofdm.tones))
        self._filters = self._behind.conj() * window[:, None]
        self._probes = [
            ofdm.delayed(side * _PROBED_CELLS).conj() * window[:, None] for side in (1, -1)
        ]
        behind, before = (
            each.T @ self._spreading(np.ones((ofdm.tones, 1))) for each in self._probes
        )
        self._pairing = np.einsum("kt,ts,ks->k", behind, self._covariance, before)

    def _spreading(self, late: np.ndarray) -> np.ndarray:
        """Return `A`, (F, period): how a small phase at each sample changes each tone.

        `late` is the pilot's (F, 1) tones as they reached the ADC.
        """
        each_sample = self._ofdm.one_period(late[None]) * np.eye(self._ofdm.period)
        return 1j * self._ofdm.tones_of(each_sample)[0] / late

    def removed(
        self, received: np.ndarray, leak: np.ndarray, noise: float, delay_samples: float
    ) -> np.ndarray:
        """Return the (P, F, M) tones of one repeated pilot, less their phase noise.

        `leak` is (F, M), on their time and phase. Both have had this delay taken out.
        """
        ofdm, count, mean = self._ofdm, len(received), received.mean(axis=0, keepdims=True)
        powers = np.sum(np.abs(leak) ** 2, axis=1)
        # What stands still and what moves have different echoes, and are fitted separately.
        components = received - mean, (mean - leak) * np.sqrt(count)
        along = [
            np.einsum("pfm,fm->pf", component, leak.conj()) / (powers + 1e-300)
            for component in components
        ]
        if not (variance := self._variance(along[0])):
            return received
        late = np.exp(-2j * np.pi * ofdm.turns * delay_samples)[:, None]
        # The bursts' own phases were fitted under this noise, and are fitted again here.
        spread, prior = self._spreading(late), np.linalg.inv(variance * (self._covariance + 1))
        phases = []
        for component, own in zip(components, along):
            echoes = self._echoes(component - own[..., None] * leak, noise) / powers.mean()
            weighed = np.linalg.solve(echoes, spread).conj().T
            information = prior + 2 * (weighed @ spread).real
            phases.append(np.linalg.solve(information, 2 * (weighed @ own.T).real).T)
        undoing = np.exp(-1j * (phases[0] + phases[1] / np.sqrt(count)))[..., None]
        return ofdm.tones_of(ofdm.one_period(received * late) * undoing) / late

    def _variance(self, along: np.ndarray) -> float:
        """Return the phase noise's variance, in rad^2, or zero if it is not significant.

        `along` is `z`, (P, F). A real phase gives the cells at like distances behind and before the
        leak a product whose mean is `variance * pairing`. Echoes and noise give none, so the
        variance is a weighted least-squares fit to those products.
        """
        behind, before = (along @ each for each in self._probes)
        spreads = np.mean(np.abs(behind) ** 2, axis=0) * np.mean(np.abs(before) ** 2, axis=0)
        weights = self._pairing.conj() / (spreads + 1e-300)
        information = (weights @ self._pairing).real
        variance = (np.mean(behind * before, axis=0) @ weights).real / information
        return variance * (variance > _SIGMAS / np.sqrt(len(along) * information))

    def _echoes(self, others: np.ndarray, noise: float) -> np.ndarray:
        """Return `R`, from what is in the other beams. Pilots that met a packet count less."""
        levels = np.maximum(floors(others), noise)
        floor = np.median(levels)
        others = others / np.sqrt(np.maximum(levels, floor))[:, None, None]
        by_cell = np.mean(np.abs(others.transpose(0, 2, 1) @ self._filters) ** 2, axis=(0, 1))
        by_cell[: 2 * _FIRST_FAR_CELL] = 1  # there the window smears, and the sparse fit does not
        by_cell = np.maximum(by_cell - _NOISE_PEAK_RATIO * (1 - self._room), self._room)
        far = (self._behind * by_cell / len(self._behind) / 2) @ self._behind.conj().T
        return floor * (np.eye(len(far)) + _ECHO_ALLOWANCE * (far + self._near.covariance(others)))
