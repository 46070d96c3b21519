"""A client's sockets to its workers: who is ready, and which requests each still owes."""

import contextlib
import itertools
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field

import zmq

from jpotdce.checks import InputError
from jpotdce.link.endpoints import ClientKeys, new_socket
from jpotdce.link.wire import Message, decode, encode

_HELLO_INTERVAL_S = 0.25
_HELLO = "hello"


@dataclass(eq=False)
class Peer:
    endpoint: str
    socket: zmq.Socket
    disconnects: zmq.Socket
    greeting: dict | None = None  # None until it has answered a hello: it is not ready
    refusal: str = ""
    greeted_at: float = -_HELLO_INTERVAL_S
    last_turn: int = 0
    owed: dict[str, tuple[Message, float]] = field(default_factory=dict)


class WorkerPool:
    """Never blocks, except in `poll` for as long as it is told. For one thread at a time."""

    def __init__(
        self, endpoints: list[str], keys: ClientKeys, scheme: str, patience_s: float
    ) -> None:
        """A worker that owes a reply for longer than `patience_s` is taken for frozen."""
        self.context, self.poller = zmq.Context(), zmq.Poller()
        self._hello = encode(Message("hello", {"id": _HELLO, "scheme": scheme}))
        self._patience_s = patience_s
        # Unique to this pool, so that no reply to an earlier run can pass for one to this.
        self._prefix, self._turns = uuid.uuid4().hex[:12], itertools.count(1)
        self.peers = [self._connect(endpoint, keys) for endpoint in endpoints]

    def _connect(self, endpoint: str, keys: ClientKeys) -> Peer:
        socket = keys.secure(new_socket(self.context, zmq.DEALER, endpoint, 8))
        socket.immediate = True  # queue nothing for a worker that is not there
        peer = Peer(endpoint, socket, socket.get_monitor_socket(zmq.EVENT_DISCONNECTED))
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {endpoint}: {error}") from None
        self.poller.register(socket, zmq.POLLIN)
        self.poller.register(peer.disconnects, zmq.POLLIN)
        return peer

    @property
    def ready(self) -> list[Peer]:
        return [peer for peer in self.peers if peer.greeting is not None]

    def send(self, request: Message, depth: int, favourite: Peer | None = None) -> Peer | None:
        """Give a request to the idlest worker that owes fewer than `depth`, if there is one."""
        free = [peer for peer in self.ready if len(peer.owed) < depth]
        if not free:
            return None
        peer = min(free, key=lambda peer: (len(peer.owed), peer is not favourite, peer.last_turn))
        turn = next(self._turns)
        if favourite is None:  # new frames go round; a second stage is no turn of its own
            peer.last_turn = turn
        identifier = f"{self._prefix}-{turn}"
        try:
            peer.socket.send_multipart(encode(request.adding(id=identifier)), zmq.NOBLOCK)
        except zmq.Again:
            return None
        peer.owed[identifier] = request, time.monotonic()
        return peer

    def poll(self, timeout_ms: int) -> Iterator[tuple[Message, Message | None]]:
        """Yield requests with their replies, or with None if their worker is gone."""
        readable = dict(self.poller.poll(timeout_ms))
        now = time.monotonic()
        for peer in self.peers:
            if peer.socket in readable:
                yield from self._receive(peer)
            gone = any(now > sent + self._patience_s for _, sent in peer.owed.values())
            if peer.disconnects in readable:
                gone = bool(peer.disconnects.recv_multipart())
            if gone:
                lost, peer.owed, peer.greeting = peer.owed, {}, None
                yield from ((request, None) for request, _ in lost.values())
            if peer.greeting is None and now > peer.greeted_at + _HELLO_INTERVAL_S:
                with contextlib.suppress(zmq.Again):
                    peer.socket.send_multipart(self._hello, zmq.NOBLOCK)
                    peer.greeted_at = now

    def _receive(self, peer: Peer) -> Iterator[tuple[Message, Message]]:
        try:
            reply = decode(peer.socket.recv_multipart(zmq.NOBLOCK))
        except zmq.Again:
            return
        except InputError as error:
            peer.refusal = str(error)
            return
        identifier = str(reply.fields.get("id"))
        if identifier in peer.owed:  # a stale or repeated reply is not
            yield peer.owed.pop(identifier)[0], reply
        elif reply.kind == "ready":
            peer.greeting, peer.refusal = reply.fields, ""
        elif identifier == _HELLO:
            peer.refusal = str(reply.fields.get("message"))

    def close(self) -> None:
        self.context.destroy(linger=0)
