"""Tying an emulated sample clock to the wall clock."""

import bisect
import time
from collections.abc import Iterable

from jpotdce.model.frame import FrameLayout

# A whole stream must keep flowing, so its steps are short. Between slots nothing is handed on.
_LONGEST_STEP_S = 0.01
_LONGEST_STEP_BETWEEN_SLOTS_S = 0.05
# For this long after a piece of a burst has come, steps are this short, so that the next is read.
_ALERT_S = 2e-3
_ALERT_STEP_S = 5e-4
# After a stall the clock runs this much faster until it is level. All at once, it would overtake
# bursts that the stall had held up too.
_CATCH_UP = 1.3
# Bursts that come this long before their time leave room for more. Long stages need that, since
# they take longer to make than they last.
_AMPLE_LEAD_S = 0.05
_QUICK_CATCH_UP = 2.0
# A clock that is further behind than this does not catch up, but goes on from where it is.
_FORGIVEN_S = 2.0


class Marks:
    """Times that recur in every frame, given in samples from its start."""

    def __init__(self, marks: Iterable[int], frame_samples: int) -> None:
        self._marks, self._frame_samples = sorted({m % frame_samples for m in marks}), frame_samples
        self._marks.append(self._marks[0] + frame_samples)

    def after(self, sample: int) -> int:
        """Return the first mark that is later than `sample`."""
        within = sample % self._frame_samples
        return sample - within + self._marks[bisect.bisect(self._marks, within)]

    def at_or_before(self, sample: int) -> int:
        """Return the last mark that is not later than `sample`."""
        within = sample % self._frame_samples
        if within < self._marks[0]:
            within += self._frame_samples
        return sample - within + self._marks[bisect.bisect(self._marks, within) - 1]


class Pacer:
    """Advances the emulated clock in steps, at the pace of the wall clock.

    Every step costs Python calls, so steps are long, and end where the time matters: where a
    stage's last sample arrives, and where designed pilots are due. A step's samples are made first
    and released at its end, so that making them takes nothing from the receiver's time, as with a
    radio.
    """

    def __init__(self, layout: FrameLayout, delay_samples: int, slots_only: bool = False) -> None:
        self._rate = layout.sample_rate_hz
        self._longest_s = _LONGEST_STEP_BETWEEN_SLOTS_S if slots_only else _LONGEST_STEP_S
        ends = layout.first_stage_samples, layout.data_end, layout.second_stage_end
        marks = (layout.due, *(end + delay_samples for end in ends))
        self._marks = Marks(marks, layout.frame_samples)
        self._released, self._origin, self._last_step = 0, -float("inf"), -float("inf")
        self._alert_until = 0
        ample = layout.lead_samples / self._rate > _AMPLE_LEAD_S
        self._catch_up = _QUICK_CATCH_UP if ample else _CATCH_UP

    def expect_more(self, now: int) -> None:
        """Keep the next steps short, to read the further pieces of a long burst between them."""
        self._alert_until = now + round(_ALERT_S * self._rate)

    def step_end(self, now: int) -> int:
        """Return the sample at which the step that begins `now` should end."""
        step_s = _ALERT_STEP_S if now < self._alert_until else self._longest_s
        return min(self._marks.after(now), now + max(round(step_s * self._rate), 1))

    def release(self, until: int, last_burst: int) -> None:
        """Sleep until the samples before `until` would have arrived.

        Up to the `last_burst` that has come, the clock can overtake none, and may catch up quickly.
        """
        catch_up = _QUICK_CATCH_UP if until <= last_burst else self._catch_up
        wall, step_s = time.monotonic(), (until - self._released) / self._rate
        if wall - self._origin > self._released / self._rate + _FORGIVEN_S:
            self._origin = wall - self._released / self._rate
        due = max(self._origin + until / self._rate, self._last_step + step_s / catch_up)
        if due > wall:
            time.sleep(due - wall)
        self._released, self._last_step = until, time.monotonic()
