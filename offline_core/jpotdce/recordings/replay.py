"""Running a scheme over a recording, as the worker would have."""

from functools import lru_cache
from typing import Any

import numpy as np

from jpotdce.link.views import view_message
from jpotdce.link.wire import Message
from jpotdce.radio.combining import DataSlot
from jpotdce.recordings.reader import RecordedFrame, Recording
from jpotdce.results.data_score import score_data
from jpotdce.results.record import frame_record
from jpotdce.scheme import Scheme

_scheme = lru_cache(maxsize=4)(Scheme)
# Data is the demo's if its bits beat guessing by this many standard deviations.
_RECOGNISED = 4.0


def replay_frame(recording: Recording, frame: RecordedFrame, name: str | None = None) -> Message:
    """Return the frame's result by the named scheme, or by the one that ran live."""
    array, searched = recording.array, recording.layout.search_pilots
    scheme = _scheme(name or frame.scheme, array.antennas, array.spacing_wavelengths, frame.seed)
    first = scheme.estimate(frame.observation.first_pilots(searched))
    final = scheme.estimate(frame.observation, start=first)
    record = frame_record(
        frame.frame, frame.pilots, frame.clipped, final, frame.truth, frame.warning
    )
    if frame.data:
        record |= _decoded(frame.data, frame, final.uplink_channel)
    return view_message(record, array, frame.observation, searched, (first, final))


def _decoded(slot: DataSlot, frame: RecordedFrame, channel: np.ndarray) -> dict[str, Any]:
    """Score the demo's seeded QPSK. Of other data only the amount can be told."""
    truth = frame.truth.uplink_channel if frame.truth else None
    rows = score_data(slot.combine, frame.seed, channel, truth)[0]
    if any(row["bits"] - 2 * row["errors"] > _RECOGNISED * np.sqrt(row["bits"]) for row in rows):
        return {"data": rows}
    return {"data_symbols": rows[0]["bits"] // 2}
