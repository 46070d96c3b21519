"""The measurement matrix of one channel, for the estimators that are written in NumPy."""

from dataclasses import dataclass

import numpy as np

from jpotdce.compiled.jit import compiled
from jpotdce.inference.measurements import Measurements, atoms


@compiled
def _atoms(data: Measurements, positions: np.ndarray) -> tuple:
    return atoms(data, positions)


@dataclass(frozen=True)
class Columns:
    """The paper's F, kept as its two factors: column k is `beams[:, k]` outer `responses[k]`."""

    rows: np.ndarray  # (R, M): what the channel heard
    responses: np.ndarray  # (K, M)
    slopes: np.ndarray  # (K, M): per cell
    beams: np.ndarray  # (R, K)
    beam_slopes: np.ndarray  # (R, K)

    def residual(self, gains: np.ndarray) -> np.ndarray:
        """Return `y - F x`."""
        return self.rows - (self.beams * gains) @ self.responses

    def matched(self, rows: np.ndarray) -> np.ndarray:
        """Return `F^H rows`."""
        return np.sum(self.beams * (rows.conj() @ self.responses.T), axis=0).conj()

    def matched_slope(self, rows: np.ndarray) -> np.ndarray:
        """Return `D^H rows`, where D holds the derivatives of F's columns."""
        heard, turned = rows.conj() @ self.responses.T, rows.conj() @ self.slopes.T
        return np.sum(self.beam_slopes * heard + self.beams * turned, axis=0).conj()

    def energies(self) -> np.ndarray:
        """Return the diagonal of `F^H F`."""
        return _dots(self.beams.T, self.beams.T).real * _dots(self.responses, self.responses).real

    def own_slopes(self) -> np.ndarray:
        """Return the diagonal of `F^H D`."""
        beams, responses = self.beams.T, self.responses
        transmit = _dots(beams, self.beam_slopes.T) * _dots(responses, responses)
        return transmit + _dots(beams, beams) * _dots(responses, self.slopes)

    def position_information(self, gains: np.ndarray, noise: float) -> np.ndarray:
        """Return each position's Fisher information, were its column alone and its gain unknown."""

        def turning(factor: np.ndarray, slope: np.ndarray) -> np.ndarray:
            energy = _dots(factor, factor).real + 1e-30
            return _dots(slope, slope).real / energy - np.abs(_dots(factor, slope) / energy) ** 2

        rate = turning(self.responses, self.slopes) + turning(self.beams.T, self.beam_slopes.T)
        return 2 * np.abs(gains) ** 2 * self.energies() * np.abs(rate) / noise


def channel_columns(data: Measurements, positions: np.ndarray) -> list[Columns]:
    responses, slopes, beams, beam_slopes = _atoms(data, np.ascontiguousarray(positions))
    owned = map(slice, data.first_row[:-1], data.first_row[1:])
    return [
        Columns(data.rows[own], responses, slopes, beams[own], beam_slopes[own]) for own in owned
    ]


def grams(data: Measurements, positions: np.ndarray, columns: list[Columns]) -> list[np.ndarray]:
    """Return each channel's `F^H F` in O(K^2): `A^H A` is a Dirichlet kernel."""
    antennas = data.live.size
    gaps = (positions[:, None] - positions + antennas / 2) % antennas - antennas / 2
    turns = 2j * np.pi * gaps / antennas
    receive = np.exp(turns * (antennas - 1) / 2) * np.sinc(gaps) / np.sinc(gaps / antennas)
    for dead in np.flatnonzero(data.live == 0):
        receive -= np.exp(turns * dead) / antennas
    return [receive * (channel.beams.conj().T @ channel.beams) for channel in columns]


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("km,km->k", left.conj(), right)
