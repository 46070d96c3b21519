"""The steps of one frame, which the worker, a replay and a study all take in the same way."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jpotdce.link.views import brief_message, view_message
from jpotdce.link.wire import Message, not_finite
from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import Prior
from jpotdce.model.scene import Scene
from jpotdce.results.record import frame_record
from jpotdce.scheme import Scheme
from jpotdce.tracking.scan import DetectionScan, scan_of


class WholeFrame(NamedTuple):
    """A whole frame, with all that its record repeats from the receiver and the emulator."""

    number: int
    observation: Observation
    search_pilots: int | None  # those of Stage 1; None if the frame has only one stage
    slot: str = "designed"
    clipped: bool = False
    warning: str = ""
    time_s: float | None = None  # on the radio's clock; None takes the observation's own
    radio: dict[str, Any] | None = None
    truth: Scene | None = None
    users: Sequence[str] = ()  # whether each was heard in the data slot


class Finished(NamedTuple):
    """What a whole frame gives."""

    result: Message
    scan: DetectionScan | None  # for the tracker, if there was a prior


def first_stage(scheme: Scheme, search: Observation, prior: Prior | None) -> Estimate:
    """Estimate as much from the search pilots as it takes to design those of Stage 2."""
    return scheme.estimate(search, prior=prior, for_design=True)


def finish_frame(
    scheme: Scheme,
    frame: WholeFrame,
    prior: Prior | None,
    first: Estimate | None = None,
    described: bool = True,
) -> Finished:
    """Estimate from all of a frame's pilots, and make its result.

    Args:
        first: the answer of `first_stage`, which is worked out again if it was not kept.
        described: whether the result has the maps and the radar channel, which displays draw.
    """
    observation, searched = frame.observation, frame.search_pilots
    if first is None and searched is not None:
        first = first_stage(scheme, observation.first_pilots(searched), prior)
    final = _remembering(scheme.estimate(observation, start=first, prior=prior))
    record = _record(frame, final)
    if described:
        estimates, searched = (first or final, final), searched or 0
        result = view_message(record, scheme.array, observation, searched, estimates)
    else:
        result = brief_message(record, final)
    scan = None if prior is None else scan_of(final, scheme.array, final.time_s or 0.0)
    return Finished(result, scan)


def aimed_search(scheme: Scheme, frame: WholeFrame, prior: Prior | None) -> np.ndarray | None:
    """Return search pilots that favour the prior's tracks, or None if the usual ones are to go."""
    if not (prior and frame.search_pilots and scheme.name == "default"):
        return None
    steady = frame.observation.subcarriers_hz is not None
    return scheme.search_pilots(frame.search_pilots, steady, prior)


def _record(frame: WholeFrame, final: Estimate) -> dict[str, Any]:
    """Return a frame's record, with its time and the receiver's news. A NaN adds a warning."""
    record = frame_record(
        frame.number, frame.slot, frame.clipped, final, frame.truth, frame.warning
    )
    record["time_s"] = final.time_s if frame.time_s is None else frame.time_s
    if (place := not_finite(record)) is not None:
        text = f"The frame's {place[1:]} is NaN or infinite, and is given as null."
        record.setdefault("warnings", []).append({"kind": "not finite", "text": text})
    record |= {"users": list(frame.users)} if frame.users else {}
    return record | ({"radio": frame.radio} if frame.radio else {})


def _remembering(estimate: Estimate) -> Estimate:
    """Return the estimate with its radar channel cached: the score and the result both read it."""
    return replace(estimate, _radar_channel=cache(lambda: estimate.radar_channel))
