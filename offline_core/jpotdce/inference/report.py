"""From an estimator's scale-free findings to the public `Estimate`."""

import math
from typing import NamedTuple

import numpy as np

from jpotdce.inference.measurements import Units, add_scaled
from jpotdce.jit import compiled
from jpotdce.model.array import LinearArray, responses_at
from jpotdce.model.estimate import Detection, Estimate


class Findings(NamedTuple):
    # (C, K, 5): position, spread, probability (zero to leave it out), the gain's real and imag
    scatterers: np.ndarray
    edges: np.ndarray  # (C, 2, M): sum(gain * a) and sum(conj(gain) * a)
    grid: np.ndarray  # (N,): rising, in cells
    probability: np.ndarray  # (C, N)
    noise: np.ndarray  # (C,)
    positions: np.ndarray  # where the next stage starts


@compiled
def channel_edges(positions: np.ndarray, gains: np.ndarray, antennas: int) -> np.ndarray:
    """Return `Findings.edges` for (C, K) gains."""
    edges = np.zeros((len(gains), 2, antennas), np.complex128)
    responses = responses_at(positions, antennas)
    for c in range(len(gains)):
        for k in range(positions.size):
            add_scaled(edges[c, 0], gains[c, k], responses[k])
            add_scaled(edges[c, 1], gains[c, k].conjugate(), responses[k])
    return edges


def report(findings: Findings, units: Units) -> Estimate:
    array, radar = units.array, int(units.has_radar)
    antennas, users = array.antennas, len(units.gain) - radar
    edges = findings.edges * units.gain[:, None, None]
    noise = (findings.noise * units.noise_power).tolist()
    listed = [
        _detections(array, rows, unit, None if c < radar else c - radar)
        for c, (rows, unit) in enumerate(zip(findings.scatterers.tolist(), units.gain.tolist()))
    ]
    uplink = edges[radar:, 0] if users else np.zeros((1, antennas), complex)
    nothing = np.zeros(findings.grid.size)
    return Estimate(
        targets=listed[0] if radar else [],
        paths=[path for paths in listed[radar:] for path in paths],
        uplink_channel=uplink[0] if units.one_user else uplink,
        grid_deg=array.to_degrees(findings.grid),
        target_probability=findings.probability[0] if radar else nothing,
        path_probability=findings.probability[radar:].max(axis=0) if users else nothing,
        echo_noise_power=noise[0] if radar else None,
        uplink_noise_power=sum(noise[radar:]) / users if users else None,
        _radar_edges=edges[0] * (radar / antennas**0.5),
        _positions=findings.positions,
    )


def _detections(
    array: LinearArray, rows: list[list[float]], gain_unit: float, user: int | None
) -> list[Detection]:
    aperture = array.aperture_wavelengths

    def degrees(position: float) -> float:
        return math.degrees(math.asin(min(max(position / aperture, -1.0), 1.0)))

    # A difference rather than a derivative, which is infinite at endfire.
    return [
        Detection(
            degrees(position),
            (degrees(position + spread) - degrees(position - spread)) / 2,
            min(probability, 1.0),
            complex(real, imag) * gain_unit,
            user,
        )
        for position, spread, probability, real, imag in sorted(rows)
        if probability > 0
    ]
