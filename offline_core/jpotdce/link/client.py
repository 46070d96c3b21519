"""The flowgraph's end of the link: a thread that shares frames out among the workers."""

import logging
import math
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jpotdce.link.endpoints import ClientKeys
from jpotdce.link.ledger import Ledger
from jpotdce.link.messages import band_of
from jpotdce.link.own_worker import OwnWorker
from jpotdce.link.pool import Peer, WorkerPool
from jpotdce.link.tracking import LinkTracker
from jpotdce.link.views import dropped_record
from jpotdce.link.wire import Message
from jpotdce.results.record import STATUSES
from jpotdce.tracking.limits import Limits

# In real time, a worker that owes a reply for this long is taken for frozen.
_PATIENCE_S = 2.0
# Stage 2 and the tracker wait for the next Stage 1 no longer than this, in case none comes.
_LONGEST_HOLD_S = 0.1
# Requests that may wait for a worker. Further ones are dropped, so that memory stays bounded.
_MAX_BACKLOG = 64
# In lockstep a request is sent so many times at most, since it may be what kills the workers.
_MAX_TRIES = 3
# The thread wakes at least this often, to greet and revive workers and release held requests.
_POLL_MS = 50
# Frames of which it is remembered who began them: more than can wait in the backlog.
_KEPT_FRAMES = 2 * _MAX_BACKLOG
# The first frame shows what our own worker must compile. If none comes so soon, it is narrowband.
_FIRST_FRAME_S = 0.5
# With frames closer than this, tracking at just any moment would make Stage 1 late.
_FAST_INTERVAL_S = 0.015

_log = logging.getLogger("jpotdce")


@dataclass(frozen=True)
class LinkSettings:
    """Which workers a client uses, and what it asks of them.

    Attributes:
        endpoints, keys: the workers' addresses, and the keys for those that ask for some.
        start_worker: whether to start a worker of its own at the first endpoint.
        scheme, designer, seed: as in `Scheme`. An empty designer is the scheme's own.
        lockstep: whether frames wait for a worker, as in a simulation, or are skipped.
        tracking: whether to track the results, and send a prior with each request.
    """

    endpoints: list[str]
    start_worker: bool
    scheme: str
    seed: int
    lockstep: bool
    keys: ClientKeys
    designer: str = ""
    tracking: bool = False
    band: str | None = None  # of the frames to come, if that is known before the first
    limits: Limits | None = None  # the tracker's


class Client:
    """Sends each frame's two stages to workers, and hands back designed pilots and results.

    In lockstep a frame waits for a worker. In real time it is taken whole, or else skipped. That is
    decided as its Stage 1 comes, so a worker that has fallen behind next gets the newest frame, and
    spends nothing on frames that it cannot finish.

    Both callbacks run on the client's thread: `on_pilots(frame, pilots or None)` at most once for
    each Stage 1, and `on_result(message)` exactly once for each Stage 2, in order.
    """

    def __init__(
        self,
        settings: LinkSettings,
        on_pilots: Callable[[int, np.ndarray | None], None],
        on_result: Callable[[Message], None],
    ) -> None:
        self._settings, self._on_pilots, self._on_result = settings, on_pilots, on_result
        self.ledger, self.ready = Ledger(), threading.Event()
        patience_s = math.inf if settings.lockstep else _PATIENCE_S
        self._pool = WorkerPool(
            settings.endpoints,
            settings.keys,
            settings.scheme,
            patience_s,
            settings.designer,
            settings.band,
        )
        self.own_worker = None
        if settings.start_worker:  # first, so that it compiles while the tracker does
            self.own_worker = OwnWorker(settings.endpoints[0], settings.band)
        self._tracker = LinkTracker(settings.limits or {}) if settings.tracking else None
        self._kept_tracker, self._tracking = self._tracker, settings.tracking
        self._inbox: deque[Message] = deque()
        self._backlog: deque[Message] = deque()
        self._unreported: deque[Message] = deque()
        self._tracked_at = 0.0
        self._held: Message | None = None
        # Who has each frame's Stage 1, or None if the frame is being skipped.
        self._begun_by: OrderedDict[int, Peer | None] = OrderedDict()
        self._warnings: deque[str] = deque(maxlen=len(settings.endpoints))
        self._stopping, self._submitted = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="jpotdce link", daemon=True)
        self._thread.start()

    def submit(self, observation: Message, described: bool = True) -> None:
        """Hand over one stage of a frame. Safe from any thread, and returns at once.

        Unless `described`, its result need not have the maps and the radar channel.
        """
        asked = {"seed": self._settings.seed, "submitted": time.monotonic(), "tries": 0}
        if observation.fields["stage"] == 1 or not described:
            asked["brief"] = True
        self._inbox.append(observation.adding(None, **self._pool.method, **asked))
        self._submitted.set()
        self._pool.bell.ring()

    def set_tracking(self, tracking: bool) -> None:
        """Turn tracking on or off, from any thread. To the tracker, the time off is a gap."""
        if tracking and not self._kept_tracker:
            self._kept_tracker = LinkTracker(self._settings.limits or {})
        self._tracking = tracking

    def close(self) -> None:
        """Stop the thread and our own worker. Frames that still wait are reported as dropped."""
        self._stopping.set()
        self._submitted.set()
        self._pool.bell.ring()
        self._thread.join()
        if self.own_worker:
            self.own_worker.stop()

    def _run(self) -> None:
        """Take replies, admit requests and dispatch them until `close`; then drop what is left."""
        if self.own_worker and not self._pool.band:
            self._submitted.wait(_FIRST_FRAME_S)
            self._pool.band = next(filter(None, map(band_of, self._inbox.copy())), "narrowband")
        while not self._stopping.is_set():
            for request, reply in self._pool.poll(_POLL_MS):
                self._settle(request, reply)
            self._tracker, began = self._kept_tracker if self._tracking else None, False
            while self._inbox:
                began |= self._inbox[0].fields["stage"] == 1
                self._admit(self._inbox.popleft())
                self._dispatch()
            self._dispatch()
            if began or time.monotonic() > self._tracked_at + _LONGEST_HOLD_S:
                self._use_the_wait()
            self._watch_workers()
        while self._inbox:
            self._admit(self._inbox.popleft())
        self._release_held()
        owed = [request for peer in self._pool.peers for request, _ in peer.owed.values()]
        for request in (*owed, *self._backlog):
            self._give_up(request, "stopped")
        self._report_all()
        self._pool.close()

    def _admit(self, request: Message) -> None:
        """Queue a new request, or drop it if its frame is faulty, skipped or finds no room.

        In real time Stage 2 is held until the next Stage 1 has ended, since that has the deadline.
        """
        fields = request.fields
        self._pool.band = band_of(request) or self._pool.band
        skipped = fields["stage"] == 2 and self._begun_by.get(fields["frame"], True) is None
        if fields["stage"] == 2:
            self._release_held()
            self.ledger.open(fields["frame"], fields.get("deadline_ms"))
            request = request.adding(loop=self.ledger.health())
        if fields.get("fault"):
            self._give_up(request, fields["fault"])
        elif skipped or len(self._backlog) >= _MAX_BACKLOG:
            self._give_up(request, "workers busy")
        elif fields["stage"] == 2 and not self._settings.lockstep:
            self._held = request
        else:
            self._backlog.append(request)

    def _release_held(self) -> None:
        if self._held:
            self._backlog.append(self._held)
            self._held = None

    def _dispatch(self) -> None:
        """Send the backlog to workers, in order. In real time, drop what nobody can take."""
        if self._held and time.monotonic() > self._held.fields["submitted"] + _LONGEST_HOLD_S:
            self._release_held()
        lockstep = self._settings.lockstep
        while self._backlog:
            request = self._backlog[0]
            frame, stage = request.fields["frame"], request.fields["stage"]
            # In lockstep a prior waits for all earlier frames, so that a seed fixes it.
            if lockstep and self._tracker and self.ledger.awaits_one_before(frame):
                return
            # The worker that did a frame's Stage 1 need not repeat it for Stage 2.
            favourite = self._begun_by.get(frame) if stage == 2 else None
            # In lockstep a queue saves no frame, and lets the stream run far ahead of its results.
            takers = self._pool.with_room(stage) if lockstep else self._takers(request, favourite)
            if takers and self._tracker:
                request = self._tracker.with_prior(request)
            peer = self._pool.send(request, takers, favourite)
            if peer is None and lockstep:
                return
            self._backlog.popleft()
            if stage == 1 and self._pool.ready:
                self._begun_by[frame] = peer
                if len(self._begun_by) > _KEPT_FRAMES:
                    self._begun_by.popitem(last=False)
            if peer is None:
                self._give_up(request, self._why_nobody())

    def _takers(self, request: Message, begun_by: Peer | None) -> list[Peer]:
        """Return the workers that may have a request in real time. Who began a frame ends it."""
        ready = self._pool.ready
        if begun_by in ready:
            return [begun_by]
        promised_to = self._begun_by.get(self._held.fields["frame"]) if self._held else None
        times_s = self.ledger.interval_s, (request.fields.get("deadline_ms") or math.inf) / 1e3
        return [peer for peer in ready if peer.has_time(peer is promised_to, *times_s)]

    def _why_nobody(self) -> str:
        """Return a dropped record's reason for why no worker took its request."""
        if self._pool.ready:
            return "workers busy"
        refusals = [peer.refusal for peer in self._pool.peers]
        return f"no worker: {refusals[0]}" if all(refusals) else "no worker"

    def _settle(self, request: Message, reply: Message | None) -> None:
        """Act on a request's reply. None means that its worker was lost."""
        fields = request.fields
        if reply is None:
            if self._settings.lockstep and fields["tries"] + 1 < _MAX_TRIES:
                self._backlog.appendleft(request.adding(tries=fields["tries"] + 1))
            else:
                self._give_up(request, "worker lost")
        elif not (_answers(reply, fields) and self._can_track(request, reply)):
            reason = f"worker error: {reply.fields.get('message', 'its reply makes no sense')}"
            self._warn(reason)
            self._give_up(request, reason)
        elif fields["stage"] == 1:
            self._end_first_stage(fields["frame"], reply.arrays["designed"])
            self.ledger.turnaround_ms = 1e3 * (time.monotonic() - fields["submitted"])
        else:
            self._report(request, reply)

    def _can_track(self, request: Message, reply: Message) -> bool:
        """Give a reply's scan to the tracker. Return False if one was due and is not whole.

        A request that left before tracking was turned on brings no scan back.
        """
        has_scan = reply.fields["stage"] == 2 and "prior_frame" in request.fields
        return not (self._tracker and has_scan) or self._tracker.keep_scan(reply)

    def _give_up(self, request: Message, reason: str) -> None:
        """End a request with no answer: Stage 1 with no pilots, and Stage 2 as a dropped frame."""
        if request.fields["stage"] == 1:
            self._end_first_stage(request.fields["frame"], None)
        else:
            self._report(request, Message("result", {"record": dropped_record(request, reason)}))

    def _end_first_stage(self, frame: int, designed: np.ndarray | None) -> None:
        self._on_pilots(frame, designed)
        if self._held and self._held.fields["frame"] < frame:
            self._release_held()

    def _report(self, request: Message, result: Message) -> None:
        """Queue a frame's result, and hand it on now unless a fast loop's tracker must wait."""
        # With the request in it, a result is all that a recorder needs.
        result = Message("result", request.fields | result.fields, request.arrays | result.arrays)
        self._unreported.append(result)
        if not (self._tracker and self._is_fast):
            self._report_all()

    @property
    def _is_fast(self) -> bool:
        return not self._settings.lockstep and 0 < self.ledger.interval_s < _FAST_INTERVAL_S

    def _report_all(self) -> None:
        """Track and hand on the results that have come, as far as they are in order."""
        while self._unreported:
            result = self._unreported.popleft()
            for settled in self.ledger.close(result.fields["frame"], result):
                if self._tracker:
                    settled = self._tracker.with_tracks(settled)
                if settled.fields["record"]["status"] != "dropped":
                    self.ledger.latency_ms = 1e3 * (time.monotonic() - settled.fields["submitted"])
                self._on_result(settled.adding(loop=self.ledger.health()))

    def _use_the_wait(self) -> None:
        """Track the queued results, and predict the next frame.

        A fast loop's core is free only while a worker has Stage 1, so this is called then.
        """
        self._tracked_at = time.monotonic()
        self._report_all()
        if self._tracker and self._is_fast:
            self._tracker.prepare()

    def _watch_workers(self) -> None:
        """Restart our own worker if it died, log any refusals, and set or clear `ready`."""
        if self.own_worker and self.own_worker.revive():
            self._warn("the worker ended; starting another")
        for peer in self._pool.peers:
            if peer.refusal:
                self._warn(f"the worker at {peer.endpoint} cannot be used: {peer.refusal}")
        if bool(self._pool.ready) != self.ready.is_set():
            (self.ready.set if self._pool.ready else self.ready.clear)()

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)
            _log.warning("jpotdce: %s", text)


def _answers(reply: Message, asked: dict) -> bool:
    """Say whether a reply is a well-formed result for the frame and stage that were asked."""
    fields = reply.fields
    if reply.kind != "result" or any(fields.get(key) != asked[key] for key in ("frame", "stage")):
        return False
    if asked["stage"] == 1:
        return "designed" in reply.arrays
    try:
        angles = [float(target["angle_deg"]) for target in fields["record"]["targets"]]
        ours = (
            fields["record"]["frame"] == asked["frame"] and fields["record"]["status"] in STATUSES
        )
    except (KeyError, TypeError, ValueError):
        return False
    return ours and all(map(math.isfinite, angles))
