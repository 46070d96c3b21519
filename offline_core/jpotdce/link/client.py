"""The flowgraph's end of the link: a thread that shares frames out among the workers."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jpotdce.link.endpoints import ClientKeys
from jpotdce.link.ledger import Ledger
from jpotdce.link.own_worker import OwnWorker
from jpotdce.link.pool import Peer, WorkerPool
from jpotdce.link.tracking import LinkTracker
from jpotdce.link.views import dropped_record
from jpotdce.link.wire import Message
from jpotdce.results.record import STATUSES
from jpotdce.tracking.scan import Scan

_PATIENCE_S = 2.0
_LONGEST_HOLD_S = 0.1
_MAX_BACKLOG = 64
_MAX_TRIES = 3
# Requests of each stage that a slow worker may owe. They are counted apart: a Stage 1 that is held
# back is only done later, by a Stage 2 that is behind already.
_DEPTH = 2

_log = logging.getLogger("jpotdce")


@dataclass(frozen=True)
class LinkSettings:
    endpoints: list[str]
    start_worker: bool
    scheme: str
    seed: int
    lockstep: bool
    keys: ClientKeys
    designer: str = ""
    tracking: bool = False


class Client:
    """In real time a frame that no worker can take is dropped. In lockstep it waits for one.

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
            settings.endpoints, settings.keys, settings.scheme, patience_s, settings.designer
        )
        self.own_worker = OwnWorker(settings.endpoints[0]) if settings.start_worker else None
        self._tracker = LinkTracker() if settings.tracking else None
        self._inbox: deque[Message] = deque()
        self._backlog: deque[Message] = deque()
        self._held: Message | None = None
        self._first_stages: deque[tuple[int, Peer]] = deque(maxlen=4)
        self._warnings: deque[str] = deque(maxlen=len(settings.endpoints))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="jpotdce link", daemon=True)
        self._thread.start()

    def submit(self, observation: Message) -> None:
        """Hand over one stage of a frame. Safe from any thread, and returns at once."""
        asked = {"seed": self._settings.seed, "submitted": time.monotonic(), "tries": 0}
        if observation.fields["stage"] == 1:
            asked["brief"] = True
        self._inbox.append(observation.adding(None, **self._pool.method, **asked))
        self._pool.bell.ring()

    def close(self) -> None:
        """Frames that still wait for a worker are reported as dropped."""
        self._stopping.set()
        self._pool.bell.ring()
        self._thread.join()
        if self.own_worker:
            self.own_worker.stop()

    def _run(self) -> None:
        while not self._stopping.is_set():
            for request, reply in self._pool.poll(50):
                self._settle(request, reply)
            while self._inbox:
                self._admit(self._inbox.popleft())
                self._dispatch()
            self._dispatch()
            self._watch_workers()
        while self._inbox:
            self._admit(self._inbox.popleft())
        self._release_held()
        owed = [request for peer in self._pool.peers for request, _ in peer.owed.values()]
        for request in (*owed, *self._backlog):
            self._give_up(request, "stopped")
        self._pool.close()

    def _admit(self, request: Message) -> None:
        """In real time Stage 2 waits for the next Stage 1 to end, which has the deadline."""
        fields = request.fields
        if fields["stage"] == 2:
            self._release_held()
            self.ledger.open(fields["frame"], fields.get("deadline_ms"))
            request = request.adding(loop=self.ledger.health())
        if fields.get("fault"):
            self._give_up(request, fields["fault"])
        elif len(self._backlog) >= _MAX_BACKLOG:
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
        if self._held and time.monotonic() > self._held.fields["submitted"] + _LONGEST_HOLD_S:
            self._release_held()
        while self._backlog:
            request = self._backlog[0]
            frame, stage = request.fields["frame"], request.fields["stage"]
            if self._tracker:
                # In lockstep a prior waits for all earlier frames, so that a seed fixes it.
                if self._settings.lockstep and self.ledger.awaits_one_before(frame):
                    return
                request = self._tracker.with_prior(request)
            # The worker that did a frame's Stage 1 need not repeat it for Stage 2.
            favourite = dict(self._first_stages).get(frame)
            # In lockstep a queue saves no frame, and lets the stream run far ahead of its results.
            slack = stage == 2 and not self._settings.lockstep
            peer = self._pool.send(request, _DEPTH, favourite, slack)
            if peer is None and self._settings.lockstep:
                return
            self._backlog.popleft()
            if peer is None:
                self._give_up(request, self._why_nobody())
            elif stage == 1:
                self._first_stages.append((frame, peer))

    def _why_nobody(self) -> str:
        if self._pool.ready:
            return "workers busy"
        refusals = [peer.refusal for peer in self._pool.peers]
        return f"no worker: {refusals[0]}" if all(refusals) else "no worker"

    def _settle(self, request: Message, reply: Message | None) -> None:
        fields = request.fields
        if reply is None:
            if self._settings.lockstep and fields["tries"] + 1 < _MAX_TRIES:
                self._backlog.appendleft(request.adding(tries=fields["tries"] + 1))
            else:
                self._give_up(request, "worker lost")
        elif not _answers(reply, fields):
            reason = f"worker error: {reply.fields.get('message', 'its reply makes no sense')}"
            self._warn(reason)
            self._give_up(request, reason)
        elif fields["stage"] == 1:
            self._end_first_stage(fields["frame"], reply.arrays["designed"])
            self.ledger.turnaround_ms = 1e3 * (time.monotonic() - fields["submitted"])
        else:
            self._report(request, reply)

    def _give_up(self, request: Message, reason: str) -> None:
        if request.fields["stage"] == 1:
            self._end_first_stage(request.fields["frame"], None)
        else:
            self._report(request, Message("result", {"record": dropped_record(request, reason)}))

    def _end_first_stage(self, frame: int, designed: np.ndarray | None) -> None:
        self._on_pilots(frame, designed)
        if self._held and self._held.fields["frame"] < frame:
            self._release_held()

    def _report(self, request: Message, result: Message) -> None:
        # With the request in it, a result is all that a recorder needs.
        result = Message("result", request.fields | result.fields, request.arrays | result.arrays)
        for settled in self.ledger.close(request.fields["frame"], result):
            if self._tracker:
                settled = self._tracker.with_tracks(settled)
            self._on_result(settled.adding(loop=self.ledger.health()))

    def _watch_workers(self) -> None:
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
        if "prior_frame" in asked:
            Scan.from_parts(fields["scan"], reply.arrays)
    except (KeyError, TypeError, ValueError):
        return False
    return ours and all(map(math.isfinite, angles))
