"""One connection to a worker, with a heartbeat, and what ZMQ tells of how it ended."""

import time
import uuid

import zmq
from zmq.utils.monitor import recv_monitor_message

from jpotdce.link.endpoints import SILENCE_MS, ClientKeys, new_socket

HANDSHAKE_FAILURES = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
# A worker that cannot read a client's greeting just hangs up, as one that is dying does too.
HUNG_UP = "it hangs up on the handshake: the server key is probably not this worker's public key"

# Four heartbeats fit in `SILENCE_MS`, so one late beat does not end a line.
_BEAT_MS = 500
# Messages that may wait in a socket. The client keeps its own backlog, where it can skip frames.
_QUEUED_MESSAGES = 8
# A handshake that fails sooner than this was refused, and did not merely time out.
_PROMPT_S = SILENCE_MS / 2 / 1e3


def watcher(socket: zmq.Socket, events: int) -> zmq.Socket:
    """Return a monitor socket for these events. Its queue is unbounded: a full one blocks ZMQ."""
    address = f"inproc://{uuid.uuid4().hex}"
    socket.monitor(address, events)
    monitor = socket.context.socket(zmq.PAIR)
    monitor.linger = monitor.rcvhwm = 0
    monitor.connect(address)
    return monitor


class Line:
    """A connection to one worker, whose `monitors` become readable when it ends.

    Requests go over `socket`, and heartbeats over a second connection that carries nothing else.

    ZMQ's own thread answers those, so a worker that is busy stays alive. They cannot share a
    connection with messages: libzmq 4.3 aborts if one is missed while a queue is full.
    """

    def __init__(self, context: zmq.Context, endpoint: str, keys: ClientKeys) -> None:
        self._secured, self._opened_at = bool(keys.server), time.monotonic()
        self.socket, self._pulse = (
            keys.secure(new_socket(context, zmq.DEALER, endpoint, _QUEUED_MESSAGES))
            for _ in range(2)
        )
        self.socket.immediate = True  # queue nothing for a worker that is not there
        self._pulse.heartbeat_ivl, self._pulse.heartbeat_timeout = _BEAT_MS, SILENCE_MS
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | HANDSHAKE_FAILURES
        self.monitors = [watcher(socket, events) for socket in (self.socket, self._pulse)]
        for socket in (self.socket, self._pulse):
            socket.connect(endpoint)

    def ending(self, monitor: zmq.Socket) -> str:
        """Read the event that ended the line. Return why the worker refused it, or else nothing."""
        notice = recv_monitor_message(monitor)
        if notice["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "it refused this client's key, which must be among those of its --allow"
        if notice["event"] == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            if notice["value"] != zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
                return "its handshake makes no sense"
            if self._secured:
                return "it has no keys, and this client was given some"
            return "it asks for keys: give the server key and a client key"
        prompt = time.monotonic() < self._opened_at + _PROMPT_S
        failed = notice["event"] == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        return HUNG_UP if failed and prompt and self._secured else ""

    def close(self) -> None:
        for socket in (self.socket, self._pulse):
            socket.monitor(None, 0)
        for socket in (self.socket, self._pulse, *self.monitors):
            socket.close()
