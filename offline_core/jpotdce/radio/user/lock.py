"""Whether a user has the base station's clock: searching, confirming, following and losing it."""

from collections.abc import Iterator

import numpy as np

from jpotdce.model.frame import FrameLayout
from jpotdce.radio.user.clock import Clock
from jpotdce.radio.user.pilots import look_for, pilot_trains
from jpotdce.radio.user.samples import History
from jpotdce.radio.user.search import FrameSearch

# Frames since pilots were last heard: up to the first it is locked, and up to the second it coasts.
_LOCKED_FRAMES, _COASTING_FRAMES = 1.1, 3.5
# A clock whose time is less certain than this, in samples, is of no more use.
_USELESS_STD = 6.0
# A new clock is believed once it has foretold so many trains of pilots, and beats every other by
# this much misfit. One that has not within so many frames is given up.
_CONFIRMING_TRAINS, _CLEAR_MISFIT, _TRIAL_FRAMES = 3, 12.0, 20
# A trial lasts longer than a frame, and ends when nothing has been heard for somewhat longer.
_LEAST_TRIAL_FRAMES, _SILENT_FRAMES = 1.4, 1.6
# A base station that restarts whole pilots later still meets most predictions. So the search also
# runs while locked, for one frame in so many.
_AUDIT_FRAMES = 20
# Two clocks that differ by more samples than this do not follow the same frames.
_SAME_SAMPLES = 32
# Of a train's measurement, the samples that must have come after its last pilot.
_BEHIND = 96


class _Follower:
    """A clock, and the pilots that it has been checked against."""

    def __init__(self, layout: FrameLayout, clock: Clock, now: int) -> None:
        self._layout, self._trains, self.clock = layout, pilot_trains(layout), clock
        self._until = clock.base_time(now)  # trains that ended before this have been looked for
        self.began, self.heard_at, self.snr = now, now, 0.0
        self.misfits: dict[int, float] = {}  # of the trains heard on trial, by their times
        self.on_trial = True

    def follow(self, history: History) -> None:
        frame, behind = self._layout.frame_samples, self._layout.waveform.length + _BEHIND
        until = self.clock.base_time(history.now)
        since, self._until = max(self._until, until - frame), until
        for start in range((since - behind) // frame * frame, until, frame):
            for train in self._trains:
                if since <= start + train[-1] + behind < until:
                    self._measure(history, start + train, train is self._trains[0])

    def _measure(self, history: History, starts: np.ndarray, searching: bool) -> None:
        if measured := look_for(history, self.clock, starts, self._layout):
            middle = (int(starts[0]) + int(starts[-1])) // 2
            surprise = self.clock.update(middle, measured.late_samples, measured.higher_turns)
            if self.on_trial:
                self.misfits[middle] = surprise + measured.misfit
            self.heard_at = self.clock.own_time(middle)[0]
            self.snr = measured.snr if searching or not self.snr else self.snr


class Lock:
    """Call `update` at least twice a frame.

    Attributes:
        state: "searching" before the first lock, then "locked", "coasting" or "lost".
    """

    def __init__(self, layout: FrameLayout, now: int) -> None:
        self._layout, self._search, self._now = layout, FrameSearch(layout), now
        self.state, self._audit_at = "searching", now
        self._followed: _Follower | None = None
        self._trials: list[_Follower] = []

    @property
    def clock(self) -> Clock | None:
        """The base station's clock, if it is known well enough to send by."""
        usable = self._followed and self.state in ("locked", "coasting")
        return self._followed.clock if self._followed and usable else None

    @property
    def snr(self) -> float:
        """Of one sample of the search pilots, when they were last heard."""
        return self._followed.snr if self._followed else 0.0

    def update(self, history: History) -> None:
        frame, now = self._layout.frame_samples, history.now
        since, self._now = max(self._now, now - frame), now
        for follower in self._followers():
            follower.follow(history)
        self._judge_trials()
        self._judge_state()
        if not self._trials and (self.state != "locked" or now > self._audit_at):
            self._search.scan(history, since, now)
            if not any(map(self._is_followed, clocks := self._search.clocks())):
                self._trials = [_Follower(self._layout, clock, now) for clock in clocks]
            if now >= self._audit_at + frame:
                self._audit_at = now + _AUDIT_FRAMES * frame

    def _followers(self) -> Iterator[_Follower]:
        yield from filter(None, (self._followed, *self._trials))

    def _is_followed(self, found: Clock) -> bool:
        if not self._followed or self.state != "locked":
            return False
        frame = self._layout.frame_samples
        apart = self._followed.clock.base_time(found.own_time(found.at)[0]) - found.at
        return abs((apart + frame // 2) % frame - frame // 2) <= _SAME_SAMPLES

    def _judge_trials(self) -> None:
        """Clocks that are whole subcarriers apart differ in their bands and in their rates."""
        if not self._trials:
            return
        frame, heard = self._layout.frame_samples, [each.misfits for each in self._trials]
        # A clock that missed a train does as badly there as the worst of those that heard it.
        worst = {at: max(each.get(at, 0) for each in heard) for some in heard for at in some}
        costs = [sum((worst | each).values()) for each in heard]
        best, age = self._trials[int(np.argmin(costs))], self._now - self._trials[0].began
        clear = sum(cost < min(costs) + _CLEAR_MISFIT for cost in costs) == 1
        if clear and len(best.misfits) >= _CONFIRMING_TRAINS and age >= _LEAST_TRIAL_FRAMES * frame:
            self._followed, self._trials, best.on_trial = best, [], False
            self._audit_at = self._now + _AUDIT_FRAMES * frame
        elif self._now - best.heard_at > _SILENT_FRAMES * frame or age > _TRIAL_FRAMES * frame:
            self._trials = []

    def _judge_state(self) -> None:
        if not (followed := self._followed):
            return
        unheard = (self._now - followed.heard_at) / self._layout.frame_samples
        if unheard <= _LOCKED_FRAMES:
            self.state = "locked"
        elif followed.clock.time_std(followed.clock.base_time(self._now)) > _USELESS_STD:
            self.state, self._followed = "lost", None
        else:
            self.state = "coasting" if unheard <= _COASTING_FRAMES else "lost"
