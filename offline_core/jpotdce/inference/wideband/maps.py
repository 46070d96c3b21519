"""Pictures of a frame: power by range and rate, and probability by angle."""

import numpy as np
from scipy import fft, special

from jpotdce.inference.wideband.cube import Cube, wrapped
from jpotdce.inference.wideband.findings import Findings
from jpotdce.inference.wideband.scatterers import ANGLE
from jpotdce.inference.wideband.search import OVERSAMPLING
from jpotdce.model.array import GATE_CELLS, LIGHT_M_PER_S, LinearArray
from jpotdce.model.estimate import RangeSpeedMap

_MOST_RANGES, _MOST_RATES = 256, 64
_POINTS_PER_CELL = 4
_MAP_POINTS_PER_CELL = 3
# A target that the search missed is taken to have had this SNR, on average.
_FAINT_SNR = 8.0
_SURE_ODDS = 2.0


def range_speed_map(cube: Cube, noise: float) -> RangeSpeedMap:
    """The stages add in power. A taper over the band keeps strong echoes from streaking."""
    subcarriers, points = cube.subcarriers, _points(cube.subcarriers, _MOST_RANGES)
    taper = np.hanning(subcarriers + 2)[1:-1, None]
    samples = cube.samples if cube.delay_cell_s > 0 else cube.samples[:, ::-1]
    tapered = (samples * taper / np.linalg.norm(taper)).astype(np.complex64)
    by_range = fft.ifft(tapered, points * subcarriers, axis=1, norm="forward")
    per_cell = _points(cube.rate_cells, _MOST_RATES)
    total = sum(
        _over_antennas(cube.by_rate(stage, by_range[stage.rows], per_cell)) for stage in cube.stages
    )
    snr = fft.fftshift(total, axes=0) / (noise * len(samples) * cube.live_count)
    ranges = np.arange(snr.shape[1]) / points * abs(cube.delay_cell_s) * LIGHT_M_PER_S / 2
    rates = fft.fftshift(fft.fftfreq(len(snr))) * cube.rate_cells * (cube.rate_cell_m_per_s or 0)
    rates, snr = _pooled(rates, snr, _MOST_RATES if cube.rate_cell_m_per_s else 1)
    ranges, snr = _pooled(ranges, snr.T, _MOST_RANGES)
    return RangeSpeedMap(ranges, rates, (10 * np.log10(snr.T + 1e-10)).astype(np.float32))


def _over_antennas(values: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(values).view(np.float32)
    return np.einsum("vrm,vrm->vr", parts, parts)


def _points(cells: int, most: int) -> int:
    return int(np.clip(most // cells, 1, _MAP_POINTS_PER_CELL))


def _pooled(axis: np.ndarray, rows: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Keep the highest of each few rows, so that at most `most` are left and no peak is lost."""
    each = -(-axis.size // most)
    starts = np.arange(0, axis.size, each)
    return axis[starts] + (axis[each - 1] - axis[0]) / 2, np.maximum.reduceat(rows, starts)


def angle_grid(array: LinearArray) -> np.ndarray:
    """Return rising positions in cells."""
    count = max(int(2 * array.reach_cells * _POINTS_PER_CELL), _POINTS_PER_CELL)
    return ((np.arange(count) + 0.5) / count * 2 - 1) * array.reach_cells


def angle_probability(findings: Findings, grid: np.ndarray) -> np.ndarray:
    """Return the probability of a scatterer within half a cell of each position, at any range."""
    rows = findings.listed
    apart = wrapped(grid[:, None] - findings.places[rows, ANGLE], findings.fit.cube.array.antennas)
    stds = np.sqrt(findings.variances[rows, ANGLE])
    within = special.ndtr((apart + GATE_CELLS) / stds) - special.ndtr((apart - GATE_CELLS) / stds)
    return 1 - np.prod(1 - within * findings.probabilities[rows], axis=1)


def missed_targets(findings: Findings) -> np.ndarray:
    """Return how much likelier than beforehand a faint moving target is at each searched angle."""
    snr, cube = np.minimum(findings.spectrum, 30), findings.fit.cube
    ratios = np.exp(snr * (_FAINT_SNR / (1 + _FAINT_SNR))) / (1 + _FAINT_SNR)
    if cube.rate_cells > 1:  # what peaks at a rate of zero is most likely clutter
        ratios *= snr[0] < snr.max(axis=0)
    by_angle = ratios.mean(axis=0).mean(axis=1)
    faint = findings.listed & (findings.odds < _SURE_ODDS)
    nearest = np.round(findings.places[faint, ANGLE] * OVERSAMPLING).astype(int) % by_angle.size
    np.maximum.at(by_angle, nearest, findings.probabilities[faint] * by_angle.size)
    return by_angle
