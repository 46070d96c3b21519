"""A frame's result: the JSON record that users read, and the arrays that a display draws."""

from typing import Any

import numpy as np

from jpotdce.inference.scoring import decibels, score
from jpotdce.link.messages import TRUTH_ARRAYS
from jpotdce.link.wire import Message
from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Detection, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene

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


def maps(estimate: Estimate, prefix: str = "") -> dict[str, np.ndarray]:
    names = ("grid_deg", "target_probability", "path_probability")
    return {prefix + name: getattr(estimate, name) for name in names}


def frame_record(
    frame: int, slot: str, clipped: bool, final: Estimate, truth: Scene | None
) -> dict[str, Any]:
    """It holds no times, so that a seed fixes it."""
    status = "done" if slot == "designed" else "late"
    record = {"frame": frame, "pilots": slot, "status": status, "clipped": clipped}
    record |= detections(final)
    if truth is not None:
        scored = score(final, truth)
        errors = np.array(scored.errors_deg)
        record["truth"] = _angles({name: getattr(truth, name) for name in TRUTH_ARRAYS})
        record["score"] = {
            "found": scored.found,
            "false_alarms": scored.false_alarms,
            "angle_rmse_deg": float(np.sqrt(np.mean(errors**2))) if errors.size else None,
            "radar_nmse_db": decibels(scored.radar_nmse),
            "uplink_nmse_db": decibels(scored.uplink_nmse),
        }
    return record


def dropped_record(request: Message, reason: str) -> dict[str, Any]:
    record = {"frame": request.fields["frame"], "pilots": request.fields.get("slot", "fallback")}
    record |= {"status": "dropped", "reason": reason, "targets": [], "paths": []}
    return record | ({"truth": _angles(request.arrays)} if "targets_deg" in request.arrays else {})


def _angles(truth: dict[str, np.ndarray]) -> dict[str, list[float]]:
    return {name: truth[name].tolist() for name in ("targets_deg", "paths_deg")}


def view_message(
    record: dict[str, Any],
    array: LinearArray,
    observation: Observation,
    search_pilots: int,
    estimates: tuple[Estimate, Estimate],
) -> Message:
    """Return Stage 2's result with all that a display needs, Stage 1's maps among it."""
    first, final = estimates
    fields = {
        "stage": 2,
        "frame": record["frame"],
        "record": record,
        "antennas": array.antennas,
        "spacing_wavelengths": array.spacing_wavelengths,
        "search_pilots": search_pilots,
    }
    arrays = maps(final) | maps(first, "first_") | {"uplink_channel": final.uplink_channel}
    if observation.pilots is not None:
        arrays["pilots"] = observation.pilots
    return Message("result", fields, arrays)
