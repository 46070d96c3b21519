"""The channels that the findings imply, as posterior means."""

from dataclasses import replace

import numpy as np

from jpotdce.inference.wideband.findings import Findings
from jpotdce.inference.wideband.scatterers import Factors, factors


def radar_channel(findings: Findings) -> np.ndarray:
    """Return (F, M, M), as the last pilot met it."""
    cube, fit = findings.fit.cube, findings.fit
    places = np.column_stack([findings.points, fit.scatterers.places[:, 3]])
    parts = _on_all_antennas(findings, places)
    gains = findings.gains * findings.probabilities * cube.gain_unit
    return (parts.over_antennas * (parts.over_subcarriers * gains)[:, None]) @ parts.leaving.T


def uplink_channel(findings: Findings) -> np.ndarray:
    """Return (F, M)."""
    fit = findings.fit
    parts = _on_all_antennas(findings, fit.scatterers.places)
    amplitudes = fit.over_pilots[0] * findings.probabilities
    return (parts.over_subcarriers * amplitudes) @ parts.over_antennas.T * fit.cube.amplitude_unit


def _on_all_antennas(findings: Findings, places: np.ndarray) -> Factors:
    cube = findings.fit.cube
    whole = replace(cube, live=np.ones(cube.live.size))
    parts = factors(whole, findings.fit.scatterers._replace(places=places))
    return parts._replace(over_antennas=parts.over_antennas / np.sqrt(cube.live.mean()))
