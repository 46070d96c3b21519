"""Scoring an estimate against its scene."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from jpotdce.model.array import GATE_CELLS
from jpotdce.model.estimate import Estimate
from jpotdce.model.scene import Scene


@dataclass(frozen=True)
class Score:
    """One frame's errors. A detection counts if it lies within half a cell of its own target.

    Attributes:
        targets: how many there are.
        found: how many of them were detected.
        false_alarms: detections that match none.
        errors_deg: the angle error of each that was found.
        gospa: squared GOSPA distance per target, in gates; a miss or false alarm costs one half.
        radar_nmse: squared error of the radar channel over its energy; None if that is zero.
        uplink_nmse: likewise, over all users.
    """

    targets: int
    found: int
    false_alarms: int
    errors_deg: tuple[float, ...]
    gospa: float
    radar_nmse: float | None
    uplink_nmse: float | None


def score(estimate: Estimate, scene: Scene) -> Score:
    """Compare an estimate with the scene that was observed."""
    angles = np.array([target.angle_deg for target in estimate.targets])
    truths, reports, gaps = match(scene, angles)
    targets, found = scene.targets_deg.size, truths.size
    return Score(
        targets,
        found,
        angles.size - found,
        tuple((angles[reports] - scene.targets_deg[truths]).tolist()),
        float(np.sum(gaps**2) + (targets + angles.size) / 2 - found) / max(targets, 1),
        _nmse(estimate.radar_channel, scene.radar_channel),
        _nmse(np.atleast_2d(estimate.uplink_channel), np.atleast_2d(scene.uplink_channel)),
    )


def match(scene: Scene, angles_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair targets with detections; return the indices of both, and their distances in gates."""
    cells = scene.array.to_cells
    gaps = np.abs(cells(scene.targets_deg)[:, None] - cells(angles_deg)) / GATE_CELLS
    truths, reports = linear_sum_assignment(np.minimum(gaps, 1) ** 2)
    close = gaps[truths, reports] < 1
    return truths[close], reports[close], gaps[truths, reports][close]


def decibels(power: float | None) -> float | None:
    return None if power is None else float(10 * np.log10(max(power, 1e-300)))


def _nmse(estimate: np.ndarray, truth: np.ndarray) -> float | None:
    energy = np.linalg.norm(truth) ** 2
    return float(np.linalg.norm(estimate - truth) ** 2 / energy) if energy else None
