"""Ways to compile sooner that reach into numba. docs/performance.md says what each buys.

They act only while one of our own functions compiles. With `JPOTDCE_PLAIN=1`, or under a numba that
lacks what they need, its usual pipeline does the work. The blocks' `_shortcuts.py` obeys the same
variable.
"""

import gc
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from numba.core import codegen, compiler, config

PLAIN = os.environ.get("JPOTDCE_PLAIN", "") not in ("", "0")

_JitLibrary: Any = getattr(codegen, "JITCodeLibrary", object)
_HOOKS = "_optimize_final_module", "_finalize_specific", "_get_module_for_linking"


class Optimisation(NamedTuple):
    """How hard LLVM works: numba's settings of these names, which it reads for each function."""

    OPT: int
    LOOP_VECTORIZE: int
    SLP_VECTORIZE: int

    @classmethod
    def now(cls) -> "Optimisation":
        """Return numba's present settings."""
        return cls(*(getattr(config, name) for name in cls._fields))

    def apply(self) -> None:
        for name, value in self._asdict().items():
            setattr(config, name, type(getattr(config, name))(value))


# Vectorising across a loop's iterations suits a sum. It has to part real from imaginary numbers,
# which for an update costs twice the arithmetic, so that is vectorised within each iteration.
ACROSS_TURNS, WITHIN_TURNS = Optimisation(3, 1, 0), Optimisation(3, 0, 1)
# Enough for code that spends its time in kernels, and in loops too short to vectorise.
LIGHT = Optimisation(1, 0, 0)


def pipeline(
    optimisation: Optimisation | None, linked: bool, on_start: Callable[[], None] = lambda: None
) -> type:
    """Return a `pipeline_class` for numba. With no `optimisation`, the caller's holds.

    A `linked` function is only ever called from compiled code, which takes a copy of it.
    """

    class Pipeline(compiler.Compiler):
        def compile_extra(self, function: Callable) -> Any:
            on_start()
            with ExitStack() as settings:
                if not PLAIN and all(hasattr(_JitLibrary, name) for name in _HOOKS):
                    settings.enter_context(_working_at(optimisation or Optimisation.now()))
                    if linked:
                        kind = _LinkedLibrary if optimisation else _UnoptimisedLibrary
                        self.state.library = kind(self.state.targetctx.codegen(), function.__name__)
                return super().compile_extra(function)

    return Pipeline


@contextmanager
def _working_at(optimisation: Optimisation) -> Iterator[None]:
    """Apply numba's settings, and pause the garbage collector, while a function compiles.

    Numba holds its compiler's lock meanwhile, so no other function meets these settings.
    """
    before, collecting = Optimisation.now(), gc.isenabled()
    optimisation.apply()
    gc.disable()
    try:
        yield
    finally:
        before.apply()
        if collecting:
            gc.enable()


class _LinkedLibrary(_JitLibrary):
    """Makes no machine code, which numba would do for each subroutine though nothing calls it."""

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the callers' copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_specific()


class _UnoptimisedLibrary(_LinkedLibrary):
    """Leaves inlining to the topmost caller. Numba would do it anew at every level on the way."""

    def _optimize_final_module(self) -> None:
        pass
