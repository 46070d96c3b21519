"""A worker process that belongs to one client, and cannot outlive it."""

import contextlib
import os
import sys
import threading
import time

from jpotdce.checks import InputError
from jpotdce.link.cores import loop_core
from jpotdce.link.worker import Worker
from jpotdce.processes import start_child

# A worker is restarted no more often than this, in case it dies at once each time.
_RESTART_PAUSE_S = 1.0


class OwnWorker:
    """Starts a worker as a child process, and starts it again if it dies."""

    def __init__(self, endpoint: str, band: str | None = None) -> None:
        """With a `band` it compiles for such frames at once, and else when a client names one."""
        self.endpoint, self._bands = endpoint, [band] if band else []
        self._spawn()

    def _spawn(self) -> None:
        self._started = time.monotonic()
        self.process = start_child(
            worker, self.endpoint, loop_core(), self._bands, OPENBLAS_NUM_THREADS="1"
        )
        with contextlib.suppress(AttributeError, OSError):  # this thread may be kept to one core
            os.sched_setaffinity(self.process.pid, os.sched_getaffinity(os.getpid()))

    def revive(self) -> bool:
        """Start it again if it has died, and say whether that happened."""
        if time.monotonic() < self._started + _RESTART_PAUSE_S or self.process.poll() is None:
            return False
        self.stop()
        self._spawn()
        return True

    def stop(self) -> None:
        self.process.kill()  # it keeps no state, and a frozen one would ignore anything gentler
        self.process.communicate()


def worker(endpoint: str, parents_core: int | None, bands: list[str]) -> None:
    """Serve requests as the child process, which a list of processes shows as `jpotdce worker`."""
    try:
        with Worker(endpoint, bands=bands) as own:
            own.serve(threading.Event(), busy_core=parents_core)
    except InputError as error:
        sys.exit(f"jpotdce worker: {error}")
