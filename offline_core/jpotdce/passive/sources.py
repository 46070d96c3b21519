"""Directions of unknown signals, by the default scheme's inference.

The snapshots' few strong principal components are combinations of the sources' responses, just as
users' uplink channels are. So each becomes a user, and they share their scatterers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from jpotdce.checks import InputError, checked_seed, finite_array, real_number
from jpotdce.inference.default import estimator as default
from jpotdce.inference.measurements import measure
from jpotdce.inference.report import report
from jpotdce.model.array import GATE_CELLS, LinearArray, responses_at
from jpotdce.model.estimate import Detection
from jpotdce.model.observation import Observation

_MAX_COMPONENTS = 16
_SWEEPS = 300
_FEW_SNAPSHOTS = 4
_POLISH_CELLS = 0.25
_ERROR_ANTENNAS, _MISFIT_DOF = 16, 1.0


@dataclass(frozen=True)
class Source:
    """A plane wave. `power_db` is its power at one antenna, in the samples' own units."""

    angle_deg: float
    std_deg: float
    probability: float
    power_db: float


def find_sources(
    samples: ArrayLike,
    spacing_wavelengths: float = 0.5,
    array_error_db: float = -25.0,
    seed: int = 0,
) -> list[Source]:
    """Return the sources in (snapshots, M) samples, strongest first; their number is inferred.

    They may be independent or coherent. An antenna whose samples are all zero is left out.
    `array_error_db` is how far under the signal the array departs from an ideal one. However long
    the recording, no misfit smaller than that is taken for another source.
    """
    snapshots = np.atleast_2d(finite_array("samples", samples))
    if snapshots.ndim != 2 or not snapshots.size:
        raise InputError(f"samples must have shape (snapshots, antennas), not {snapshots.shape}")
    snapshots /= (scale := np.abs(snapshots).max() or 1.0)
    covariance = snapshots.T @ snapshots.conj() / len(snapshots)
    array = LinearArray(snapshots.shape[1], spacing_wavelengths)
    return sources_in(covariance, len(snapshots), array, array_error_db, seed, scale)


def sources_in(
    covariance: np.ndarray,
    snapshots: int,
    array: LinearArray,
    array_error_db: float = -25.0,
    seed: int = 0,
    scale: float = 1.0,
) -> list[Source]:
    """Do the same from the sample covariance of `samples / scale`."""
    error = 10 ** (real_number("array_error_db", array_error_db, -120, 0) / 10)
    live = covariance.diagonal().real > 0
    if not live.any():
        raise InputError("the samples are all zero")
    values, vectors = np.linalg.eigh(covariance[np.ix_(live, live)])
    values, vectors = np.maximum(values[::-1][:snapshots], 0), vectors[:, ::-1]
    count, noise = _components(values, int(live.sum()), snapshots)
    if not count:
        return []
    # What the array's errors spill from the strongest component is no source either.
    count = max(int(np.sum(values[:count] > error * values[0] / live.sum())), 1)
    rows = np.zeros((count, array.antennas), complex)
    rows[:, live] = (vectors[:, :count] * np.sqrt(values[:count])).T
    dead = np.flatnonzero(~live).tolist()
    data, units = measure(Observation(None, None, np.eye(count), rows, dead_antennas=dead), array)
    # A weak component is noisier than its share, since noise also turns its eigenvector.
    turned = values[:count] / np.maximum(values[:count] - noise, 0.1 * noise + 1e-300)
    thermal = noise / snapshots * turned / units.noise_power
    # The misfit is learnt from the residual, starting from a sum that is the same for any array.
    # A few antennas then need strong evidence for another source, since two could fit anything.
    data.noise[:] = (_ERROR_ANTENNAS * error + thermal * live.sum() / 2) / _MISFIT_DOF
    data.noise_dof[:] = _MISFIT_DOF
    # Eigenvalues that stand clear have settled that there is a signal. Else a peak must, and a
    # small array cannot be as sure of one.
    false_alarm_rate = np.inf if snapshots >= _FEW_SNAPSHOTS else 0.8 / live.sum()
    findings = default.infer(data, np.zeros(0), _SWEEPS, false_alarm_rate, checked_seed(seed))
    groups = _grouped(report(findings, units).paths, array)
    if not groups:
        return []
    angles, powers = _polished([group[0] for group in groups], rows, live, array)
    levels = 10 * np.log10(powers + 1e-300) + 20 * np.log10(scale)
    sources = [
        Source(angle, group[0].std_deg, max(path.probability for path in group), level)
        for angle, level, group in zip(angles.tolist(), levels.tolist(), groups)
    ]
    sources.sort(key=lambda source: -source.power_db)
    return [each for each in sources if each.power_db >= sources[0].power_db + array_error_db]


def _components(values: np.ndarray, antennas: int, snapshots: int) -> tuple[int, float]:
    """Return how many eigenvalues stand clear of the noise, and the noise power.

    With few snapshots the eigenvalues say little about the noise, and all components are kept.
    """
    if snapshots < _FEW_SNAPSHOTS:
        return values.size, 0.0
    count, noise = 0, float(values.sum() / antennas)
    for k in range(min(values.size - 1, _MAX_COMPONENTS)):
        # Test each against those under it: the Tracy-Widom edge, with a wide margin.
        rows, columns = antennas - k, snapshots - k
        rest = values[k + 1 :].sum() * snapshots / ((rows - 1) * (columns - 1))
        edge = np.sqrt(rows) + np.sqrt(columns)
        margin = 2.5 * edge * (rows**-0.5 + columns**-0.5) ** (1 / 3)
        doubt = np.exp(8 / ((rows - 1) * (columns - 1)) + 2 / np.sqrt((rows - 1) * (columns - 1)))
        if (
            values[k] * snapshots > rest * (edge**2 + margin) * doubt
            and values[k] > 1e-12 * values[0]
        ):
            count, noise = k + 1, float(rest)
    return count, noise


def _grouped(paths: list[Detection], array: LinearArray) -> list[list[Detection]]:
    """A source shows in several components; its group lists the strongest showing first."""
    groups: list[list[Detection]] = []
    for path in sorted(paths, key=lambda path: -abs(path.gain)):
        for group in groups:
            gap = abs(array.to_cells(path.angle_deg) - array.to_cells(group[0].angle_deg))
            close = abs(path.angle_deg - group[0].angle_deg) < 4 * (path.std_deg + group[0].std_deg)
            if gap < GATE_CELLS and close and path.user not in [other.user for other in group]:
                group.append(path)
                break
        else:
            groups.append([path])
    return groups


def _polished(
    found: list[Detection], rows: np.ndarray, live: np.ndarray, array: LinearArray
) -> tuple[np.ndarray, np.ndarray]:
    """Return least-squares angles and powers, since the allowance for misfit blurs both."""

    def fit(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        responses = responses_at(positions, array.antennas)[:, live].T
        gains = np.linalg.lstsq(responses, rows[:, live].T, rcond=1e-3)[0]
        return gains, (rows[:, live].T - responses @ gains).ravel() / np.abs(rows).max()

    angles_deg, stds_deg = np.array([(each.angle_deg, each.std_deg) for each in found]).T
    start = array.to_cells(angles_deg)
    leeway = np.clip(2 * stds_deg * array.cells_per_degree(angles_deg), 1e-6, _POLISH_CELLS)
    window = start - leeway, start + leeway
    best = least_squares(lambda at: fit(at)[1].view(float), start, bounds=window, max_nfev=20).x
    return array.to_degrees(best), np.sum(np.abs(fit(best)[0]) ** 2, axis=1) / array.antennas
