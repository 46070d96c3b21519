"""Sharing a machine's cores between a loop and its own worker. Only Linux takes these hints."""

import contextlib
import os
import sys
from functools import cache
from pathlib import Path

import psutil

# Enough for a woken thread with a deadline to go first, yet a busy machine still runs Stage 2.
_NICENESS = 5
# A window has no deadline at all.
_DISPLAY_NICENESS = 10


@cache
def loop_core() -> int | None:
    """Return the core for this process's real-time loop, or None if this is not Linux.

    It is where the system put the main thread, so that busy processes choose different ones.
    """
    return psutil.Process().cpu_num() if sys.platform == "linux" else None


def join_loop_core() -> None:
    """Pin the calling thread to `loop_core`."""
    if (core := loop_core()) is not None:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, {core})


def give_way(busy_core: int | None) -> None:
    """Lower the calling thread's priority, and keep it off a loop's core if there is another."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)
    keep_off(busy_core)


def keep_off(busy_core: int | None) -> None:
    """Keep the calling thread off a loop's core, if there is another."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, os.sched_getaffinity(0) - {busy_core})


def stand_back() -> None:
    """Lower this process's priority, as a display does beside its loop.

    Linux may share a core equally among sessions, whatever their processes' niceness; see sched(7).
    So a process that leads a session of its own lowers that too.
    """
    os.nice(_DISPLAY_NICENESS)
    if sys.platform == "linux" and os.getsid(0) == os.getpid():
        with contextlib.suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(_DISPLAY_NICENESS))
