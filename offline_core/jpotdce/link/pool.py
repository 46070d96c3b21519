"""A client's sockets to its workers: who is ready, and which requests each still owes."""

import itertools
import time
import uuid
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import zmq

from jpotdce.checks import InputError
from jpotdce.link.endpoints import ClientKeys
from jpotdce.link.line import HUNG_UP, Line
from jpotdce.link.sockets import Bell, receive_parts, send_parts
from jpotdce.link.wire import Message, decode, encode

_HELLO_INTERVAL_S = 0.25
_HELLO = "hello"
# So many handshakes in a row must be cut off before a key is blamed.
_HANG_UPS = 3
# A quick worker may owe as many more requests as it clears in this time, up to this many. That
# delays results for a moment after a hard frame, where a short queue would drop the next ones.
_SLACK_S, _MOST_SLACK = 0.1, 12


@dataclass(eq=False)
class Peer:
    endpoint: str
    line: Line | None = None  # None for a moment after one has ended
    greeting: dict | None = None  # None until it has answered a hello: it is not ready
    refusal: str = ""
    greeted_at: float = -_HELLO_INTERVAL_S
    last_turn: int = 0
    hang_ups: int = 0
    owed: dict[str, tuple[Message, float]] = field(default_factory=dict)
    finished_at: float = 0.0  # its last Stage 2
    durations_s: deque[float] = field(default_factory=lambda: deque(maxlen=16))

    @property
    def slack(self) -> int:
        spent_s = sum(self.durations_s)
        return min(int(_SLACK_S * len(self.durations_s) / spent_s), _MOST_SLACK) if spent_s else 0

    def owing(self, stage: int | None) -> int:
        return sum(request.fields.get("stage") == stage for request, _ in self.owed.values())

    def settle(self, identifier: str) -> Message:
        """Return the request that has been answered, and note how long a Stage 2 took."""
        request, sent = self.owed.pop(identifier)
        if request.fields.get("stage") == 2:
            began, self.finished_at = max(sent, self.finished_at), time.monotonic()
            self.durations_s.append(self.finished_at - began)
        return request


class WorkerPool:
    """Never blocks, except in `poll` for as long as it is told. For one thread at a time."""

    def __init__(
        self,
        endpoints: list[str],
        keys: ClientKeys,
        scheme: str,
        patience_s: float,
        designer: str = "",
    ) -> None:
        """A worker that owes a reply for longer than `patience_s` is taken for frozen."""
        self.context, self.poller = zmq.Context(), zmq.Poller()
        self.bell = Bell(self.poller)  # any thread may ring it, to end a `poll` early
        self.method = {"scheme": scheme} | ({"designer": designer} if designer else {})
        self._hello = encode(Message("hello", {"id": _HELLO, **self.method}))
        self._patience_s = patience_s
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
        for socket in (line.socket, *line.ears):
            self.poller.register(socket, zmq.POLLIN)

    @property
    def ready(self) -> list[Peer]:
        return [peer for peer in self.peers if peer.greeting is not None]

    def send(
        self, request: Message, depth: int, favourite: Peer | None = None, slack: bool = False
    ) -> Peer | None:
        """Give a request to the idlest worker that owes fewer than `depth` of the same stage.

        With `slack`, a quick worker may owe more.
        """
        stage = request.fields.get("stage")
        free = [peer for peer in self.ready if peer.owing(stage) < depth + slack * peer.slack]
        if not free:
            return None
        peer = min(free, key=lambda peer: (len(peer.owed), peer is not favourite, peer.last_turn))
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
                endings = [line.ending(ear) for ear in line.ears if ear in readable]
                if endings or any(now > sent + self._patience_s for _, sent in peer.owed.values()):
                    yield from self._lose(peer, line, max(endings, default=""))
            if peer.greeting is None and now > peer.greeted_at + _HELLO_INTERVAL_S:
                if peer.line is None:
                    self._open(peer)
                if _sent(peer, self._hello):
                    peer.greeted_at = now

    def _lose(self, peer: Peer, line: Line, refusal: str) -> Iterator[tuple[Message, None]]:
        """Start afresh after a pause: a host that vanished leaves connections that never end."""
        for socket in (line.socket, *line.ears):
            self.poller.unregister(socket)
        line.close()
        peer.hang_ups = peer.hang_ups + 1 if refusal == HUNG_UP else 0
        if refusal and (refusal != HUNG_UP or (peer.hang_ups >= _HANG_UPS and not peer.refusal)):
            peer.refusal = refusal
        lost, peer.owed, peer.greeting = peer.owed, {}, None
        peer.line, peer.greeted_at = None, time.monotonic()
        yield from ((request, None) for request, _ in lost.values())

    def _receive(self, peer: Peer, line: Line) -> Iterator[tuple[Message, Message]]:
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
    if peer.line is None:
        return False
    try:
        send_parts(peer.line.socket, parts)
    except zmq.Again:
        return False
    return True
