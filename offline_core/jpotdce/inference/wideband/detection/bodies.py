"""Scatterers that lie so close together that they are reported as one body."""

from functools import cached_property

import numpy as np

from jpotdce.inference.wideband.fit.likelihood import Fit

# Scatterers within this distance, over all axes, are too close to be told apart reliably.
_ONE_BODY_CELLS = 0.35
# Both stages together resolve rates more finely than one, but are trusted only to this factor.
_MOST_RATE_SHARPENING = 3.0


class Bodies:
    """A fit's scatterers, grouped into the bodies that are reported.

    Attributes:
        lead_of: (K,), the strongest scatterer of the body that each belongs to.
        leads: (K,), whether each is such a one. Its row stands for the whole body.
    """

    def __init__(self, fit: Fit) -> None:
        cube, places, self._fit = fit.cube, fit.scatterers.places, fit
        scale = np.array([1.0, 1.0, min(1 + np.ptp(cube.stage_times), _MOST_RATE_SHARPENING)])[
            :, None, None
        ]
        close = np.linalg.norm(cube.apart(places, places) * scale, axis=0) < _ONE_BODY_CELLS
        self.lead_of, rows = np.full(len(places), -1), np.arange(len(places))
        alone, order = close.sum(axis=1) == 1, np.argsort(-fit.lone_snr)
        self.lead_of[alone] = rows[alone]
        for k in order[~alone[order]]:
            if self.lead_of[k] < 0:
                self.lead_of[close[k] & (self.lead_of < 0)] = k
        self.leads = self.lead_of == rows
        self._members = (self.lead_of == rows[:, None]) | (rows == rows[:, None])

    @cached_property
    def energies(self) -> np.ndarray:
        """(K,): the SNR of each body's summed echo, in which close scatterers may cancel."""
        if self.leads.all():
            return self._fit.lone_snr
        gains = self._members * self._fit.scatterers.gains.T[:, None]
        return np.abs(np.sum(gains.conj() @ self._fit.grams * gains, axis=2)).sum(axis=0)

    @property
    def snr(self) -> np.ndarray:
        """(K,): the energy that each body explains and that other scatterers could not."""
        own = self._fit.snr
        return np.where(self._members.sum(axis=1) > 1, np.maximum(self.energies, own), own)

    def extents(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each body's (K, 3) centroid by SNR, and its scatterers' variance about that."""
        if self.leads.all():
            return places.copy(), np.zeros(places.shape)
        weights = self._members * (self._fit.lone_snr + 1e-100)
        weights /= weights.sum(axis=1, keepdims=True)
        offsets = -self._fit.cube.apart(places, places)
        centre = np.sum(weights * offsets, axis=2)
        return places + centre.T, np.sum(weights * (offsets - centre[..., None]) ** 2, axis=2).T
