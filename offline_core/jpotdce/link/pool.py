"""A client's sockets to its workers: who is ready, and which requests each still owes."""

import itertools
import statistics
import time
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import zmq

from jpotdce.checks import InputError
from jpotdce.link.endpoints import ClientKeys
from jpotdce.link.line import HUNG_UP, Line
from jpotdce.link.sockets import Bell, receive_parts, send_parts
from jpotdce.link.wire import Message, decode, encode

# A worker that is not ready is greeted this often, so that it is used soon after it comes up.
_HELLO_INTERVAL_S = 0.25
_HELLO = "hello"
# So many handshakes in a row must be cut off before a key is blamed.
_HANG_UPS = 3
# Requests of each stage that a worker may owe while nothing is known of its speed.
_MOST_OWED = 2
# A frame is begun if its Stage 2 would wait no longer than this. That delays results for a moment
# after a hard frame, where no queue would skip the next.
_LONGEST_WAIT_S = 0.1
# Nor may it wait behind more requests than this, which is fewer than a worker's queue holds.
_MOST_QUEUED = 12
# A worker's speed is the median over so many requests of a stage.
_TIMED_REQUESTS = 9


@dataclass(eq=False)
class Pace:
    """How long a worker takes over one stage, not counting the wait behind others of that stage."""

    finished_at: float = 0.0
    durations_s: deque[float] = field(default_factory=lambda: deque(maxlen=_TIMED_REQUESTS))

    def note(self, sent_at: float) -> None:
        """Record the duration of a request that has just been answered."""
        began, self.finished_at = max(sent_at, self.finished_at), time.monotonic()
        self.durations_s.append(self.finished_at - began)

    @property
    def usual_s(self) -> float:
        return statistics.median(self.durations_s or [0.0])


@dataclass(eq=False)
class Peer:
    """What a client knows of one worker.

    Attributes:
        refusal: why it cannot be used, if it has said so.
        last_turn: the number of the last request with which it began a frame.
        hang_ups: how many handshakes in a row it has cut off.
        owed: its unanswered requests by id, each with the time at which it was sent.
        paces: its speed, by stage.
    """

    endpoint: str
    line: Line | None = None  # None for a moment after one has ended
    greeting: dict | None = None  # None until it has answered a hello: it is not ready
    refusal: str = ""
    greeted_at: float = -_HELLO_INTERVAL_S
    last_turn: int = 0
    hang_ups: int = 0
    owed: dict[str, tuple[Message, float]] = field(default_factory=dict)
    paces: dict[int, Pace] = field(default_factory=lambda: {1: Pace(), 2: Pace()})

    def owing(self, stage: int | None) -> int:
        """Return how many requests of this stage it has yet to answer."""
        return sum(request.fields.get("stage") == stage for request, _ in self.owed.values())

    def has_time(self, promised: int, interval_s: float, deadline_s: float) -> bool:
        """Say whether it can take one more frame, whole.

        Args:
            promised: how many Stage 2 requests are kept for it, beside those that it owes.
            interval_s: between frames, and so about how soon the new frame's Stage 2 follows.
            deadline_s: of Stage 1.
        """
        firsts, seconds = self.owing(1), self.owing(2)
        first_s, second_s = self.paces[1].usual_s, self.paces[2].usual_s
        if firsts >= _MOST_OWED or seconds + promised > (_MOST_QUEUED if second_s else _MOST_OWED):
            return False
        if seconds and first_s > deadline_s:  # a Stage 2 beside it may be what makes it late
            return False
        return firsts * first_s + (seconds + promised) * second_s <= interval_s + _LONGEST_WAIT_S

    def settle(self, identifier: str) -> Message:
        """Return the request that has been answered, and note how long it took."""
        request, sent_at = self.owed.pop(identifier)
        if pace := self.paces.get(request.fields.get("stage", 0)):
            pace.note(sent_at)
        return request


class WorkerPool:
    """Connects to workers, greets them, and matches their replies to requests.

    It never blocks, except in `poll` for as long as it is told. It is for one thread at a time.
    """

    def __init__(
        self,
        endpoints: list[str],
        keys: ClientKeys,
        scheme: str,
        patience_s: float,
        designer: str = "",
        band: str | None = None,
    ) -> None:
        """A worker that owes a reply for longer than `patience_s` is taken for frozen.

        `band` is "narrowband" or "wideband", and may be set later. A worker is not ready until it
        has compiled what such frames need.
        """
        self.context, self.poller = zmq.Context(), zmq.Poller()
        self.bell = Bell(self.poller)  # any thread may ring it, to end a `poll` early
        self.method = {"scheme": scheme} | ({"designer": designer} if designer else {})
        self._patience_s, self.band = patience_s, band
        # Unique to this pool, so that no reply to an earlier run can pass for one to this.
        self._prefix, self._turns = uuid.uuid4().hex[:12], itertools.count(1)
        self._keys, self.peers = keys, [Peer(endpoint) for endpoint in endpoints]
        for peer in self.peers:
            try:
                self._open(peer)
            except zmq.ZMQError as error:
                self.close()
                raise InputError(f"cannot connect to {peer.endpoint}: {error}") from None

    def _open(self, peer: Peer) -> None:
        peer.line = line = Line(self.context, peer.endpoint, self._keys)
        for socket in (line.socket, *line.monitors):
            self.poller.register(socket, zmq.POLLIN)

    @property
    def ready(self) -> list[Peer]:
        return list(filter(self._is_warm, self.peers))

    def _is_warm(self, peer: Peer) -> bool:
        """Say whether a worker has answered a hello, and has compiled what our band needs.

        A worker of an earlier release does not name its bands, and is taken to be ready.
        """
        if peer.greeting is None:
            return False
        bands = peer.greeting.get("bands")
        return self.band is None or not isinstance(bands, list) or self.band in bands

    def with_room(self, stage: int) -> list[Peer]:
        """Return the ready workers that owe fewer than `_MOST_OWED` requests of this stage."""
        return [peer for peer in self.ready if peer.owing(stage) < _MOST_OWED]

    def send(
        self, request: Message, takers: Sequence[Peer], favourite: Peer | None = None
    ) -> Peer | None:
        """Give a request to the idlest of these workers, and return it; or None if that fails."""
        if not takers:
            return None
        peer = min(takers, key=lambda peer: (len(peer.owed), peer is not favourite, peer.last_turn))
        turn = next(self._turns)
        if favourite is None:  # new frames go round; a second stage is no turn of its own
            peer.last_turn = turn
        identifier = f"{self._prefix}-{turn}"
        if not _sent(peer, encode(request.adding(id=identifier))):
            return None
        peer.owed[identifier] = request, time.monotonic()
        return peer

    def poll(self, timeout_ms: int) -> Iterator[tuple[Message, Message | None]]:
        """Yield requests with their replies, or with None if their worker is gone."""
        readable = dict(self.poller.poll(timeout_ms))
        if self.bell.key in readable:
            self.bell.silence()
        now = time.monotonic()
        for peer in self.peers:
            if line := peer.line:
                if line.socket in readable:
                    yield from self._receive(peer, line)
                endings = [line.ending(monitor) for monitor in line.monitors if monitor in readable]
                if endings or any(now > sent + self._patience_s for _, sent in peer.owed.values()):
                    yield from self._lose(peer, line, max(endings, default=""))
            if not self._is_warm(peer) and now > peer.greeted_at + _HELLO_INTERVAL_S:
                if peer.line is None:
                    self._open(peer)
                hello = {"id": _HELLO, **self.method} | ({"band": self.band} if self.band else {})
                if _sent(peer, encode(Message("hello", hello))):
                    peer.greeted_at = now

    def _lose(self, peer: Peer, line: Line, refusal: str) -> Iterator[tuple[Message, None]]:
        """Close a worker's line, and yield the requests that it owed. `poll` opens a new line.

        ZMQ's own reconnection will not do: a host that vanished leaves connections that never end.
        """
        for socket in (line.socket, *line.monitors):
            self.poller.unregister(socket)
        line.close()
        peer.hang_ups = peer.hang_ups + 1 if refusal == HUNG_UP else 0
        if refusal and (refusal != HUNG_UP or (peer.hang_ups >= _HANG_UPS and not peer.refusal)):
            peer.refusal = refusal
        lost, peer.owed, peer.greeting = peer.owed, {}, None
        peer.line, peer.greeted_at = None, time.monotonic()
        yield from ((request, None) for request, _ in lost.values())

    def _receive(self, peer: Peer, line: Line) -> Iterator[tuple[Message, Message]]:
        """Read one message: yield it if it answers a request, or note a greeting or a refusal."""
        try:
            reply = decode(receive_parts(line.socket))
        except zmq.Again:
            return
        except InputError as error:
            peer.refusal = str(error)
            return
        identifier = str(reply.fields.get("id"))
        if identifier in peer.owed:  # a stale or repeated reply is not
            yield peer.settle(identifier), reply
        elif reply.kind == "ready":
            peer.greeting, peer.refusal = reply.fields, ""
        elif identifier == _HELLO:
            peer.refusal = str(reply.fields.get("message"))

    def close(self) -> None:
        self.context.destroy(linger=0)
        self.bell.close()


def _sent(peer: Peer, parts: list[bytes]) -> bool:
    """Try to send a message without waiting, and say whether that worked."""
    if peer.line is None:
        return False
    try:
        send_parts(peer.line.socket, parts)
    except zmq.Again:
        return False
    return True
