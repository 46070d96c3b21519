"""Tying an emulated sample clock to the wall clock."""

import time

from jpotdce.model.frame import FrameLayout

_STEPS_PER_FRAME = 20
_STEP_RANGE_S = (0.5e-3, 2e-3)
# After a stall the clock runs this much faster until it is level. All at once, it would overtake
# bursts that the stall had held up too.
_CATCH_UP = 1.5
_FORGIVEN_S = 2.0


class Pacer:
    def __init__(self, layout: FrameLayout) -> None:
        self._rate = layout.sample_rate_hz
        step_s = min(
            max(1 / layout.frame_rate_hz / _STEPS_PER_FRAME, _STEP_RANGE_S[0]), _STEP_RANGE_S[1]
        )
        self._step = max(round(step_s * self._rate), 1)
        self._allowed, self._origin, self._last_step = 0, -float("inf"), -float("inf")

    def allowance(self, now: int) -> int:
        """Return how far the clock may run. If that is `now`, it slept: look for input."""
        if now < self._allowed:
            return self._allowed
        wall, ahead = time.monotonic(), now + self._step
        if wall - self._origin > now / self._rate + _FORGIVEN_S:
            self._origin = wall - now / self._rate
        due = max(
            self._origin + ahead / self._rate, self._last_step + self._step / self._rate / _CATCH_UP
        )
        self._allowed, self._last_step = ahead, max(due, wall)
        if due <= wall:
            return ahead
        time.sleep(due - wall)
        return now
