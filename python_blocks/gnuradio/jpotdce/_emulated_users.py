"""The emulator's side of users with their own radios: what they receive, and when they send."""

from collections import deque
from collections.abc import Iterator

from jpotdce import FrameLayout
from jpotdce.emulator.listeners import Listeners
from jpotdce.emulator.space import RINGING_SAMPLES
from jpotdce.emulator.stream import NEVER
from jpotdce.link.wire import Message

# A user's station reports every half frame, and has by then sent all that begins within 0.7 of one.
_SETTLED_FRAMES = 0.6
# A burst rings before its start, and is known only from then on. So users hear this much later.
_LAG_SAMPLES = 3 * RINGING_SAMPLES
# Status reports that may wait for their bursts: 32 frames' worth, at two a frame.
_KEPT_REPORTS = 64


class EmulatedUsers:
    """Makes the `air` messages for the users' radios, and counts their bursts for lockstep."""

    def __init__(self, listeners: Listeners, layout: FrameLayout) -> None:
        self._listeners, self._layout, self._told = listeners, layout, 0
        self.clocks = listeners.clocks
        self._bursts = dict.fromkeys(self.clocks, 0)
        self._reports = {user: deque[tuple[int, int]](maxlen=_KEPT_REPORTS) for user in self.clocks}
        self._settled = dict.fromkeys(self.clocks, NEVER)

    def news(self, now: int) -> Iterator[Message]:
        """Yield the `air` port's messages: what has arrived, and how far each clock has come."""
        arrivals = self._listeners.arrivals
        for user, first, samples, slot in arrivals:
            fields = self._about(user) | {"first": first, "slot": slot}
            yield Message("arrival", fields, {"samples": samples})
        arrivals.clear()
        if now > self._told:
            self._told = now
            for user, clock in self.clocks.items():
                until = int(clock.own(now - _LAG_SAMPLES))
                yield Message("clock", self._about(user) | {"until": until})

    def _about(self, user: int) -> dict:
        """Return the fields that every message to this user's radio carries."""
        fields = {"user": user, "noise": float(self._listeners.noise)}
        if clock := self.clocks.get(user):
            fields["began"] = max(int(clock.own(0)), 0)
            fields["sample_rate_hz"] = self._layout.sample_rate_hz
        return fields

    def note_burst(self, user: int) -> None:
        self._bursts[user] += 1

    def note_status(self, user: int, time_s: float, bursts: int) -> None:
        """Note that by `time_s` on its own clock, a user's station had sent so many bursts."""
        if clock := self.clocks.get(user):
            time = float(clock.true(time_s * self._layout.sample_rate_hz))
            until = round(time + _SETTLED_FRAMES * self._layout.frame_samples) + _LAG_SAMPLES
            self._reports[user].append((until, bursts))

    def settled_until(self, user: int) -> int:
        """Return how far a lockstep clock may run, with all of this user's bursts in hand.

        A user that has never reported is not waited for.
        """
        reports = self._reports[user]
        while reports and reports[0][1] <= self._bursts[user]:
            self._settled[user] = reports.popleft()[0]
        return self._settled[user]
