"""Listening to what workers publish, as a display does."""

import contextlib
import math
import time

import zmq

from jpotdce.checks import InputError
from jpotdce.link.endpoints import ClientKeys, new_socket, results_endpoint
from jpotdce.link.pool import Peer, WorkerPool
from jpotdce.link.wire import Message, decode

# Results that may wait for a slow listener: a few seconds' worth at a usual frame rate.
_QUEUED_MESSAGES = 64
# `take` returns after this time, so that a flood of results cannot freeze a window.
_LONGEST_TAKE_S = 0.02


class ResultFeed:
    """Subscribes to the results of workers, as they come and go.

    A worker drops what a slow listener has no room for.
    """

    def __init__(self, endpoints: list[str], keys: ClientKeys) -> None:
        self._pool, self._keys = WorkerPool(endpoints, keys, "default", math.inf), keys
        self._subscriptions: dict[Peer, tuple[object, zmq.Socket]] = {}

    @property
    def connected(self) -> bool:
        return bool(self._pool.ready)

    @property
    def refusal(self) -> str:
        """Why a worker will not have this listener, if one has said."""
        return next(filter(None, (peer.refusal for peer in self._pool.peers)), "")

    def take(self) -> list[Message]:
        """Return the Stage 2 results that have arrived, without waiting."""
        list(self._pool.poll(0))
        for peer in self._pool.ready:
            self._follow(peer, (peer.greeting or {}).get("results_port"))
        results, until = [], time.monotonic() + _LONGEST_TAKE_S
        for _, socket in self._subscriptions.values():
            while socket.poll(0) and time.monotonic() < until:
                with contextlib.suppress(InputError):
                    results.append(decode(socket.recv_multipart()))
        return [result for result in results if result.fields.get("stage") == 2]

    def _follow(self, peer: Peer, port: object) -> None:
        """Subscribe anew on each new line, since the old subscription may be as dead as it was."""
        followed, socket = self._subscriptions.get(peer, (None, None))
        if (peer.line, port) == followed or not isinstance(port, int):
            return
        if socket is not None:
            socket.close()
        endpoint = results_endpoint(peer.endpoint, port)
        socket = self._keys.secure(
            new_socket(self._pool.context, zmq.SUB, endpoint, _QUEUED_MESSAGES)
        )
        socket.subscribe(b"")
        socket.connect(endpoint)
        self._subscriptions[peer] = (peer.line, port), socket

    def close(self) -> None:
        self._pool.close()
