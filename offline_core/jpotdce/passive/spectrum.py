"""Spatial spectra: the power that beamformers receive from each direction, to be looked at."""

from typing import Any

import numpy as np

from jpotdce.passive.finder import Finding
from jpotdce.powers import to_db

# Spectra reach this far under the total power. For Capon's it is also the diagonal loading.
_FLOOR_SHARE = 1e-5
# An array is level if its normal is this near to the vertical: within 8 degrees.
_LEVEL_COSINE = 0.99
# A live spectrum has this many angles for each antenna, which draws each lobe...
_ANGLES_PER_ANTENNA = 4
# ...but at least enough for a smooth curve...
_FEWEST_ANGLES = 180
# ...and no more than a window can show.
_MOST_ANGLES = 720
# Its elevations are coarse, to save time. The sources' own are added to them.
_LIVE_ELEVATION_STEP_DEG = 15


def elevations_deg(finding: Finding, step_deg: float) -> np.ndarray:
    """Return the elevations that the array can tell apart: a level one sees no lower half."""
    geometry = finding.geometry
    if geometry.is_line:
        return np.zeros(1)
    level = geometry.is_flat and geometry.axes[2, 2] > _LEVEL_COSINE
    return np.arange(0 if level else -90, 90 + step_deg / 2, step_deg)


def spectra_db(finding: Finding, angles_deg: np.ndarray, elevations: np.ndarray) -> np.ndarray:
    """Return (2, elevations, angles): a plain beamformer's power at one antenna, and Capon's.

    With steering vectors `a` of norm one, they are `a^H R a / M` and `1 / (M a^H R^-1 a)`.
    """
    geometry = finding.geometry
    powers, modes = np.linalg.eigh(finding.covariance)
    powers = np.maximum(powers, 0) + _FLOOR_SHARE * powers.sum() + 1e-30
    rows = []
    for elevation in elevations:
        steering = geometry.steering(geometry.from_degrees(angles_deg, elevation))
        shares = np.abs(modes.conj().T @ steering) ** 2
        rows.append((powers @ shares, 1 / (1 / powers @ shares)))
    return to_db(np.swapaxes(rows, 0, 1) / geometry.antennas) + 2 * to_db(finding.scale)


def spectrum_record(finding: Finding) -> dict[str, Any]:
    """Return both spectra's highest over elevation, at even steps over ± the widest angle."""
    geometry = finding.geometry
    steps = np.clip(_ANGLES_PER_ANTENNA * geometry.antennas, _FEWEST_ANGLES, _MOST_ANGLES)
    angles = np.linspace(-geometry.widest_deg, geometry.widest_deg, steps + 1)
    # Capon's peaks are narrow, and would fall between the steps.
    found = [each.elevation_deg for each in finding.sources if each.elevation_deg is not None]
    elevations = np.r_[elevations_deg(finding, _LIVE_ELEVATION_STEP_DEG), found]
    plain, capon = spectra_db(finding, angles, elevations).max(axis=1).round(1).tolist()
    return {"beamformer_db": plain, "capon_db": capon}
