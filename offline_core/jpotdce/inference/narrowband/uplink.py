"""A user's channel: its paths, plus a Wiener estimate of what they leave."""

import numpy as np

from jpotdce.compiled.jit import compiled
from jpotdce.inference.measurements import Measurements, Units, squared
from jpotdce.inference.report import CENTRE, CHANCE, GAIN_IMAG, GAIN_REAL, NarrowbandFindings
from jpotdce.model.array import responses_at
from jpotdce.model.prior import TARGET, Prior
from jpotdce.powers import energy_of, from_db

# At this SNR in all, a user's fitted paths count as much as its remembered spectrum.
_EVEN_SNR = 40.0
# The SNR that is expected of a path at each tracked scatterer, beyond what the spectrum shows.
_TRACK_SNR = 0.3
# Paths that are found near the noise are mostly its peaks, so their power counts at this share.
_FOUND_SHARE = 0.3
# A bound on James and Stein's factor. Up to 2 it would beat least squares, were the paths not
# fitted to the same row.
_MOST_SHRINKAGE = 1.3
# A Wiener estimate that would count for less is not worked out.
_NEGLIGIBLE_WEIGHT = 0.01


def blend_remembered(
    data: Measurements, units: Units, prior: Prior, findings: NarrowbandFindings
) -> None:
    """Move each faint user's channel toward the Wiener estimate under its remembered spectrum.

        h = A (A^H A + S^-1)^-1 A^H y

    A has the responses to the spectrum's lines, the tracks and this frame's paths; S, their SNRs.
    """
    radar, aperture = int(units.has_radar), units.array.aperture_wavelengths
    lines = np.where(prior.probability > 0, 0.0, from_db(prior.snr_db))
    expected = lines + _TRACK_SNR * prior.probability
    for c in range(radar, data.noise.size):
        own = (prior.user == c - radar) | (prior.user == TARGET)
        paths, noise, channel = findings.scatterers[c], findings.noise[c], findings.edges[c, 0]
        weight = 1 / (1 + (energy_of(channel) / (noise * _EVEN_SNR)) ** 2)
        if weight < _NEGLIGIBLE_WEIGHT or not lines[own].any():
            continue
        paths = paths[paths[:, CHANCE] > 0]
        found = _FOUND_SHARE * (paths[:, GAIN_REAL] ** 2 + paths[:, GAIN_IMAG] ** 2) / noise
        positions = np.concatenate([aperture * prior.places[own, 0], paths[:, CENTRE]])
        scales = np.sqrt(np.concatenate([expected[own], found]))
        columns = responses_at(positions, channel.size).T * scales
        matched = columns.conj().T * data.live
        normal = matched @ columns + np.eye(scales.size)
        wiener = columns @ np.linalg.solve(normal, matched @ data.rows[data.first_row[c]])
        channel += weight * (wiener - channel)


@compiled
def add_unexplained(
    data: Measurements, radar: int, noise: np.ndarray, scatterers: np.ndarray, edges: np.ndarray
) -> None:
    """Put back the share of each user's residual r that its `noise` cannot account for.

        h = paths + max(1 - c noise / |r|^2, 0) r,    c = min(n + sqrt(n), 1.3 (n - 1))

    This is the positive-part estimator of James and Stein (1961), with a margin of one standard
    deviation. Of the n antennas, each path takes one for its gain and one for its search.
    """
    for c in range(radar, noise.size):
        row, energy, dof = data.rows[data.first_row[c]], 1e-300, data.live.sum()
        for m in range(row.size):
            energy += data.live[m] * squared(row[m] - edges[c, 0, m])
        for k in range(scatterers.shape[1]):
            dof = max(dof - 2 * scatterers[c, k, CHANCE], 1.0)
        share = max(
            1 - noise[c] * min(dof + np.sqrt(dof), _MOST_SHRINKAGE * (dof - 1)) / energy, 0.0
        )
        for m in range(row.size):
            edges[c, 0, m] += share * data.live[m] * (row[m] - edges[c, 0, m])
