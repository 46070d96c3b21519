"""Running a scheme over a recording, as the link and its worker would have."""

import contextlib
import math
from collections import OrderedDict
from functools import lru_cache, partial
from typing import Any

import numpy as np

from jpotdce.link.stages import WholeFrame, finish_frame
from jpotdce.link.wire import Message
from jpotdce.radio.combining import DataSlot
from jpotdce.recordings.reader import RecordedFrame, Recording
from jpotdce.results.data_score import score_data
from jpotdce.scheme import Scheme
from jpotdce.tracking.follower import Follower
from jpotdce.tracking.limits import NAMES, Limits, checked_limits

_scheme = lru_cache(maxsize=4)(Scheme)
# Data is the demo's if its bits beat guessing by this many standard deviations.
_RECOGNISED_SIGMAS = 4.0
# A playback can go back over so many frames and still show their tracks.
_KEPT_RECORDS = 2000


class Replay:
    """Estimates and tracks a recording's frames again. With tracking, give them in order.

    Args:
        scheme: a name, or None for the one that ran live.
        tracking: None does as the live run did.
        false_alarm_rate: None for that which each frame had live.
        limits: the tracker's limits on size and speed, in place of those of the live run.
    """

    def __init__(
        self,
        recording: Recording,
        scheme: str | None = None,
        tracking: bool | None = None,
        false_alarm_rate: float | None = None,
        limits: Limits | None = None,
    ) -> None:
        self._recording, self._name, self._rate = recording, scheme, false_alarm_rate
        self.tracking = recording._was_tracked() if tracking is None else tracking
        live = recording._first_result() if self.tracking else {}
        told = live["tracker"] if isinstance(live.get("tracker"), dict) else {}
        self._limits = checked_limits(*map(told.get, NAMES)) | (limits or {})
        self._follower = Follower(self._limits) if self.tracking else None

    def result(self, frame: RecordedFrame, described: bool = True) -> Message:
        """Estimate and track a frame. Unless `described`, leave out what only displays draw."""
        array, layout, follower = self._recording.array, self._recording.layout, self._follower
        name, rate = self._name or frame.scheme, self._rate or frame.false_alarm_rate
        scheme = _scheme(
            name,
            array.antennas,
            array.spacing_wavelengths,
            frame.seed,
            false_alarm_rate=rate,
            transmitters_wavelengths=self._recording.transmitters_wavelengths,
        )
        time_s = frame.start_s + float(layout.pilot_times_s.mean())
        prior = follower.prior(time_s, frame.start_s, frame._prior_frame) if follower else None
        whole = WholeFrame(
            frame.frame,
            frame.observation,
            layout.search_pilots if layout.designed_pilots else None,
            frame.pilots,
            frame.clipped,
            frame.warning,
            time_s,
            frame.radio,
            frame.truth,
            frame.data.verdicts if frame.data else (),
        )
        result, scan = finish_frame(scheme, whole, prior, described=described)
        record = result.fields["record"]
        if frame._caveats:
            record.setdefault("warnings", []).extend(each._asdict() for each in frame._caveats)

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
            record |= {"tracker": self._limits} if self._limits else {}
        if frame.data:
            record |= _decoded(frame.data, frame, result.arrays["uplink_channel"])
        return result


class Playback:
    """A recording's results in any order, for a window that plays and scrubs.

    A tracker cannot jump. So `as_live`, a run that was tracked shows what it found at the time.
    Otherwise frames are tracked as they are played, and a jump ahead starts the tracks again.
    """

    def __init__(
        self,
        recording: Recording,
        scheme: str | None = None,
        as_live: bool = True,
        false_alarm_rate: float | None = None,
    ) -> None:
        self._readers, self._as_live = recording._readers(), as_live
        self._replay = partial(Replay, recording, scheme, false_alarm_rate=false_alarm_rate)
        self._tracks_anew = not as_live and recording._was_tracked()
        self._tracked, self._next = self._replay(tracking=True), 0
        self._records: OrderedDict[int, dict[str, Any]] = OrderedDict()
        self._starts_s: dict[int, float] = {}

    def __len__(self) -> int:
        return len(self._readers)

    def start_s(self, index: int) -> float:
        """Return when a frame began on the radio's clock, or NaN if it cannot be read."""
        if index not in self._starts_s:
            with contextlib.suppress(ValueError, KeyError, TypeError, IndexError):
                self._read(index)
        return self._starts_s[index]

    def _read(self, index: int) -> RecordedFrame:
        self._starts_s[index] = math.nan
        frame = self._readers[index]()
        self._starts_s[index] = frame.start_s
        return frame

    def restarts_at(self, index: int) -> bool:
        """Say whether asking for this frame would end the present tracks."""
        first = next(iter(self._records), self._next)
        return self._tracks_anew and not first <= index <= self._next

    def result(self, index: int) -> Message:
        """Return a frame's result, with the tracks of the live run or of this playback."""
        if self.restarts_at(index):
            self._tracked, self._next = self._replay(tracking=True), index
            self._records.clear()
        if self._tracks_anew and index == self._next:
            self._next += 1
            result = self._tracked.result(self._read(index))
            self._records[index] = result.fields["record"]
            if len(self._records) > _KEPT_RECORDS:
                self._records.popitem(last=False)
            return result
        frame = self._read(index)
        result = self._replay(tracking=False).result(frame)
        found = frame.live if self._as_live else self._records.get(index)
        if not isinstance(found, dict) or "tracks" not in found:
            return result
        kept = {"tracks": found["tracks"]} if found.get("status") == "dropped" else found
        return result.adding(record=result.fields["record"] | kept)


def _decoded(slot: DataSlot, frame: RecordedFrame, channel: np.ndarray) -> dict[str, Any]:
    """Return a record's entry for a data slot: the errors of the demo's QPSK, or its size.

    Guessing n bits gives a count of right minus wrong with mean 0 and variance n.
    """
    truth = frame.truth.uplink_channel if frame.truth else None
    rows = score_data(slot.combine, frame.seed, channel, truth)[0]
    if any(
        row["bits"] - 2 * row["errors"] > _RECOGNISED_SIGMAS * np.sqrt(row["bits"]) for row in rows
    ):
        return {"data": rows}
    return {"data_symbols": rows[0]["bits"] // 2}
