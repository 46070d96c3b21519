"""The paper's measurement matrix F, for all channels at once."""

from functools import cached_property

import numpy as np

from jpotdce.compiled.jit import compiled
from jpotdce.inference.measurements import Measurements
from jpotdce.model.array import responses_at

# Two points whose phase steps differ by less than this are one, as far as rounding can tell.
_SAME_STEP_RADIANS = 1e-7


class MeasurementMatrix:
    """F kept as its two factors: in row r, column k is `beams[r, k]` times `responses[k]`.

    That avoids the paper's Kronecker products. D holds the derivatives of F's columns, per cell.
    Gains and results are (C, K), a row for each channel.
    """

    def __init__(self, data: Measurements, positions: np.ndarray) -> None:
        self.data, self.positions = data, positions
        antennas, rows = data.live.size, np.arange(len(data.rows))
        self.responses = responses_at(positions, antennas)
        # Slopes are taken about the array's centre: the shift cancels between the two factors.
        self._ramp = -2j * np.pi / antennas * (np.arange(antennas) - (antennas - 1) / 2)
        self._conjugates = self.responses.conj().T
        self.beams = data.pilots @ self._conjugates
        self._owned = 1.0 * (
            (data.first_row[:-1, None] <= rows) & (rows < data.first_row[1:, None])
        )

    def residual(self, gains: np.ndarray) -> np.ndarray:
        """Return `y - F x`, as (R, M) rows."""
        echoes = (self.beams * (self._owned.T @ gains)) @ self.responses
        return self.data.rows - echoes * self.data.live

    def energy(self, rows: np.ndarray) -> np.ndarray:
        """Return each channel's `|rows|^2`."""
        return self._owned @ squared(rows).sum(axis=1)

    def matched(self, rows: np.ndarray) -> np.ndarray:
        """Return `F^H rows`."""
        return self._owned @ (self.beams.conj() * (rows @ self._conjugates))

    def matched_slope(self, rows: np.ndarray) -> np.ndarray:
        """Return `D^H rows`."""
        matched_rows, turned = (
            rows @ self._conjugates,
            (rows * self._ramp.conj()) @ self._conjugates,
        )
        return self._owned @ (self.beam_slopes.conj() * matched_rows + self.beams.conj() * turned)

    def grams(self) -> np.ndarray:
        """Return (C, K, K): `F^H F`, in O(K^2)."""
        return _grams(self.positions, self.beams, self.data.first_row, self.data.live)

    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """Return F and D written out, each (R * M, K)."""
        receive = self.responses.T * self.data.live[:, None]
        plain = self.beams[:, None] * receive
        slopes = self.beam_slopes[:, None] * receive + plain * self._ramp[:, None]
        return np.concatenate(plain), np.concatenate(slopes)

    @cached_property
    def beam_slopes(self) -> np.ndarray:
        """(R, K): the derivative of each beam, per cell."""
        return (self.data.pilots * self._ramp.conj()) @ self._conjugates

    @cached_property
    def energies(self) -> np.ndarray:
        """The diagonal of `F^H F`."""
        return self._owned @ squared(self.beams) * self._receive[0]

    @cached_property
    def own_slopes(self) -> np.ndarray:
        """The diagonal of `F^H D`."""
        plain, once, _ = self._receive
        return self._owned @ (self.beams.conj() * (self.beam_slopes * plain + self.beams * once))

    @cached_property
    def slope_energies(self) -> np.ndarray:
        """The diagonal of `D^H D`."""
        plain, once, twice = self._receive
        across = 2 * (self.beam_slopes.conj() * self.beams * once).real
        return self._owned @ (
            squared(self.beam_slopes) * plain + across + squared(self.beams) * twice
        )

    def position_information(self, gains: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return each position's Fisher information, were its column alone and its gain unknown."""
        turning = self.slope_energies - squared(self.own_slopes) / (self.energies + 1e-30)
        return (2 / noise) @ (squared(gains) * np.abs(turning))

    @cached_property
    def _receive(self) -> tuple[float, complex, float]:
        """`a^H a`, `a^H a'` and `a'^H a'`, which are the same at every position."""
        share = self.data.live / self.data.live.size
        return share.sum(), share @ self._ramp, share @ squared(self._ramp)


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


@compiled
def _grams(
    positions: np.ndarray, beams: np.ndarray, first_row: np.ndarray, live: np.ndarray
) -> np.ndarray:
    """Return each channel's `F^H F`: the Gram matrix of the beams times that of the responses.

    The second is a Dirichlet kernel: a geometric series, less the dead antennas' terms.
    """
    points, antennas = positions.size, live.size
    steps, ends = np.exp(2j * np.pi / antennas * positions), np.exp(2j * np.pi * positions)
    receive = np.empty((points, points), np.complex128)
    for k, n in np.ndindex(points, points):
        gap, rest = 1 - steps[k] * steps[n].conjugate(), 1 - ends[k] * ends[n].conjugate()
        size = gap.real**2 + gap.imag**2
        receive[k, n] = (
            rest * gap.conjugate() * (1 / (size * antennas)) if size > _SAME_STEP_RADIANS**2 else 1
        )
    for m in range(antennas):
        if not live[m]:
            terms = np.exp(2j * np.pi * m / antennas * positions)
            for k, n in np.ndindex(points, points):
                receive[k, n] -= terms[k] * terms[n].conjugate() * (1 / antennas)
    grams = np.zeros((first_row.size - 1, points, points), np.complex128)
    for c in range(first_row.size - 1):
        for r in range(first_row[c], first_row[c + 1]):
            for k in range(points):
                for n in range(points):
                    grams[c, k, n] += beams[r, k].conjugate() * beams[r, n] * receive[k, n]
    return grams
