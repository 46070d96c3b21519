"""Python processes of our own, which cannot outlive the one that started them."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable


def start_child(
    job: Callable[..., None], *arguments: object, quiet: bool = False, **environment: str
) -> subprocess.Popen:
    """Call a module's function with plain arguments, in a process that has this one's path."""
    program = (
        f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!r}\n"
        f"from {__name__} import end_with_parent; end_with_parent()\n"
        f"from {job.__module__} import {job.__name__}; {job.__name__}(*{arguments!r})"
    )
    return subprocess.Popen(
        [sys.executable, "-c", program, f"jpotdce {job.__name__}"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL if quiet else None,
        env=os.environ | environment,
        start_new_session=True,  # Ctrl-C goes to the parent, which then stops it in order
    )


def end_with_parent() -> None:
    """End this process when its standard input closes, as a pipe does even on kill -9."""

    def follow() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=follow, daemon=True).start()
