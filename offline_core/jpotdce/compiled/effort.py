"""How hard LLVM works on each of our functions. Other people's code is left alone."""

import gc
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core import config, event


class Effort(NamedTuple):
    """Numba's settings of these names, which it reads anew for each function."""

    OPT: int
    LOOP_VECTORIZE: int
    SLP_VECTORIZE: int

    @classmethod
    def now(cls) -> "Effort":
        return cls(*(getattr(config, name) for name in cls._fields))

    def apply(self) -> None:
        for name, value in self._asdict().items():
            setattr(config, name, type(getattr(config, name))(value))


# Vectorising over a loop's turns suits a sum. It has to part real from imaginary numbers, which for
# an update costs twice the arithmetic, so that is vectorised within each turn.
ACROSS_TURNS, WITHIN_TURNS = Effort(3, 1, 0), Effort(3, 0, 1)
# The default estimator spends its time in kernels, and in loops too short to vectorise. So it runs
# no slower with this, and compiles in two thirds of the time.
_LIGHT = Effort(1, 0, 0)

OWN_EFFORTS: dict[Callable, Effort] = {}


class _Setter(event.Listener):
    def __init__(self) -> None:
        self._before: list[tuple[Effort, bool]] = []

    def on_start(self, compiling: Any) -> None:
        self._before.append((Effort.now(), gc.isenabled()))
        function: Any = getattr(compiling.data["dispatcher"], "py_func", None)
        if function in OWN_EFFORTS:
            OWN_EFFORTS[function].apply()
        elif (getattr(function, "__module__", "") or "").startswith("jpotdce.inference.narrowband"):
            _LIGHT.apply()
            gc.disable()  # collecting would take a tenth of the time, and can wait for the end

    def on_end(self, compiling: Any) -> None:
        effort, collecting = self._before.pop()
        effort.apply()
        if collecting:
            gc.enable()


event.register("numba:compile", _Setter())
