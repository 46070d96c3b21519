"""Tying an emulated sample clock to the wall clock."""

import time

from jpotdce.model.frame import FrameLayout

_LONGEST_STEP_S = 0.01
# After a stall the clock runs this much faster until it is level. All at once, it would overtake
# bursts that the stall had held up too.
_CATCH_UP = 1.5
_FORGIVEN_S = 2.0


class Pacer:
    """Every step costs Python calls, so steps are long, and end where the time matters.

    That is where a downlink slot starts, so that a late burst is caught; where a stage's last
    sample arrives; and where designed pilots are due.
    """

    def __init__(self, layout: FrameLayout, delay_samples: int) -> None:
        self._layout, self._rate = layout, layout.sample_rate_hz
        ends = layout.first_stage_samples, layout.designed_start + layout.designed_samples
        self._marks = (0, layout.due, layout.designed_start, *(end + delay_samples for end in ends))
        self._allowed, self._origin, self._last_step = 0, -float("inf"), -float("inf")

    def allowance(self, now: int) -> int:
        """Sleep until the clock may go on, and return how far."""
        if now < self._allowed:
            return self._allowed
        marks = (self._layout.frame_at_or_after(now + 1 - mark) + mark for mark in self._marks)
        self._allowed = min(*marks, now + max(round(_LONGEST_STEP_S * self._rate), 1))
        wall, step_s = time.monotonic(), (self._allowed - now) / self._rate
        if wall - self._origin > now / self._rate + _FORGIVEN_S:
            self._origin = wall - now / self._rate
        due = max(self._origin + self._allowed / self._rate, self._last_step + step_s / _CATCH_UP)
        time.sleep(max(due - wall, 0))
        self._last_step = max(due, wall)
        return self._allowed
