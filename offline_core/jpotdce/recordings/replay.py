"""Running a scheme over a recording, as the link and its worker would have."""

from functools import lru_cache
from typing import Any

import numpy as np

from jpotdce.link.stages import Frame, finish_frame
from jpotdce.link.wire import Message
from jpotdce.radio.combining import DataSlot
from jpotdce.recordings.reader import RecordedFrame, Recording
from jpotdce.results.data_score import score_data
from jpotdce.scheme import Scheme
from jpotdce.tracking.follower import Follower

_scheme = lru_cache(maxsize=4)(Scheme)
# Data is the demo's if its bits beat guessing by this many standard deviations.
_RECOGNISED = 4.0


class Replay:
    """With tracking it must be given the frames in order.

    Args:
        scheme: a name, or None for the one that ran live.
        tracking: None does as the live run did.
        false_alarm_rate: None for that which each frame had live.
    """

    def __init__(
        self,
        recording: Recording,
        scheme: str | None = None,
        tracking: bool | None = None,
        false_alarm_rate: float | None = None,
    ) -> None:
        self._recording, self._name, self._rate = recording, scheme, false_alarm_rate
        self.tracking = recording._was_tracked() if tracking is None else tracking
        self._follower = Follower() if self.tracking else None

    def result(self, frame: RecordedFrame, described: bool = True) -> Message:
        """Estimate and track a frame. Unless `described`, leave out what only displays draw."""
        array, layout, follower = self._recording.array, self._recording.layout, self._follower
        name, rate = self._name or frame.scheme, self._rate or frame.false_alarm_rate
        scheme = _scheme(
            name, array.antennas, array.spacing_wavelengths, frame.seed, false_alarm_rate=rate
        )
        time_s = frame.start_s + float(layout.pilot_times_s.mean())
        prior = follower.prior(time_s, frame.start_s, frame._prior_frame) if follower else None
        whole = Frame(
            frame.frame,
            frame.observation,
            layout.search_pilots,
            frame.pilots,
            frame.clipped,
            frame.warning,
            time_s,
            frame.radio,
            frame.truth,
        )
        result, scan = finish_frame(scheme, whole, prior, described=described)
        record = result.fields["record"]

        # A frame that was dropped live is estimated all the same, but it is never called done. The
        # live tracker did not have it, so neither does this one.
        live = frame.live if isinstance(frame.live, dict) else {}
        dropped = live.get("status") == "dropped"
        unseen = dropped and "tracks" in live and follower is not None
        if unseen or (dropped and record["status"] == "done"):
            record |= {"status": "dropped", "reason": str(live.get("reason", "unknown"))}
        if follower:
            if scan and not unseen:
                follower.take(frame.frame, scan, frame.start_s)
            record["tracks"] = follower.tracks(time_s)
        if frame.data:
            record |= _decoded(frame.data, frame, result.arrays["uplink_channel"])
        return result


def _decoded(slot: DataSlot, frame: RecordedFrame, channel: np.ndarray) -> dict[str, Any]:
    """Score the demo's seeded QPSK. Of other data only the amount can be told."""
    truth = frame.truth.uplink_channel if frame.truth else None
    rows = score_data(slot.combine, frame.seed, channel, truth)[0]
    if any(row["bits"] - 2 * row["errors"] > _RECOGNISED * np.sqrt(row["bits"]) for row in rows):
        return {"data": rows}
    return {"data_symbols": rows[0]["bits"] // 2}
