"""Telling the user that a first run is compiling, and how far it has come."""

import logging
import time
from typing import Any

_COMPILING = "jpotdce is compiling its loops. That takes about half a minute, and only once."
_NO_CACHE = (
    "jpotdce is compiling its loops. That takes about half a minute, and will each time, since no "
    "folder is writable: set NUMBA_CACHE_DIR to one that is."
)
# Progress is told no more often than this, so that it does not flood the terminal.
_QUIET_S = 2.0

_log = logging.getLogger("jpotdce")


class Progress:
    """Counts the compiled steps of the tracker, and of each estimator in `inference`."""

    def __init__(self) -> None:
        self._steps: dict[str, list[Any]] = {}
        self._said_at: float | None = None

    def add(self, step: Any) -> None:
        self._steps.setdefault(_estimator(step.__module__), []).append(step)

    def starting(self, module: str, cached: bool) -> None:
        """Call as a step of this module begins to compile."""
        estimator, now = _estimator(module), time.monotonic()
        if not module.startswith(("jpotdce.inference", "jpotdce.tracking")):
            return
        if self._said_at is None:
            _log.warning(_COMPILING if cached else _NO_CACHE)
        elif estimator and now > self._said_at + _QUIET_S:
            steps = self._steps[estimator]
            done = sum(bool(step.signatures) for step in steps)
            _log.warning("jpotdce has compiled %d of %d %s steps", done, len(steps), estimator)
        else:
            return
        self._said_at = now


def _estimator(module: str) -> str:
    """Return the name under which a module's steps are counted, or "" if they are not."""
    parts = module.split(".")
    return parts[2] if len(parts) > 3 else "tracking" if "tracking" in parts else ""
