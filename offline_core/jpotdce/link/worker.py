"""The worker's sockets: requests in, replies out, and every result published for displays."""

import contextlib
import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import zmq
from threadpoolctl import threadpool_limits
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from jpotdce.checks import InputError
from jpotdce.files import PathLike
from jpotdce.link.endpoints import (
    checked_endpoint,
    is_local,
    new_socket,
    read_key,
    results_endpoint,
)
from jpotdce.link.line import watcher
from jpotdce.link.service import Service, warm_up
from jpotdce.link.wire import encode

_QUEUE = 16


@lru_cache(maxsize=256)
def _refused(whom: str) -> None:
    """Say it once, since a client keeps on trying."""
    logging.getLogger("jpotdce").warning("jpotdce worker: refused a client %s", whom)


@dataclass(frozen=True)
class _AllowList:
    keys: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self.keys:
            _refused(f"whose key is not among those of --allow: {key.decode()}")
        return key in self.keys


class Worker(contextlib.AbstractContextManager):
    """Binds when made, so that a busy port is known before the wait for warming up."""

    def __init__(
        self,
        bind: str,
        key: PathLike | None = None,
        allowed: Sequence[PathLike] = (),
        insecure: bool = False,
        results_port: int = 0,
    ) -> None:
        bind = checked_endpoint(bind)
        if bool(key) != bool(allowed):
            raise InputError("--key and --allow go together: the worker's key and its clients'")
        if not (is_local(bind) or key or insecure):
            raise InputError(
                f"{bind} reaches beyond this machine: give --key and --allow, or else --insecure"
            )
        self._keys = read_key(key, secret=True) if key else None
        clients = frozenset(read_key(path)[0] for path in allowed)
        self._context, self._guard = zmq.Context(), None
        try:
            if clients:
                self._guard = ThreadAuthenticator(self._context)
                self._guard.start()
                self._guard.configure_curve_callback("*", _AllowList(clients))
            self._requests = self._bind(zmq.ROUTER, bind)
            self._failures = watcher(self._requests, zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
            self._results = self._bind(zmq.PUB, results_endpoint(bind, results_port or "*"))
        except BaseException:
            self.__exit__()
            raise
        self.endpoint = self._requests.getsockopt_string(zmq.LAST_ENDPOINT)
        published = self._results.getsockopt_string(zmq.LAST_ENDPOINT)
        port = int(published.rpartition(":")[2]) if published.startswith("tcp") else 0
        self._service = Service({"results_port": port})

    def _bind(self, kind: int, endpoint: str) -> zmq.Socket:
        socket = new_socket(self._context, kind, endpoint, _QUEUE)
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey = self._keys
            socket.curve_server = True
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno)}") from None
        return socket

    def serve(self, stop: threading.Event, on_warm: Callable[[], None] = lambda: None) -> None:
        warm_up("default")
        poller = zmq.Poller()
        for socket in (self._requests, self._failures):
            poller.register(socket, zmq.POLLIN)
        # The matrices are small, and BLAS threads would compete with the flowgraph's.
        with threadpool_limits(1):
            on_warm()
            while not stop.is_set():
                readable = dict(poller.poll(100))
                if self._requests in readable:
                    self._serve_one(self._requests.recv_multipart())
                if self._failures in readable:
                    self._explain(recv_monitor_message(self._failures)["value"])

    def _explain(self, failure: int) -> None:
        if failure == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
            _refused("whose server key is not this worker's public key")
        elif failure == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            _refused("that has no keys" if self._keys else "that has keys, as this worker has none")

    def _serve_one(self, parts: list[bytes]) -> None:
        envelope = 2 if len(parts) > 2 and not parts[1] else 1  # REQ sockets add an empty part
        reply = self._service.answer(parts[envelope:])
        encoded = encode(reply)
        self._requests.send_multipart(parts[:envelope] + encoded)  # dropped if the client is full
        if reply.kind == "result":
            self._results.send_multipart(encoded)

    def __exit__(self, *_: object) -> None:
        if self._guard:
            self._guard.stop()
        self._context.destroy(linger=0)
