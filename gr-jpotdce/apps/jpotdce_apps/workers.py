"""Waiting for a warm worker, one that has compiled its estimator, before the first frame."""

import contextlib
import math
import time
from collections.abc import Iterator

from jpotdce import InputError
from jpotdce.link.endpoints import ClientKeys, free_endpoint
from jpotdce.link.own_worker import OwnWorker
from jpotdce.link.pool import WorkerPool

# How long each wait for a worker's answer lasts, between checks that it is still alive.
POLL_MS = 50


def wait_until_warm(
    endpoints: list[str],
    keys: ClientKeys,
    scheme: str,
    patience_s: float,
    own: OwnWorker | None = None,
    designer: str = "",
    band: str = "narrowband",
) -> bool:
    """Wait up to `patience_s` for a worker that is ready, and say whether one is."""
    began = time.monotonic()
    with contextlib.closing(WorkerPool(endpoints, keys, scheme, math.inf, designer, band)) as pool:
        while not pool.ready and time.monotonic() < began + patience_s:
            list(pool.poll(POLL_MS))
            if own and own.process.poll() is not None:
                raise InputError("the worker ended while starting; `jpotdce doctor` may say why")
            if all(peer.refusal for peer in pool.peers):
                peer = pool.peers[0]
                raise InputError(f"the worker at {peer.endpoint} cannot be used: {peer.refusal}")
        return bool(pool.ready)


@contextlib.contextmanager
def warm_worker(band: str = "narrowband") -> Iterator[OwnWorker]:
    """Start a worker, yield it once it is ready, and stop it afterwards."""
    worker = OwnWorker(free_endpoint(), band)
    try:
        wait_until_warm([worker.endpoint], ClientKeys(), "default", math.inf, worker, band=band)
        yield worker
    finally:
        worker.stop()
