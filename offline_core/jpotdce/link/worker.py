"""The worker's sockets: requests in, replies out, and every result published for displays."""

import contextlib
import gc
import logging
import queue
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import zmq
from threadpoolctl import threadpool_limits
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from jpotdce.checks import InputError
from jpotdce.files import PathLike
from jpotdce.link.cores import give_way, keep_off
from jpotdce.link.endpoints import (
    checked_endpoint,
    is_local,
    new_socket,
    read_key,
    results_endpoint,
)
from jpotdce.link.line import watcher
from jpotdce.link.messages import BANDS
from jpotdce.link.service import Service, refusal
from jpotdce.link.sockets import Bell, receive_parts, send_parts
from jpotdce.link.wire import Message, decode, encode
from jpotdce.model.estimate import CaveatWarning
from jpotdce.scheme import SCHEME_NAMES

# Messages that may wait in a socket, and requests for Stage 2: more than one client ever queues.
_QUEUED_MESSAGES = 16
# An idle worker looks this often at whether it is to stop.
_POLL_MS = 100
# How long Stage 1 waits while Stage 2 has Python's lock. The usual 5 ms is a whole deadline.
_SWITCH_S = 2e-4


@lru_cache(maxsize=256)
def _refused(whom: str) -> None:
    """Log that a client was refused; only once, since it keeps on trying."""
    logging.getLogger("jpotdce").warning("jpotdce worker: refused a client %s", whom)


@dataclass(frozen=True)
class _AllowList:
    """The clients' public keys, in the form in which ZMQ's authenticator asks about them."""

    keys: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self.keys:
            _refused(f"whose key is not among those of --allow: {key.decode()}")
        return key in self.keys


class _Reply(NamedTuple):
    """An encoded reply, with the routing `envelope` of its client, and whether displays get it."""

    envelope: list[bytes]
    parts: list[bytes]
    published: bool

    @classmethod
    def of(cls, envelope: list[bytes], message: Message) -> "_Reply":
        return cls(envelope, encode(message), message.kind == "result")


def _pilots_alone(reply: Message) -> Message:
    """Return what a loop reads of Stage 1's result while its deadline runs."""
    fields = {name: reply.fields[name] for name in ("id", "stage", "frame")}
    return Message(reply.kind, fields, {"designed": reply.arrays["designed"]})


class _SecondStages:
    """A thread for Stage 2, which takes long and has no deadline, so that no Stage 1 waits for it.

    The estimators' compiled steps release Python's lock.
    """

    def __init__(
        self, reply_to: Callable[[Message], Message], poller: zmq.Poller, busy_core: int | None
    ) -> None:
        self._reply_to, self.bell, self._busy_core = reply_to, Bell(poller), busy_core
        self._room = threading.Semaphore(_QUEUED_MESSAGES)
        self._waiting: queue.SimpleQueue[tuple[list[bytes], Message] | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[_Reply] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="jpotdce stage 2", daemon=True)
        self._thread.start()

    @staticmethod
    def takes(request: Message) -> bool:
        """Say whether a request is for this thread. No plug-in's is: it may not be thread-safe."""
        fields = request.fields
        return fields.get("stage") == 2 and fields.get("scheme", "default") in SCHEME_NAMES

    def add(self, envelope: list[bytes], request: Message) -> None:
        """Queue a request. This waits for room, so that a flood stays in its sender's socket."""
        self._room.acquire()
        self._waiting.put((envelope, request))

    def finished(self) -> Iterator[_Reply]:
        self.bell.silence()
        while not self._replies.empty():
            yield self._replies.get()

    def _run(self) -> None:
        give_way(self._busy_core)
        for envelope, request in iter(self._waiting.get, None):
            self._replies.put(_Reply.of(envelope, self._reply_to(request)))
            self._room.release()
            self.bell.ring()

    def close(self) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                self._waiting.get_nowait()
        self._waiting.put(None)
        self._thread.join()
        self.bell.close()


class Worker(contextlib.AbstractContextManager):
    """A server that estimates and designs for its clients, and publishes every result.

    It binds when made, so that a busy port is known before the wait for warming up.

    Args:
        bind: the endpoint for requests.
        key, allowed: the files of its own secret key, and of its clients' public keys.
        insecure: allows an endpoint beyond this machine without keys.
        results_port: where it publishes; zero for any free port.
        bands: the kinds of frame that it warms up for at once. A client may ask for the other.
    """

    def __init__(
        self,
        bind: str,
        key: PathLike | None = None,
        allowed: Sequence[PathLike] = (),
        insecure: bool = False,
        results_port: int = 0,
        bands: Sequence[str] = BANDS,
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
            self._results = self._bind(zmq.XPUB, results_endpoint(bind, results_port or "*"))
        except BaseException:
            self.__exit__()
            raise
        self.endpoint = self._requests.getsockopt_string(zmq.LAST_ENDPOINT)
        published = self._results.getsockopt_string(zmq.LAST_ENDPOINT)
        port = int(published.rpartition(":")[2]) if published.startswith("tcp") else 0
        self._service = Service({"results_port": port}, bands)
        self._subscriptions: set[bytes] = set()
        self._busy_core: int | None = None

    def _bind(self, kind: int, endpoint: str) -> zmq.Socket:
        socket = new_socket(self._context, kind, endpoint, _QUEUED_MESSAGES)
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey = self._keys
            socket.curve_server = True
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno)}") from None
        return socket

    def serve(
        self,
        stop: threading.Event,
        on_warm: Callable[[], None] = lambda: None,
        busy_core: int | None = None,
    ) -> None:
        """Answer requests until `stop` is set. `busy_core` is that of a loop on this machine."""
        self._busy_core = busy_core
        warnings.simplefilter("ignore", CaveatWarning)  # they go to the client, in the records
        self._reply_to(Message("hello"))
        sys.setswitchinterval(_SWITCH_S)
        poller = zmq.Poller()
        for socket in (self._requests, self._results, self._failures):
            poller.register(socket, zmq.POLLIN)
        # The matrices are small, and BLAS threads would compete with the flowgraph's.
        with (
            threadpool_limits(1),
            contextlib.closing(_SecondStages(self._reply_to, poller, busy_core)) as later,
        ):
            on_warm()
            while not stop.is_set():
                readable = dict(poller.poll(_POLL_MS))
                if self._results in readable:
                    self._note_subscription(receive_parts(self._results)[0])
                if self._requests in readable:
                    self._serve_one(receive_parts(self._requests), later)
                if later.bell.key in readable:
                    for reply in later.finished():
                        self._send(reply)
                if self._failures in readable:
                    self._explain(recv_monitor_message(self._failures)["value"])

    def _note_subscription(self, notice: bytes) -> None:
        """Keep count of the topics that displays listen to.

        ZMQ tells of a topic's first subscriber with a one, and of its last with a zero.
        """
        if notice.startswith(b"\x01"):
            self._subscriptions.add(notice[1:])
        elif notice.startswith(b"\x00"):
            self._subscriptions.discard(notice[1:])

    def _explain(self, failure: int) -> None:
        """Log what a failed handshake says about a client's keys."""
        if failure == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
            _refused("whose server key is not this worker's public key")
        elif failure == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            _refused("that has no keys" if self._keys else "that has keys, as this worker has none")

    def _serve_one(self, parts: list[bytes], later: _SecondStages) -> None:
        """Decode a request, and answer it at once or hand it to the thread for Stage 2."""
        cut = 2 if len(parts) > 2 and not parts[1] else 1  # REQ sockets add an empty part
        envelope, body = parts[:cut], parts[cut:]
        try:
            request = decode(body)
        except InputError as error:
            self._send(_Reply.of(envelope, refusal(body, error)))
            return
        if later.takes(request):
            later.add(envelope, request)
            return
        reply = self._reply_to(request)
        if request.fields.get("brief") and self._subscriptions and "designed" in reply.arrays:
            send_parts(self._requests, envelope + encode(_pilots_alone(reply)))
            send_parts(self._results, encode(reply))
        else:
            self._send(_Reply.of(envelope, reply))

    def _reply_to(self, request: Message) -> Message:
        """Return the service's reply, and settle the process if it has just compiled something.

        Stage 2's reply says whether a display listens, so that no tracks are sent in vain.
        """
        warmed, watched = len(self._service.warmed), bool(self._subscriptions)
        reply = self._service.reply_to(request, watched or not request.fields.get("brief"))
        if len(self._service.warmed) > warmed:
            gc.collect()  # compiling leaves much garbage
            gc.freeze()  # a full collection would walk all that numba has loaded, and stall a frame
            if all(band == "wideband" for *_, band in self._service.warmed):
                # Both stages need Python's lock. On Stage 2's core, Stage 1 simply goes first.
                keep_off(self._busy_core)
        return reply.adding(watched=watched) if "record" in reply.fields else reply

    def _send(self, reply: _Reply) -> None:
        send_parts(self._requests, reply.envelope + reply.parts)  # dropped if the client is full
        if reply.published and self._subscriptions:
            send_parts(self._results, reply.parts)

    def __exit__(self, *_: object) -> None:
        if self._guard:
            self._guard.stop()
        self._context.destroy(linger=0)
