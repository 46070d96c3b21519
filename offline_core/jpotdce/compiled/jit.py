"""How this package compiles its loops."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable)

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


class _LightOptimiser(event.Listener):
    """Lowers LLVM's effort while it compiles the default estimator.

    That code spends its time in `simd` and in loops too short to vectorise, so it runs no slower,
    and it compiles in two thirds of the time.
    """

    def __init__(self) -> None:
        self._before: list[tuple[Any, Any]] = []

    def on_start(self, compiling: Any) -> None:
        self._before.append((_CONFIG.OPT, _CONFIG.LOOP_VECTORIZE))
        module = getattr(compiling.data["dispatcher"], "__module__", None) or ""
        if module.startswith("jpotdce.inference.default"):
            _CONFIG.OPT, _CONFIG.LOOP_VECTORIZE = type(_CONFIG.OPT)(min(_CONFIG.OPT, 1)), 0

    def on_end(self, compiling: Any) -> None:
        _CONFIG.OPT, _CONFIG.LOOP_VECTORIZE = self._before.pop()


event.register("numba:compile", _LightOptimiser())


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, at its first call, and keep the code on disk."""
    users_folder = _CONFIG.CACHE_DIR
    root = Path(users_folder or _PACKAGE / "__pycache__")
    _CONFIG.CACHE_DIR = str(root / _fingerprint(function.__module__)[:12])
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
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
