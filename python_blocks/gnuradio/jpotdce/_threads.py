"""Setting up the threads of the loop's blocks for short calls that come often."""

import contextlib
import ctypes
import os
import threading

from threadpoolctl import ThreadpoolController

from jpotdce.link.cores import join_loop_core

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


def prepare_thread() -> None:
    """Call from a block's `start`. GNU Radio applies a user's own core affinity after that.

    The loop's threads share Python's lock, so a second core gains them nothing. It costs them a
    wake-up of that core at every hop, which on a virtual machine can outlast the frame's deadline.
    """
    if threading.get_native_id() == os.getpid():  # the main thread is the user's
        return
    with _choosing:
        join_loop_core()
    # Else Python's state for this thread is made and freed, pages and all, at each call from C++.
    ctypes.pythonapi.PyGILState_Ensure()
