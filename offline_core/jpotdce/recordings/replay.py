"""Running a scheme over a recording, as the worker would have."""

from functools import lru_cache

from jpotdce.link.views import view_message
from jpotdce.link.wire import Message
from jpotdce.recordings.reader import RecordedFrame, Recording
from jpotdce.results.record import frame_record
from jpotdce.scheme import Scheme

_scheme = lru_cache(maxsize=4)(Scheme)


def replay_frame(recording: Recording, frame: RecordedFrame, name: str | None = None) -> Message:
    """Return the frame's result by the named scheme, or by the one that ran live."""
    array, searched = recording.array, recording.layout.search_pilots
    scheme = _scheme(name or frame.scheme, array.antennas, array.spacing_wavelengths, frame.seed)
    first = scheme.estimate(frame.observation.first_pilots(searched))
    final = scheme.estimate(frame.observation, start=first)
    record = frame_record(frame.frame, frame.pilots, frame.clipped, final, frame.truth)
    return view_message(record, array, frame.observation, searched, (first, final))
