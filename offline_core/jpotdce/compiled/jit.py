"""How this package compiles its loops."""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from jpotdce.compiled.effort import OWN_EFFORTS, Effort

Function = TypeVar("Function", bound=Callable)

COMPILING = "jpotdce is compiling its loops. That takes about a minute, and only once."
_NO_CACHE = (
    "jpotdce is compiling its loops. That takes about a minute, and will each time, since no "
    "folder is writable: set NUMBA_CACHE_DIR to one that is."
)

_PACKAGE = Path(__file__).parents[1]
_CONFIG: Any = numba.config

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


class _Announcer(event.Listener):
    """Says once that compiling has begun."""

    _said = False

    def on_start(self, compiling: Any) -> None:
        module = getattr(compiling.data["dispatcher"], "__module__", None) or ""
        if module.startswith("jpotdce.inference") and not self._said:
            self._said = True
            logging.getLogger("jpotdce").warning(COMPILING if cache_root() else _NO_CACHE)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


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
    """Compile a function that Python calls, at its first call, and keep the code on disk."""
    users_folder, root = _CONFIG.CACHE_DIR, cache_root()
    if root:
        _CONFIG.CACHE_DIR = str(root / _fingerprint(function.__module__)[:12])
    try:
        return cast(Function, numba.njit(cache=bool(root), nogil=True, **_OPTIONS)(function))
    finally:
        _CONFIG.CACHE_DIR = users_folder


def subroutine(function: Function) -> Function:
    """Compile into whatever compiled code calls it. From Python it runs as plain Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Paste into its one caller. Numba compiles a subroutine again at every level above it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def inner_loop(function: Function) -> Function:
    """A subroutine that makes and returns no array, and so can skip reference counting.

    It is pasted into its callers, since passing a tuple of arrays costs more than a short loop.
    """
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def kernel(effort: Effort) -> Callable[[Function], Function]:
    """A loop over vectors, which is optimised in its own way whoever calls it."""

    def register(function: Function) -> Function:
        OWN_EFFORTS[function] = effort
        return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))

    return register
