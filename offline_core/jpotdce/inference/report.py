"""From an estimator's scale-free findings to the public `Estimate`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from jpotdce.compiled.jit import compiled
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.measurements import Measurements, Units, squared
from jpotdce.model.array import degrees_at, responses_at, write_response
from jpotdce.model.estimate import Detection, Estimate

# The columns of `NarrowbandFindings.scatterers`. The first two are in cells; no CHANCE leaves a row
# out.
CENTRE, SPREAD, CHANCE, GAIN_REAL, GAIN_IMAG = range(5)


class NarrowbandFindings(NamedTuple):
    """What a narrowband estimator found in C channels, free of scale and in cells."""

    scatterers: np.ndarray  # (C, K, 5)
    edges: np.ndarray  # (C, 2, M): sum(gain * a) and sum(conj(gain) * a)
    grid: np.ndarray  # (N,): rising, in cells
    probability: np.ndarray  # (C, N)
    noise: np.ndarray  # (C,)


@compiled
def channel_edges(positions: np.ndarray, gains: np.ndarray, antennas: int) -> np.ndarray:
    """Return `NarrowbandFindings.edges` for (C, K) gains."""
    edges = np.zeros((len(gains), 2, antennas), np.complex128)
    responses = responses_at(positions, antennas)
    for c in range(len(gains)):
        for k in range(positions.size):
            add_scaled(edges[c, 0], gains[c, k], responses[k])
            add_scaled(edges[c, 1], gains[c, k].conjugate(), responses[k])
    return edges


def report(
    findings: NarrowbandFindings,
    data: Measurements,
    units: Units,
    background: np.ndarray | None = None,
    **own: Any,
) -> Estimate:
    """Return the `Estimate` of some findings, in the observation's own units.

    SNRs are over each channel's `background`, or else over its noise.

    `own` are fields of the `Estimate` that an estimator adds, or knows better.
    """
    array, radar = units.array, int(units.has_radar)
    users = len(units.gain) - radar
    snr = _snr(data, findings.scatterers, findings.noise if background is None else background)
    found = detections(findings.scatterers, snr, units)
    edges, grid_deg, maps = _maps(*findings[1:4], units.gain, array.aperture_wavelengths, radar)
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


def detections(
    scatterers: np.ndarray, snr: np.ndarray, units: Units, first: int = 0
) -> list[Detection]:
    """Return targets and then each user's paths, by rising angle. Channels count from `first`."""
    aperture, radar = units.array.aperture_wavelengths, int(units.has_radar)
    return [
        Detection(
            angle, std, chance, complex(real, imag), None if user < 0 else int(user), snr_db=db
        )
        for user, angle, std, chance, real, imag, db in sorted(
            _table(
                scatterers, snr, units.gain[first : first + len(snr)], aperture, radar - first
            ).tolist()
        )
    ]


def toeplitz_channel(edges: np.ndarray, scale: float) -> np.ndarray:
    """Return the (M, M) radar channel H of plane waves, from its `edges`.

    Plane waves on a line make H Toeplitz, so the first columns of H and H^H determine it.
    """
    return toeplitz(edges[0], edges[1].conj()) * (scale / np.sqrt(edges.shape[1]))


@compiled
def _snr(data: Measurements, scatterers: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return |gain|^2 sum(|a^H pilot|^2) / noise for each scatterer, on the live antennas."""
    snr, response = np.zeros(scatterers.shape[:2]), np.zeros(data.live.size, np.complex128)
    for c in range(len(snr)):
        for k in range(snr.shape[1]):
            row = scatterers[c, k]
            if row[CHANCE] > 0:
                write_response(row[CENTRE], response)
                for r in range(data.first_row[c], data.first_row[c + 1]):
                    snr[c, k] += squared(inner(response, data.pilots[r]))
                power = row[GAIN_REAL] ** 2 + row[GAIN_IMAG] ** 2
                snr[c, k] *= power * data.live.sum() / (data.live.size * noise[c])
    return snr


@compiled
def _table(
    scatterers: np.ndarray, snr: np.ndarray, gain_unit: np.ndarray, aperture: float, radar: int
) -> np.ndarray:
    """Return a row for each detection, in the observation's units."""
    table, count = np.zeros((snr.size, 7)), 0
    for c, unit in enumerate(gain_unit):
        for k in range(scatterers.shape[1]):
            row = scatterers[c, k]
            position, spread, chance = row[CENTRE], row[SPREAD], min(row[CHANCE], 1.0)
            if chance > 0:
                # A difference rather than a derivative, which is infinite at endfire.
                std = degrees_at(position + spread, aperture)
                std -= degrees_at(position - spread, aperture)
                gain = row[GAIN_REAL] * unit, row[GAIN_IMAG] * unit
                angle, user = degrees_at(position, aperture), float(c - radar)
                snr_db = 10 * np.log10(snr[c, k] + 1e-30)
                for n, value in enumerate((user, angle, std / 2, chance, *gain, snr_db)):
                    table[count, n] = value
                count += 1
    return table[:count]


@compiled
def _maps(
    edges: np.ndarray,
    grid: np.ndarray,
    probability: np.ndarray,
    gain_unit: np.ndarray,
    aperture: float,
    radar: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the edges and the grid in the observation's units, and maps of targets and paths."""
    scaled, maps = np.zeros(edges.shape, np.complex128), np.zeros((2, grid.size))
    for c, unit in enumerate(gain_unit):
        for side in range(2):
            add_scaled(scaled[c, side], unit, edges[c, side])
        for n in range(grid.size):
            maps[int(c >= radar), n] = max(maps[int(c >= radar), n], probability[c, n])
    grid_deg = np.zeros(grid.size)
    for n in range(grid.size):
        grid_deg[n] = degrees_at(grid[n], aperture)
    return scaled, grid_deg, maps
