"""Keeping the loop's threads, and its linear algebra, on one core.

They share Python's lock, so a second core gains them nothing. It costs them a wake-up of that core
at every hop, which on a virtual machine can take longer than the frame's deadline.
"""

import contextlib
import os
import threading
from functools import cache

import psutil
from threadpoolctl import ThreadpoolController

_choosing = threading.Lock()


class SerialBlas:
    """Keeps BLAS to one thread from a block's start to its stop.

    The loop's matrices are small. After each product BLAS's other threads would spin, on the core
    that the worker needs.
    """

    def __init__(self) -> None:
        # Not at the start: looking for libraries is not safe while other threads may load some.
        self._blas = ThreadpoolController().select(user_api="blas")
        self._held = contextlib.ExitStack()

    def hold(self) -> None:
        """The setting is the process's, so a block that finds it made leaves it to its maker."""
        with _choosing:
            if any(library.get_num_threads() > 1 for library in self._blas.lib_controllers):
                self._held.enter_context(self._blas.limit(limits=1))

    def release(self) -> None:
        self._held.close()


def share_one_core() -> None:
    """Call from a block's `start`. GNU Radio applies a user's own core affinity after that."""
    with contextlib.suppress(AttributeError, OSError), _choosing:  # only Linux can
        if threading.get_native_id() != os.getpid():  # the main thread is the user's
            os.sched_setaffinity(0, {_core()})


@cache
def _core() -> int:
    """Where the system put the main thread, so that busy processes choose different ones."""
    return psutil.Process().cpu_num()
