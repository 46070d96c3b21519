"""Whether a user has the base station's clock: searching, confirming, following and losing it."""

from collections.abc import Iterator

import numpy as np

from jpotdce.model.frame import FrameLayout
from jpotdce.radio.user.clock import Clock
from jpotdce.radio.user.pilots import look_for, pilot_trains
from jpotdce.radio.user.samples import History
from jpotdce.radio.user.search import FrameSearch

# Frames since pilots were last detected: up to the first it is locked, and to the second it coasts.
_LOCKED_FRAMES = 1.1
_COASTING_FRAMES = 3.5
# A clock whose time has a larger standard deviation than this is of no more use.
_USELESS_STD_SAMPLES = 6.0
# A new clock is on trial until it has predicted so many trains of pilots.
_CONFIRMING_TRAINS = 3
# It must also beat every other by this misfit, which is minus twice a log-likelihood.
_CLEAR_MISFIT = 12.0
# A trial lasts over a frame, so that it meets every train, and is given up in the end.
_LEAST_TRIAL_FRAMES = 1.4
_MOST_TRIAL_FRAMES = 20
# It also ends when no pilot has been detected for this long.
_SILENT_FRAMES = 1.6
# A base station that restarts whole pilots later still meets most predictions. So the search also
# runs while locked, for one frame in so many.
_AUDIT_FRAMES = 20
# Two clocks that differ by more samples than this do not follow the same frames.
_SAME_SAMPLES = 32
# A train is measured this long after its last pilot, so that a late one has arrived whole.
_WAIT_SAMPLES = 96


class _Follower:
    """A clock, and the pilots that it has been checked against."""

    def __init__(self, layout: FrameLayout, clock: Clock, now: int) -> None:
        self._layout, self._trains, self.clock = layout, pilot_trains(layout), clock
        self._until = clock.base_time(now)  # trains that ended before this have been looked for
        self.began, self.detected_at, self.snr = now, now, 0.0
        self.misfits: dict[int, float] = {}  # of the trains detected on trial, by their times
        self.on_trial = True

    def follow(self, history: History) -> None:
        """Measure each train of pilots that has ended since the last call."""
        frame, behind = self._layout.frame_samples, self._layout.waveform.length + _WAIT_SAMPLES
        until = self.clock.base_time(history.now)
        since, self._until = max(self._until, until - frame), until
        for start in range((since - behind) // frame * frame, until, frame):
            for train in self._trains:
                if since <= start + train[-1] + behind < until:
                    self._measure(history, start + train, train is self._trains[0])

    def _measure(self, history: History, starts: np.ndarray, searching: bool) -> None:
        """Update the clock from one train, if detected. `searching` says that it is Stage 1's."""
        if measured := look_for(history, self.clock, starts, self._layout):
            middle = (int(starts[0]) + int(starts[-1])) // 2
            innovation = self.clock.update(middle, measured.late_samples, measured.higher_turns)
            if self.on_trial:
                self.misfits[middle] = innovation + measured.misfit
            self.detected_at = self.clock.own_time(middle)[0]
            self.snr = measured.snr if searching or not self.snr else self.snr


class Lock:
    """Acquires and keeps the base station's clock. Call `update` at least twice a frame.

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
        """The SNR of one sample of the search pilots, when they were last detected."""
        return self._followed.snr if self._followed else 0.0

    def update(self, history: History) -> None:
        """Follow the clocks through the new samples, update `state`, and search if that is due."""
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
        """Yield the follower that is trusted, and those on trial."""
        yield from filter(None, (self._followed, *self._trials))

    def _is_followed(self, found: Clock) -> bool:
        """Say whether a clock that the search found has the frames of the locked one."""
        if not self._followed or self.state != "locked":
            return False
        frame = self._layout.frame_samples
        apart = self._followed.clock.base_time(found.own_time(found.at)[0]) - found.at
        return abs((apart + frame // 2) % frame - frame // 2) <= _SAME_SAMPLES

    def _judge_trials(self) -> None:
        """Adopt the clock on trial that clearly fits best, or end a trial that has failed.

        Clocks that are whole subcarriers apart differ in their bands and in their rates.
        """
        if not self._trials:
            return
        frame, misfits = self._layout.frame_samples, [each.misfits for each in self._trials]
        # A clock that missed a train does as badly there as the worst of those that detected it.
        worst = {at: max(each.get(at, 0) for each in misfits) for some in misfits for at in some}
        costs = [sum((worst | each).values()) for each in misfits]
        best, age = self._trials[int(np.argmin(costs))], self._now - self._trials[0].began
        clear = sum(cost < min(costs) + _CLEAR_MISFIT for cost in costs) == 1
        if clear and len(best.misfits) >= _CONFIRMING_TRAINS and age >= _LEAST_TRIAL_FRAMES * frame:
            self._followed, self._trials, best.on_trial = best, [], False
            self._audit_at = self._now + _AUDIT_FRAMES * frame
        elif (
            self._now - best.detected_at > _SILENT_FRAMES * frame
            or age > _MOST_TRIAL_FRAMES * frame
        ):
            self._trials = []

    def _judge_state(self) -> None:
        """Set `state` by the time since the last pilots, and by the clock's uncertainty."""
        if not (followed := self._followed):
            return
        silent_frames = (self._now - followed.detected_at) / self._layout.frame_samples
        if silent_frames <= _LOCKED_FRAMES:
            self.state = "locked"
        elif followed.clock.time_std(followed.clock.base_time(self._now)) > _USELESS_STD_SAMPLES:
            self.state, self._followed = "lost", None
        else:
            self.state = "coasting" if silent_frames <= _COASTING_FRAMES else "lost"
