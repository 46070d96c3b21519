"""Having a warm worker before the first frame."""

import contextlib
import math
import time
from collections.abc import Iterator

from jpotdce import InputError
from jpotdce.link.endpoints import ClientKeys, free_endpoint
from jpotdce.link.own_worker import OwnWorker
from jpotdce.link.pool import WorkerPool


def wait_until_warm(
    endpoints: list[str],
    keys: ClientKeys,
    scheme: str,
    patience_s: float,
    own: OwnWorker | None = None,
    designer: str = "",
    band: str = "narrowband",
) -> bool:
    """Return whether any of the workers answered in time."""
    began = time.monotonic()
    with contextlib.closing(WorkerPool(endpoints, keys, scheme, math.inf, designer, band)) as pool:
        while not pool.ready and time.monotonic() < began + patience_s:
            list(pool.poll(50))
            if own and own.process.poll() is not None:
                raise InputError("the worker ended while starting; `jpotdce doctor` may say why")
            if all(peer.refusal for peer in pool.peers):
                peer = pool.peers[0]
                raise InputError(f"the worker at {peer.endpoint} cannot be used: {peer.refusal}")
        return bool(pool.ready)


@contextlib.contextmanager
def warm_worker(band: str = "narrowband") -> Iterator[OwnWorker]:
    worker = OwnWorker(free_endpoint(), band)
    try:
        wait_until_warm([worker.endpoint], ClientKeys(), "default", math.inf, worker, band=band)
        yield worker
    finally:
        worker.stop()
