"""Small helpers for the threads that serve ZMQ sockets."""

import contextlib
import socket
from collections.abc import Sequence

import zmq

# Plain numbers: pyzmq's own multipart calls spend most of their time on arithmetic with enums.
_NOW = int(zmq.NOBLOCK)
_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)
# Each ring is one byte, and so many are cleared at once. Any that are left only wake it again.
_CLEARED_BYTES = 4096


def send_parts(to: zmq.Socket, parts: Sequence[bytes]) -> None:
    """Send a message, or raise `zmq.Again` if there is no room for it."""
    for part in parts[:-1]:
        to.send(part, _MORE)
    to.send(parts[-1], _NOW)


def receive_parts(source: zmq.Socket) -> list[bytes]:
    """Return a message, or raise `zmq.Again` if none is waiting."""
    frames = [source.recv(_NOW, copy=False)]
    while frames[-1].more:
        frames.append(source.recv(_NOW, copy=False))
    return [frame.bytes for frame in frames]


class Bell:
    """Lets any thread wake the one that waits in a poller."""

    def __init__(self, poller: zmq.Poller) -> None:
        self._sender, self._receiver = socket.socketpair()
        self._sender.setblocking(False)
        self._receiver.setblocking(False)
        self.key = self._receiver.fileno()  # in what the poller returns
        poller.register(self.key, zmq.POLLIN)

    def ring(self) -> None:
        with contextlib.suppress(OSError):  # it is ringing already, or has been closed
            self._sender.send(b"!")

    def silence(self) -> None:
        """Clear the rings so far. Call this before looking at what they were for."""
        with contextlib.suppress(BlockingIOError):
            self._receiver.recv(_CLEARED_BYTES)

    def close(self) -> None:
        self._sender.close()
        self._receiver.close()
