"""Compiling on a second core, which takes a process: numba compiles one function at a time."""

import contextlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import psutil

from jpotdce.compiled.jit import BEFORE_COMPILING, cache_root
from jpotdce.compiled.shortcuts import PLAIN
from jpotdce.processes import start_child

# Set in the second process, so that it starts no third.
_MARK = "JPOTDCE_COMPILES_AHEAD"
# With less free, two compilers at once might exhaust the memory.
_LEAST_MEMORY_BYTES = 2 * 2**30


def compile_ahead(first_step: Callable, later_steps: Callable[[], None]) -> None:
    """Whenever `first_step` has to be compiled, let a second process call `later_steps`.

    What that compiles is on disk by the time that it is needed here. If not, it is compiled here.
    """
    if _MARK not in os.environ and not PLAIN:
        BEFORE_COMPILING[first_step] = lambda: _start(later_steps)


def compile_for(step: Any, *arguments: object) -> None:
    """Compile a step as these arguments would, but do not run it."""
    step.compile(tuple(map(numba.typeof, arguments)))


def compile_apart(first_step: Any, job: Callable[[], None]) -> None:
    """If `first_step` is not on disk yet, wait while another process calls `job`, which compiles.

    Numba never frees the memory that compiling takes, and loading from disk takes far less.
    """
    if cache_root() and not first_step.signatures:
        kept = Path(first_step.stats.cache_path).glob(f"*.{first_step.__name__}-*.nbi")
        with contextlib.suppress(OSError):
            if not any(kept):
                environment: dict[str, Any] = {"NUMBA_CACHE_DIR": str(cache_root())}
                with start_child(job, **environment) as process:
                    process.wait()


def _start(later_steps: Callable[[], None]) -> None:
    """Start a second process that calls `later_steps`, if there is a core and memory for it."""
    if cache_root() and _has_room():
        environment: dict[str, Any] = {_MARK: "1", "NUMBA_CACHE_DIR": str(cache_root())}
        with contextlib.suppress(OSError):
            process = start_child(later_steps, quiet=True, **environment)
            threading.Thread(target=process.wait, daemon=True).start()


def _has_room() -> bool:
    return (os.cpu_count() or 1) > 1 and psutil.virtual_memory().available > _LEAST_MEMORY_BYTES
