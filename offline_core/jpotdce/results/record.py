"""A frame's result: the JSON record that users read."""

from typing import Any

import numpy as np

from jpotdce.model.estimate import Detection, Estimate
from jpotdce.model.scene import Scene
from jpotdce.results.scoring import decibels, score
from jpotdce.results.truth import truth_of

STATUSES = ("done", "late", "dropped")


def detections(estimate: Estimate) -> dict[str, list[dict[str, Any]]]:
    return {
        "targets": [_described(target) for target in estimate.targets],
        "paths": [_described(path) for path in estimate.paths],
    }


def _described(detection: Detection) -> dict[str, Any]:
    owner = {} if detection.user is None else {"user": detection.user}
    return {
        "angle_deg": detection.angle_deg,
        "std_deg": detection.std_deg,
        "probability": detection.probability,
        "power_db": decibels(abs(detection.gain) ** 2),
        **owner,
    }


def frame_record(
    frame: int, slot: str, clipped: bool, final: Estimate, truth: Scene | None
) -> dict[str, Any]:
    """It holds no times, so that a seed fixes it."""
    status = "done" if slot == "designed" else "late"
    record = {"frame": frame, "pilots": slot, "status": status, "clipped": clipped}
    record |= detections(final)
    record["fit"] = {"misfit_db": final.misfit_db, "array_error_db": final.array_error_db}
    if truth is not None:
        scored = score(final, truth)
        errors = np.array(scored.errors_deg)
        record["truth"] = truth_angles(truth_of(truth))
        record["score"] = {
            "found": scored.found,
            "false_alarms": scored.false_alarms,
            "angle_rmse_deg": float(np.sqrt(np.mean(errors**2))) if errors.size else None,
            "radar_nmse_db": decibels(scored.radar_nmse),
            "uplink_nmse_db": decibels(scored.uplink_nmse),
        }
    return record


def truth_angles(truth: dict[str, np.ndarray]) -> dict[str, list[float]]:
    return {name: truth[name].tolist() for name in ("targets_deg", "paths_deg")}
