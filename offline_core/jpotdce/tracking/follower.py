"""The tracker of a stream of numbered frames, as the link and a replay both need it."""

import logging
from collections import deque
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from jpotdce.model.prior import NOTHING, Prior
from jpotdce.tracking.limits import Limits
from jpotdce.tracking.report import described
from jpotdce.tracking.scan import DetectionScan
from jpotdce.tracking.state import IN_PLANE
from jpotdce.tracking.tracker import TrackerState

NO_FRAME = -1
# More than the frames that workers can owe.
_KEPT_FRAMES = 64
# Priors are for whole nanoseconds, so that one made ahead of its frame is the one that it asks for.
_TIME_DECIMALS = 9

_log = logging.getLogger("jpotdce")


class Follower:
    """Tracks a stream of numbered frames, and keeps the tracker's state after each recent one.

    Frames count their times from their own start, which lies at `start_s` on the radio's clock.

    In real time a prior is made before the last frames are in. A replay names the newest frame that
    the live prior knew, and so gets that prior again. No fault of the tracker's ends the stream:
    it is logged, and costs that frame its prior, its update or its tracks.
    """

    def __init__(self, limits: Limits | None = None) -> None:
        self._blank = TrackerState(in_plane=IN_PLANE.expecting(limits or {}))
        self._states = deque([(NO_FRAME, self._blank)], maxlen=_KEPT_FRAMES)
        self._predicted = lru_cache(maxsize=1)(_prior_or_nothing)

    @property
    def newest_frame(self) -> int:
        """The number of the last frame that was taken, or `NO_FRAME`."""
        return self._states[-1][0]

    def prior(self, time_s: float, start_s: float, after: int | None = None) -> Prior:
        """Return the prior for a frame at `time_s` on the radio's clock.

        The prior's own time counts from `start_s`. With `after`, it knows no frame later than that
        one.
        """
        known = (each for frame, each in reversed(self._states) if after is None or frame <= after)
        return replace(
            self._predicted(next(known, self._blank), round(time_s, _TIME_DECIMALS)),
            time_s=time_s - start_s,
        )

    def prepare(self, time_s: float) -> None:
        """Work out now the prior that is likely to be asked for next."""
        self._predicted(self._states[-1][1], round(time_s, _TIME_DECIMALS))

    def take(self, frame: int, scan: DetectionScan, start_s: float) -> None:
        """Update the tracks with a frame's scan, whose time counts from `start_s`.

        A scan whose numbers cannot be worked with is left out, and no track is lost to it.
        """
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
                state = self._states[-1][1].after(replace(scan, time_s=start_s + scan.time_s))
                if not state.finite:
                    raise FloatingPointError("its numbers are too large or too small to work with")
        except Exception as error:
            _log.warning("jpotdce: the tracker leaves out frame %d: %s", frame, error)
        else:
            self._states.append((frame, state))

    def tracks(self, time_s: float) -> list[dict[str, Any]]:
        """Return a record's `tracks`. For a frame that was not taken, they are predictions."""
        try:
            return [described(track) for track in self._states[-1][1].tracks(time_s)]
        except Exception as error:
            _log.warning("jpotdce: the tracker has no tracks for %g s: %r", time_s, error)
            return []


def _prior_or_nothing(state: TrackerState, time_s: float) -> Prior:
    try:
        return state.prior(time_s)
    except Exception as error:
        _log.warning("jpotdce: the tracker has no prior for %g s: %r", time_s, error)
        return NOTHING
