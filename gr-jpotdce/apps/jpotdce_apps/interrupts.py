"""Ctrl-C, and the signal to terminate, which is treated alike."""

import contextlib
import signal
import time
from collections.abc import Iterator

# As a shell reports a program that SIGINT ended: 128 plus the signal's number.
EXIT_STATUS = 130

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# For this long a command may tidy up undisturbed. After that, another Ctrl-C kills it.
_GRACE_S = 5.0

_first_at: float | None = None
_deferring = False


def listen() -> None:
    """Raise KeyboardInterrupt once, even in a command that a script started with SIGINT ignored."""
    global _first_at
    _first_at = None
    for number in _SIGNALS:
        signal.signal(number, _on_signal)


def interrupted() -> bool:
    """Say whether a signal has come since `listen`."""
    return _first_at is not None


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Raise nothing meanwhile: the code within asks `interrupted`, and stops where it is safe."""
    global _deferring
    _deferring = True
    try:
        yield
    finally:
        _deferring = False


def _on_signal(number: int, _: object) -> None:
    global _first_at
    if _first_at is None:
        _first_at = time.monotonic()
        if not _deferring:
            raise KeyboardInterrupt
    elif time.monotonic() > _first_at + _GRACE_S:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
