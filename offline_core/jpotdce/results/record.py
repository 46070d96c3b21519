"""A frame's result: the JSON record that users read."""

import math
from typing import Any

import numpy as np

from jpotdce.health.catalogue import CLIPPED, INTERFERENCE
from jpotdce.model.estimate import WIDEBAND_FIELDS, Caveat, Detection, Estimate
from jpotdce.model.scene import Scene
from jpotdce.results.resolution import aliases, unresolved
from jpotdce.results.scoring import decibels, score
from jpotdce.results.truth import names_in, truth_of

# A frame is late if its designed pilots missed their deadline, and dropped if it has no estimate.
STATUSES = ("done", "late", "dropped")

_OF_TARGETS = tuple(name for name in WIDEBAND_FIELDS if name.startswith("range"))
_OF_PATHS = tuple(name for name in WIDEBAND_FIELDS if name.startswith("delay"))
_TRUE_PLACES = (
    "targets_deg",
    "paths_deg",
    "target_ranges_m",
    "target_range_rates_m_per_s",
    "path_delays_s",
    "target_objects",
    "objects",
)


def detections(estimate: Estimate) -> dict[str, list[dict[str, Any]]]:
    """Return an estimate's `targets` and `paths` as a record has them."""
    return {
        "targets": [_described(target) for target in estimate.targets],
        "paths": [_described(path) for path in estimate.paths],
    }


def _described(detection: Detection) -> dict[str, Any]:
    owner = {} if detection.user is None else {"user": detection.user}
    wideband = {
        name: getattr(detection, name)
        for names in (_OF_TARGETS, _OF_PATHS)
        if getattr(detection, names[0]) is not None
        for name in names
    }
    return {
        "angle_deg": detection.angle_deg,
        "std_deg": detection.std_deg,
        "probability": detection.probability,
        "power_db": decibels(abs(detection.gain) ** 2),
        "snr_db": detection.snr_db,
        **owner,
        **wideband,
    }


def frame_record(
    frame: int, slot: str, clipped: bool, final: Estimate, truth: Scene | None, warning: str = ""
) -> dict[str, Any]:
    """Return a frame's record: its detections, fit and warnings, and its score if there is a truth.

    `slot` says which pilots Stage 2 sent, "designed" or "fallback". `clipped` and `warning` are the
    receiver's. The record holds no wall-clock times, so that a seed fixes it.
    """
    status = "late" if slot == "fallback" else "done"
    record = {"frame": frame, "pilots": slot, "status": status, "clipped": clipped}
    record |= {"warning": warning} if warning else {}
    if caveats := _caveats(final, truth, clipped, warning):
        record["warnings"] = [each._asdict() for each in caveats]
    record |= detections(final)
    record["fit"] = {"misfit_db": final.misfit_db, "array_error_db": final.array_error_db}
    if truth is not None:
        record |= {"truth": truth_angles(truth_of(truth)), "score": _scored(final, truth)}
    return record


def _caveats(final: Estimate, truth: Scene | None, clipped: bool, warning: str) -> list[Caveat]:
    """Return the estimate's warnings, in the light of what the receiver and the truth know."""
    caveats, seen = list(final.warnings), final._observation
    if seen and seen.pilots is not None and seen.subcarriers_hz is None:
        if clipped and len(final.targets) > 1 and CLIPPED not in caveats:
            caveats.append(CLIPPED)
        # Two pilots cannot tell a jammer from a fade, but the receiver would have noticed a jammer.
        if INTERFERENCE in caveats and len(seen.pilots) <= 2 and not warning:
            caveats.remove(INTERFERENCE)
    return caveats + ([*aliases(truth, final.times_s), *unresolved(truth)] if truth else [])


def _scored(final: Estimate, truth: Scene) -> dict[str, Any]:
    scored = score(final, truth)
    described = {
        "found": scored.found,
        "false_alarms": scored.false_alarms,
        "angle_rmse_deg": _rms(scored.errors_deg),
        "radar_nmse_db": decibels(scored.radar_nmse),
        "uplink_nmse_db": decibels(scored.uplink_nmse),
    }
    if truth.subcarriers_hz is not None:
        described["range_rmse_m"] = _rms(scored.range_errors_m)
        described["range_rate_rmse_m_per_s"] = _rms(scored.range_rate_errors_m_per_s)
    return described


def _rms(errors: tuple[float, ...]) -> float | None:
    return math.hypot(*errors) / math.sqrt(len(errors)) if errors else None


def truth_angles(truth: dict[str, np.ndarray]) -> dict[str, list[Any]]:
    """Return the true angles, with the ranges, range rates, delays and names that the scene has."""
    described = {key: truth[key].tolist() for key in _TRUE_PLACES if key in truth}
    if names := names_in(truth):
        described["target_names"] = list(names)
        if "objects" in described:
            by_object = dict(zip(described.get("target_objects", ()), names))
            described["object_names"] = [by_object.get(row[0], "") for row in described["objects"]]
    return described
