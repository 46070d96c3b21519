"""Keeping the loop's threads on one core.

They share Python's lock, so a second core gains them nothing. It costs them a wake-up of that core
at every hop, which on a virtual machine can take longer than the frame's deadline.
"""

import contextlib
import os
import threading
from functools import cache

import psutil

_choosing = threading.Lock()


def share_one_core() -> None:
    """Call from a block's `start`. GNU Radio applies a user's own core affinity after that."""
    with contextlib.suppress(AttributeError, OSError), _choosing:  # only Linux can
        if threading.get_native_id() != os.getpid():  # the main thread is the user's
            os.sched_setaffinity(0, {_core()})


@cache
def _core() -> int:
    """Where the system put the main thread, so that busy processes choose different ones."""
    return psutil.Process().cpu_num()
