"""A worker process that belongs to one client, and cannot outlive it."""

import contextlib
import os
import subprocess
import sys
import threading
import time

from jpotdce.checks import InputError
from jpotdce.link.cores import loop_core
from jpotdce.link.worker import Worker

_RESTART_PAUSE_S = 1.0


class OwnWorker:
    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self._spawn()

    def _spawn(self) -> None:
        program = (
            f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!r}\n"
            f"from {__name__} import _serve_parent; _serve_parent({self.endpoint!r}, {loop_core()})"
        )
        self._started = time.monotonic()
        self.process = subprocess.Popen(
            [sys.executable, "-c", program, "jpotdce worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C goes to the parent, which then stops it in order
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


def end_with_parent() -> None:
    """End this process when its standard input closes, as a pipe does even on kill -9."""

    def follow() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=follow, daemon=True).start()


def _serve_parent(endpoint: str, parents_core: int | None) -> None:
    end_with_parent()
    try:
        with Worker(endpoint) as worker:
            worker.serve(threading.Event(), busy_core=parents_core)
    except InputError as error:
        sys.exit(f"jpotdce worker: {error}")
