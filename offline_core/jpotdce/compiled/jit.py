"""How this package compiles its loops."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from jpotdce.compiled.progress import Progress
from jpotdce.compiled.shortcuts import LIGHT, PLAIN, Optimisation, pipeline

Function = TypeVar("Function", bound=Callable)

_PACKAGE = Path(__file__).parents[1]
_CONFIG: Any = numba.config
_PROGRESS = Progress()
# Their loops are too short to vectorise, so more optimisation would only lengthen the first run.
_LIGHTLY_COMPILED = ("jpotdce.inference.narrowband", "jpotdce.tracking")

# What is to be done once, when a step first has to be compiled.
BEFORE_COMPILING: dict[Callable, Callable[[], None]] = {}

# Fast math lets sums vectorise, but has no licence to assume away NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


@cache
def _fingerprint(module: str) -> str:
    """Hash a module with all that it imports: numba misses edits to a callee in another file."""
    source = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py").read_bytes()
    imported = re.findall(rb"^from (jpotdce\.[\w.]+) import", source, re.MULTILINE)
    callees = "".join(_fingerprint(name.decode()) for name in imported)
    return hashlib.sha256(
        (source if re.search(rb"jpotdce\.compiled\.jit|from numba", source) else b"")
        + callees.encode()
    ).hexdigest()


@cache
def cache_root() -> Path | None:
    """Return the first folder in which compiled code can be kept, if there is one."""
    folders = [_CONFIG.CACHE_DIR, _PACKAGE / "__pycache__"]
    with suppress(RuntimeError):  # there may be no home at all
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jpotdce"))
    for folder in map(Path, filter(None, folders)):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def compiled(function: Function) -> Function:
    """Compile a step that Python calls, at its first call, and keep the code on disk."""
    users_folder, root, module = _CONFIG.CACHE_DIR, cache_root(), function.__module__

    def on_start() -> None:
        _PROGRESS.starting(module, bool(root))
        BEFORE_COMPILING.pop(step, lambda: None)()

    optimisation = LIGHT if module.startswith(_LIGHTLY_COMPILED) else None
    options: dict[str, Any] = _OPTIONS | {"pipeline_class": pipeline(optimisation, False, on_start)}
    if root:  # numba takes the folder from its settings, and only now
        _CONFIG.CACHE_DIR = str(root / (_fingerprint(module)[:12] + "-plain" * PLAIN))
    try:
        step = numba.njit(cache=bool(root), nogil=True, **options)(function)
    finally:
        _CONFIG.CACHE_DIR = users_folder
    _PROGRESS.add(step)
    return cast(Function, step)


def subroutine(function: Function) -> Function:
    """Compile into whatever compiled code calls it. From Python it runs as plain Python."""
    return _linked(function, None)


def inner_loop(function: Function) -> Function:
    """Mark a subroutine that makes and returns no array, and so can skip reference counting.

    It is pasted into its callers, since passing a tuple of arrays costs more than a short loop.
    """
    return _linked(function, None, _nrt=False, forceinline=True)


def kernel(optimisation: Optimisation) -> Callable[[Function], Function]:
    """Return a decorator for a loop over vectors, which keeps this optimisation in any caller."""
    return lambda function: _linked(function, optimisation, _nrt=False)


def _linked(function: Function, optimisation: Optimisation | None, **options: Any) -> Function:
    """Register a function to be compiled into its callers, and not for Python."""
    options |= _OPTIONS | {"pipeline_class": pipeline(optimisation, True)}
    return cast(Function, register_jitable(**options)(function))
