"""The transmitter's decisions: which pilots go out in which slot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jpotdce.model.frame import FrameLayout

# The first frame waits this long, since threads are still starting when the first samples arrive.
_START_UP_S = 0.1


@dataclass(frozen=True)
class Burst:
    """One stage's (P, M) pilots, and the frame in which they go out."""

    frame: int
    frame_start: int
    kind: str  # "search" in Stage 1; "designed" or "fallback" in Stage 2
    pilots: np.ndarray
    calibrating: bool = False  # its frame goes to a calibration, and no worker will answer it

    def start(self, layout: FrameLayout) -> int:
        """Return the time of its first sample, on the radio's clock."""
        return self.frame_start + (0 if self.kind == "search" else layout.designed_start)


class PilotSchedule:
    """Decides what to send as the clock runs and designs arrive. Each event returns its bursts.

    The next frame's search pilots follow right behind this frame's Stage 2, so a radio's queue
    never holds a burst that the designed pilots would have to overtake.

    `search(count)` makes search pilots. In `lockstep` an emulated clock waits for each frame's
    design, so none is ever late.
    """

    def __init__(
        self, layout: FrameLayout, search: Callable[[int], np.ndarray], lockstep: bool
    ) -> None:
        self._layout, self._search, self._lockstep = layout, search, lockstep
        self._frame, self._start, self._now = -1, 0, -1
        self.calibrating, self._waits = False, lockstep
        self.aimed_search: np.ndarray | None = None  # in place of the usual, while there are tracks
        self.standby: np.ndarray | None = None  # an earlier design, for when a frame's own is late

    def on_clock(self, now: int) -> list[Burst]:
        """Take the receiver's time. Start the first frame, or fall back if a design is overdue."""
        layout, restarted = self._layout, self._frame < 0 or now < self._now
        self._now = now
        if restarted:
            start = layout.frame_at_or_after(now + round(_START_UP_S * layout.sample_rate_hz))
            return [self._open(self._frame + 1, start)]
        if self._waits or now < self._start + layout.due:
            return []
        return self.on_pilots(self._frame, None)

    def on_pilots(self, frame: int, designed: np.ndarray | None) -> list[Burst]:
        """Return a frame's Stage 2, if there is still time, and the next frame's search pilots.

        `designed` is None if there will be no design. That of an earlier frame is ignored.
        """
        if frame != self._frame:
            return []
        layout, bursts = self._layout, []
        if self._now <= self._start + layout.designed_start:
            kind = "fallback" if designed is None else "designed"
            pilots = self._fallback() if designed is None else designed
            bursts.append(Burst(frame, self._start, kind, pilots))
        # Half the usual lead: from the designed slot, the next frame must still be in reach.
        soonest = self._now + layout.lead_samples // 2
        start = layout.frame_at_or_after(max(soonest, self._start + 1))
        return [*bursts, self._open(frame + (start - self._start) // layout.frame_samples, start)]

    def _fallback(self) -> np.ndarray:
        """Return Stage 2's pilots for a frame that has no design of its own."""
        if self.standby is not None and not self.calibrating:
            return self.standby
        # Mirrored, so that a fallback frame still measures from both ends of the array.
        return self._search(self._layout.designed_pilots).conj()

    def _open(self, frame: int, start: int) -> Burst:
        """Make this the current frame, and return its search pilots."""
        self._frame, self._start = frame, start
        self._waits = self._lockstep and not self.calibrating
        pilots = self.aimed_search
        if pilots is None or self.calibrating:
            pilots = self._search(self._layout.search_pilots)
        return Burst(frame, start, "search", pilots, self.calibrating)
