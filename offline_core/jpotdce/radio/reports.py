"""What a radio's reports say about the bursts that it was handed."""

from collections import defaultdict, deque

# Of each kind, for each channel. A late burst brings a report for every one of its packets.
_KEPT_REPORTS = 4096


class BurstReports:
    """Keeps a radio's acknowledgements and errors, by their times in samples.

    A burst went out if every channel acknowledged it, and none complained while it lasted.
    """

    def __init__(self) -> None:
        self._acknowledged: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=_KEPT_REPORTS))
        self._errors: deque[int] = deque(maxlen=_KEPT_REPORTS)
        self._latest: dict[int, int] = {}

    def note(self, time: int, sent: bool, channel: int) -> None:
        """Record that a channel finished a burst at this time or, if not `sent`, failed."""
        self._latest[channel] = time
        (self._acknowledged[channel] if sent else self._errors).append(time)

    def forget_before(self, time: int) -> None:
        for times in (self._errors, *self._acknowledged.values()):
            while times and times[0] < time:
                times.popleft()

    def went_out(self, start: int, until: int, bursts: int) -> bool | None:
        """Say whether so many bursts went out between two times; None while it cannot be known.

        A radio that has reported nothing at all is taken not to report.
        """
        if any(start <= time <= until for time in self._errors):
            return False
        waiting = [
            latest
            for channel, latest in self._latest.items()
            if sum(start <= time <= until for time in self._acknowledged[channel]) < bursts
        ]
        if not waiting:
            return True
        return False if max(waiting) > until else None
