"""Scatterers that lie so close together that they are reported as one body."""

from functools import cached_property

import numpy as np

from jpotdce.inference.wideband.fit.likelihood import Fit

# In cells, over all axes.
_ONE_BODY = 0.35


class Bodies:
    """Attributes:
    lead_of: (K,), the strongest scatterer of the body that each belongs to.
    leads: (K,), whether each is such a one. Its row stands for the whole body.
    """

    def __init__(self, fit: Fit) -> None:
        cube, places, self._fit = fit.cube, fit.scatterers.places, fit
        # Both stages together tell rates apart more finely than a cell, which is one stage's.
        scale = np.array([1.0, 1.0, min(1 + np.ptp(cube.stage_times), 3.0)])[:, None, None]
        close = np.linalg.norm(cube.apart(places, places) * scale, axis=0) < _ONE_BODY
        self.lead_of, rows = np.full(len(places), -1), np.arange(len(places))
        for k in np.argsort(-fit.lone_snr):
            if self.lead_of[k] < 0:
                self.lead_of[close[k] & (self.lead_of < 0)] = k
        self.leads = self.lead_of == rows
        self._members = (self.lead_of == rows[:, None]) | (rows == rows[:, None])

    @cached_property
    def energies(self) -> np.ndarray:
        """(K,): the SNR of each sum of echoes, in which twins may cancel."""
        fit, count = self._fit, self.leads.size
        if self.leads.all():
            return fit.lone_snr
        energies = np.zeros(count)
        for s, (stage, noise) in enumerate(
            zip(fit.cube.stages, fit.background.stages, strict=True)
        ):
            gram = noise.gram(
                fit.echoes.over_space[stage.rows], fit.echoes.over_band, np.arange(count)
            )
            gains = self._members * fit.scatterers.gains[:, s]
            energies += np.abs(np.sum(gains.conj() @ gram * gains, axis=1))
        return energies

    @property
    def snr(self) -> np.ndarray:
        """(K,): the energy that each body explains and that other scatterers could not."""
        own = self._fit.own_snr
        return np.where(self._members.sum(axis=1) > 1, np.maximum(self.energies, own), own)

    def extents(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (K, 3) centres of bodies whose scatterers are there, and their variances."""
        weights = self._members * (self._fit.lone_snr + 1e-100)
        weights /= weights.sum(axis=1, keepdims=True)
        offsets = -self._fit.cube.apart(places, places)
        centre = np.sum(weights * offsets, axis=2)
        return places + centre.T, np.sum(weights * (offsets - centre[..., None]) ** 2, axis=2).T
