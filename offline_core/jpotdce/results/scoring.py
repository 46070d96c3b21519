"""Scoring an estimate against its scene."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from jpotdce.model.array import GATE_CELLS
from jpotdce.model.band import range_cell_m, range_rate_cell_m_per_s
from jpotdce.model.estimate import Estimate
from jpotdce.model.scene import Scene
from jpotdce.powers import energy_of

# A power of zero is reported as this, since JSON has no minus infinity.
_LEAST_POWER = 1e-300


@dataclass(frozen=True)
class Score:
    """One frame's errors, as `score` returns them.

    Targets and detections are paired one to one. A pair counts if it lies within the gate, which is
    half a resolution cell.

    In a wideband frame that distance is taken over angle, range and range rate together.

    Attributes:
        targets: how many there are.
        found: how many of them were detected.
        false_alarms: detections that match none.
        errors_deg: the angle error of each that was found.
        gospa: the squared generalised optimal subpattern assignment (GOSPA) distance per target,
            in gates. A pair costs its squared distance, and a miss or a false alarm one half.
        radar_nmse: squared error of the radar channel over its energy; None if that is zero.
        uplink_nmse: likewise, over all users.
        range_errors_m, range_rate_errors_m_per_s: like `errors_deg`; empty where not measured.
    """

    targets: int
    found: int
    false_alarms: int
    errors_deg: tuple[float, ...]
    gospa: float
    radar_nmse: float | None
    uplink_nmse: float | None
    range_errors_m: tuple[float, ...] = ()
    range_rate_errors_m_per_s: tuple[float, ...] = ()


def score(estimate: Estimate, scene: Scene) -> Score:
    """Return the misses, false alarms and errors of an estimate, against the scene observed.

    The radar channel is compared as the last pilot met it.
    """
    errors, cells = _errors(estimate, scene)
    squares = sum((errors[name] / cell / GATE_CELLS) ** 2 for name, cell in cells.items())
    truths, reports, gaps = _pair(np.sqrt(squares))
    paired = {name: tuple(each[truths, reports].tolist()) for name, each in errors.items()}
    targets, reported, found = scene.targets_deg.size, len(estimate.targets), truths.size
    met = scene if estimate.times_s is None else scene.later(estimate.times_s[-1])
    return Score(
        targets,
        found,
        reported - found,
        paired["degrees"],
        float(np.sum(gaps**2) + (targets + reported) / 2 - found) / max(targets, 1),
        _nmse(estimate.radar_channel, met.radar_channel),
        _nmse(estimate.uplink_channel, scene.uplink_channel),
        paired.get("range", ()),
        paired.get("rate", ()),
    )


def _errors(estimate: Estimate, scene: Scene) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """Return (targets, detections) errors by axis, and the cell of each axis that the gate has."""
    found, to_cells = estimate.targets, scene.array.to_cells
    angles = np.array([each.angle_deg for each in found])
    errors = {
        "degrees": angles - scene.targets_deg[:, None],
        "angle": to_cells(angles) - to_cells(scene.targets_deg)[:, None],
    }
    cells = {"angle": 1.0}
    if scene.subcarriers_hz is None:
        return errors, cells
    if all(each.range_m is not None for each in found):
        errors["range"] = (
            np.array([each.range_m for each in found]) - scene.target_ranges_m[:, None]
        )
        cells["range"] = range_cell_m(scene.subcarriers_hz)
    rates = [each.range_rate_m_per_s for each in found]
    if estimate.times_s is not None and scene.carrier_hz is not None and None not in rates:
        errors["rate"] = np.array(rates) - scene.target_range_rates_m_per_s[:, None]
        cells["rate"] = range_rate_cell_m_per_s(estimate.times_s, scene.carrier_hz)
    return errors, cells


def match(scene: Scene, angles_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair targets with detections by angle; return the indices of both, and their distances."""
    cells = scene.array.to_cells
    return _pair(np.abs(cells(scene.targets_deg)[:, None] - cells(angles_deg)) / GATE_CELLS)


def _pair(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the assignment for (targets, detections) distances, which are in gates.

    Return the rows, the columns and the distances of the pairs that lie within one gate.
    """
    truths, reports = linear_sum_assignment(np.minimum(gaps, 1) ** 2)
    close = gaps[truths, reports] < 1
    return truths[close], reports[close], gaps[truths, reports][close]


def decibels(power: float | None) -> float | None:
    """Return a ratio of powers in decibels, as a finite float for JSON. None stays None."""
    return None if power is None else 10 * math.log10(max(power, _LEAST_POWER))


def _nmse(estimate: np.ndarray, truth: np.ndarray) -> float | None:
    energy = energy_of(truth)
    return energy_of(estimate - truth) / energy if energy else None
