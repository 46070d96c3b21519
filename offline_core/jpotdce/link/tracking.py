"""The client's part in tracking: a prior goes out with each request, and a scan comes back."""

from collections import OrderedDict, deque
from typing import Any

import numpy as np

from jpotdce.checks import InputError
from jpotdce.link.messages import starts_warm
from jpotdce.link.wire import Message
from jpotdce.tracking.follower import Follower
from jpotdce.tracking.limits import Limits
from jpotdce.tracking.scan import DetectionScan
from jpotdce.tracking.tracker import warm_up

# A frame's prior is kept for its Stage 2. This is as many frames as a client's backlog holds.
_KEPT_PRIORS = 64


class LinkTracker:
    """Adds priors to a client's requests, and tracks to its results."""

    def __init__(self, limits: Limits) -> None:
        warm_up()
        self._follower = Follower(limits)
        self._told = {"tracker": limits} if limits else {}  # so that a replay can do the same
        self._priors: OrderedDict[int, tuple[int, dict[str, np.ndarray]]] = OrderedDict()
        self._times: deque[tuple[int, float]] = deque(maxlen=2)  # of the last frames with a prior
        self._scans: dict[int, DetectionScan] = {}
        self._newest: dict[str, Any] = {}
        self._watched = True  # whether a display listens to the workers

    def with_prior(self, request: Message) -> Message:
        """Return the request with the tracker's prediction for its frame.

        Both stages get the same, so that a worker can use its Stage 1 again. Only a Stage 2 that
        does not build on that gets a newer one, from which its fit has less far to go.
        """
        fields, follower = request.fields, self._follower
        known = self._priors.get(fields["frame"])
        if not known or (known[0] < follower.newest_frame and starts_warm(request, known[1])):
            prior = follower.prior(fields["time_s"], fields["start_s"])
            if not known:
                self._times.append((fields["frame"], fields["time_s"]))
            self._priors[fields["frame"]] = follower.newest_frame, prior.arrays()
            if len(self._priors) > _KEPT_PRIORS:
                self._priors.popitem(last=False)
        after, arrays = self._priors[fields["frame"]]
        # Other processes' displays hear only what workers publish, and this goes along with that.
        shown = (
            {"loop": fields["loop"] | self._newest} if self._watched and "loop" in fields else {}
        )
        return request.adding(arrays, prior_frame=after, **shown)

    def prepare(self) -> None:
        """Predict the next frame ahead of time, which takes that off its Stage 1's deadline."""
        if len(self._times) == 2:
            (before, before_s), (last, last_s) = self._times
            self._follower.prepare(last_s + (last_s - before_s) / (last - before))

    def keep_scan(self, reply: Message) -> bool:
        """Keep a Stage 2 reply's scan until its frame's turn, and say whether it is whole."""
        try:
            self._scans[reply.fields["frame"]] = DetectionScan.from_parts(
                reply.fields.get("scan"), reply.arrays
            )
        except InputError:
            return False
        return True

    def with_tracks(self, result: Message) -> Message:
        """Update the tracker with a frame's scan, and return its result with the tracks.

        Results must come in order. Through a dropped frame the tracks coast.
        """
        fields, record = result.fields, result.fields["record"]
        scan = self._scans.pop(fields["frame"], None)
        if scan and record["status"] != "dropped":
            self._follower.take(fields["frame"], scan, fields["start_s"])
        tracks = self._follower.tracks(fields["time_s"])
        self._watched = fields.get("watched", self._watched)
        self._newest = {"tracks": tracks, "tracks_time_s": fields["time_s"]}
        return result.adding(record=record | {"tracks": tracks} | self._told)
