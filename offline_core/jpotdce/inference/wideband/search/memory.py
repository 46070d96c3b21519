"""What the frames before have taught, as a density of scatterers over one cube's cells."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import CRAMER_RAO
from jpotdce.inference.wideband.search.loops import scale_by_nearness
from jpotdce.model.prior import Prior

# Without memory, scatterers' SNRs are taken to spread evenly over this many nepers (30 dB).
SNR_SPREAD = 7.0
# A remembered one's SNR spreads this far about its prediction, by fading and the pilots' beam.
_FADING_NEPERS = 1.6
# A scatterer that is not remembered.
NEW = -1


class Memory(NamedTuple):
    """N objects that the tracker predicts for this frame."""

    places: np.ndarray  # (N, 3), in cells
    variances: np.ndarray  # (N, 3)
    counts: np.ndarray  # of the scatterers that each is expected to give
    log_snr: np.ndarray  # of each of those
    tracks: np.ndarray  # as in `Prior.track`

    @classmethod
    def of(cls, cube: Cube, prior: Prior | None) -> "Memory":
        """Return a prior's rows in a cube's cells."""
        if not prior:
            return NO_MEMORY
        per_unit = np.divide(1, cube.cell, out=np.zeros(3), where=cube.cell > 0)
        variances = prior.covariances.diagonal(0, 1, 2) * per_unit**2
        variances = np.ascontiguousarray(variances + np.where(per_unit, 0, cube.spans**2))
        pieces = np.maximum(prior.scatterers, 1)
        log_snr = prior.snr_db * np.log(10) / 10 - np.log(pieces)
        counts = prior.probability * pieces
        return cls(prior.places * per_unit, variances, counts, log_snr, prior.track)

    def tracks_of(self, densities: np.ndarray) -> np.ndarray:
        """Return the track that each scatterer most likely belongs to, or `NEW`."""
        likeliest = np.column_stack([np.ones(len(densities)), densities]).argmax(axis=1)
        return np.append(NEW, self.tracks)[likeliest]

    def densities(self, cube: Cube, places: np.ndarray, snr: np.ndarray) -> np.ndarray:
        """Return (K, N): each object's density at K places and SNRs, over that of a new scatterer.

        It is Gaussian in the place, and Student's in the logarithm of the SNR.
        """
        if not self.counts.size or not snr.size:
            return np.zeros((snr.size, self.counts.size))
        snr = np.maximum(snr, 1.0)
        fading = (np.log(snr)[:, None] - self.log_snr) / _FADING_NEPERS
        tails = 1 + fading * fading / 4  # Student's, of four degrees of freedom
        densities = SNR_SPREAD / _FADING_NEPERS * 3 / 8 * self.counts / (tails**2 * np.sqrt(tails))
        apart = cube.apart(places, self.places)
        scale_by_nearness(densities, apart, CRAMER_RAO / snr, self.variances, cube.spans)
        return densities


NO_MEMORY = Memory(np.zeros((0, 3)), np.zeros((0, 3)), *np.zeros((3, 0)))
