"""Messages between a process and its child, over a socket pair that nobody else can reach."""

import contextlib
import socket
import struct
import threading
from collections import deque

from jpotdce.checks import InputError
from jpotdce.link.wire import Message, pack, unpack

# Each message is preceded by its length in bytes.
_LENGTH = struct.Struct("<I")
# This many messages may wait at each end. After that the oldest are lost.
_KEPT_MESSAGES = 64


class Pipe:
    """One end of the pipe. Threads do the waiting, so neither process can hold up the other."""

    def __init__(self, end: socket.socket) -> None:
        self._socket, self.closed = end, False
        self._outbox: deque[bytes] = deque(maxlen=_KEPT_MESSAGES)
        self._inbox: deque[bytes] = deque(maxlen=_KEPT_MESSAGES)
        self._sendable, self._arrived = threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=job, name="jpotdce pipe", daemon=True)
            for job in (self._write, self._read)
        ]
        for thread in self._threads:
            thread.start()

    def send(self, message: Message | bytes) -> None:
        """Take a message, or one that is already packed, and return at once."""
        if not self.closed:
            self._outbox.append(message if isinstance(message, bytes) else pack(message))
            self._sendable.set()

    def take(self, patience_s: float = 0.0) -> list[Message]:
        """Return the messages that have come, waiting so long for the first."""
        self._arrived.wait(patience_s)
        self._arrived.clear()
        messages = []
        for _ in range(len(self._inbox)):
            with contextlib.suppress(InputError):
                messages.append(unpack(self._inbox.popleft()))
        return messages

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        self._socket.close()

    def _write(self) -> None:
        with contextlib.suppress(OSError):
            while self._sendable.wait() and not self.closed:
                self._sendable.clear()
                while self._outbox:
                    packed = self._outbox.popleft()
                    self._socket.sendall(_LENGTH.pack(len(packed)) + packed)

    def _read(self) -> None:
        with contextlib.suppress(OSError), self._socket.makefile("rb") as stream:
            while len(head := stream.read(_LENGTH.size)) == _LENGTH.size:
                self._inbox.append(stream.read(*_LENGTH.unpack(head)))
                self._arrived.set()
        self.closed = True
        self._sendable.set()
        self._arrived.set()
