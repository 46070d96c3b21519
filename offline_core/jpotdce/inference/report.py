"""From an estimator's scale-free findings to the public `Estimate`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from jpotdce.compiled.jit import compiled
from jpotdce.compiled.simd import add_scaled
from jpotdce.inference.measurements import Units
from jpotdce.model.array import degrees_at, responses_at
from jpotdce.model.estimate import Detection, Estimate

# The columns of `Findings.scatterers`. The first two are in cells; no CHANCE leaves a row out.
CENTRE, SPREAD, CHANCE, GAIN_REAL, GAIN_IMAG = range(5)


class Findings(NamedTuple):
    scatterers: np.ndarray  # (C, K, 5)
    edges: np.ndarray  # (C, 2, M): sum(gain * a) and sum(conj(gain) * a)
    grid: np.ndarray  # (N,): rising, in cells
    probability: np.ndarray  # (C, N)
    noise: np.ndarray  # (C,)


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


def report(findings: Findings, units: Units, **own: Any) -> Estimate:
    """`own` are fields of the `Estimate` that an estimator adds, or knows better."""
    array, radar = units.array, int(units.has_radar)
    users = len(units.gain) - radar
    table, edges, grid_deg, maps = _in_units(
        *findings[:4], units.gain, array.aperture_wavelengths, radar
    )
    found = [
        Detection(angle, spread, chance, complex(real, imag), None if user < 0 else int(user))
        for user, angle, spread, chance, real, imag in sorted(table.tolist())
    ]
    noise = (findings.noise * units.noise_power).tolist()
    uplink = edges[radar:, 0] if users else np.zeros((1, array.antennas), complex)
    own.setdefault("_radar_channel", partial(toeplitz_channel, edges[0], radar))
    return Estimate(
        targets=[each for each in found if each.user is None],
        paths=[each for each in found if each.user is not None],
        uplink_channel=uplink[0] if units.one_user else uplink,
        grid_deg=grid_deg,
        target_probability=maps[0],
        path_probability=maps[1],
        echo_noise_power=noise[0] if radar else None,
        uplink_noise_power=sum(noise[radar:]) / users if users else None,
        **own,
    )


def toeplitz_channel(edges: np.ndarray, scale: float) -> np.ndarray:
    """Plane waves on a line make H Toeplitz, so the first columns of H and H^H say everything."""
    return toeplitz(edges[0], edges[1].conj()) * (scale / np.sqrt(edges.shape[1]))


@compiled
def _in_units(
    scatterers: np.ndarray,
    edges: np.ndarray,
    grid: np.ndarray,
    probability: np.ndarray,
    gain_unit: np.ndarray,
    aperture: float,
    radar: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return a row for each detection, the edges, the grid, and the targets' and paths' maps."""
    table, count = np.empty((scatterers.size // 5, 6)), 0
    scaled, maps = np.zeros(edges.shape, np.complex128), np.zeros((2, grid.size))
    for c, unit in enumerate(gain_unit):
        for k in range(scatterers.shape[1]):
            row = scatterers[c, k]
            position, spread, chance = row[CENTRE], row[SPREAD], row[CHANCE]
            if chance > 0:
                # A difference rather than a derivative, which is infinite at endfire.
                std = degrees_at(position + spread, aperture)
                std -= degrees_at(position - spread, aperture)
                gain = row[GAIN_REAL] * unit, row[GAIN_IMAG] * unit
                angle, user = degrees_at(position, aperture), float(c - radar)
                for n, value in enumerate((user, angle, std / 2, min(chance, 1.0), *gain)):
                    table[count, n] = value
                count += 1
        for side in range(2):
            add_scaled(scaled[c, side], unit, edges[c, side])
        for n in range(grid.size):
            maps[int(c >= radar), n] = max(maps[int(c >= radar), n], probability[c, n])
    grid_deg = np.empty(grid.size)
    for n in range(grid.size):
        grid_deg[n] = degrees_at(grid[n], aperture)
    return table[:count], scaled, grid_deg, maps
