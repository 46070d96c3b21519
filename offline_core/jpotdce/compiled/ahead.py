"""Compiling on a second core, which takes a process: numba compiles one function at a time."""

import contextlib
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
import psutil

from jpotdce.compiled.jit import BEFORE_COMPILING, cache_root
from jpotdce.compiled.shortcuts import PLAIN
from jpotdce.processes import start_child

_MARK = "JPOTDCE_COMPILES_AHEAD"
_LEAST_MEMORY = 2 * 2**30


def compile_ahead(first_step: Callable, later_steps: Callable[[], None]) -> None:
    """Whenever `first_step` has to be compiled, let a second process call `later_steps`.

    What that compiles is on disk by the time that it is needed here. If not, it is compiled here.
    """
    if _MARK not in os.environ and not PLAIN:
        BEFORE_COMPILING[first_step] = lambda: _start(later_steps)


def compile_for(step: Any, *arguments: object) -> None:
    """Compile a step as these arguments would, but do not run it."""
    step.compile(tuple(map(numba.typeof, arguments)))


def _start(later_steps: Callable[[], None]) -> None:
    if cache_root() and _has_room():
        environment: dict[str, Any] = {_MARK: "1", "NUMBA_CACHE_DIR": str(cache_root())}
        with contextlib.suppress(OSError):
            process = start_child(later_steps, quiet=True, **environment)
            threading.Thread(target=process.wait, daemon=True).start()


def _has_room() -> bool:
    return (os.cpu_count() or 1) > 1 and psutil.virtual_memory().available > _LEAST_MEMORY
