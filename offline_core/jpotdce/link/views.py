"""A frame's result as a message, with the arrays that a display draws."""

from typing import Any

import numpy as np

from jpotdce.link.wire import Message
from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation
from jpotdce.results.record import truth_angles

# 4 MB, which leaves a message room for the largest uplink channel that a frame may have.
MAX_RADAR_CHANNEL_VALUES = 2**19


def maps(estimate: Estimate, prefix: str = "") -> dict[str, np.ndarray]:
    """Return an estimate's probability maps and their grid, as a message's arrays."""
    names = ("grid_deg", "target_probability", "path_probability")
    return {prefix + name: getattr(estimate, name) for name in names}


def dropped_record(request: Message, reason: str) -> dict[str, Any]:
    """Return the record of a frame that got no estimate, from its request and the reason."""
    record = {"frame": request.fields["frame"], "pilots": request.fields.get("slot", "fallback")}
    record |= {"status": "dropped", "reason": reason, "targets": [], "paths": []}
    record["time_s"] = request.fields.get("time_s")
    record |= {key: request.fields[key] for key in ("radio", "users") if key in request.fields}
    return record | (
        {"truth": truth_angles(request.arrays)} if "targets_deg" in request.arrays else {}
    )


def brief_message(record: dict[str, Any], final: Estimate) -> Message:
    """Return Stage 2's result for a client that draws nothing."""
    fields = {"stage": 2, "frame": record["frame"], "record": record}
    return Message("result", fields, {"uplink_channel": final.uplink_channel})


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
    # Transmitters that stand apart from the array form no beam that a display could draw.
    if observation.pilots is not None and observation.pilots.shape[1] == array.antennas:
        arrays["pilots"] = observation.pilots
    tones = 1 if observation.subcarriers_hz is None else observation.subcarriers_hz.size
    if tones * array.antennas**2 <= MAX_RADAR_CHANNEL_VALUES:
        arrays["radar_channel"] = final.radar_channel.astype(np.complex64)
    if observation.subcarriers_hz is not None:
        arrays["subcarriers_hz"] = observation.subcarriers_hz
    if final._maps:
        range_speed, moving = final._maps()
        named = range_speed._asdict() | {"moving_power_db": moving}
        arrays |= {f"map_{name}": each.astype(float) for name, each in named.items()}
    return Message("result", fields, arrays)
