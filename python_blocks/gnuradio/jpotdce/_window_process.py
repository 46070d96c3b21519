"""`jpotdce display` as a child process. Drawing holds Python's lock, which a loop cannot spare."""

import os
import socket
import subprocess
import sys

from jpotdce.link.pipe import Pipe


class WindowProcess:
    """Starts the display in a child process, with a pipe to it. It ends when this process does.

    If its `options` name a worker, the pipe carries the demo's controls, and otherwise the results.
    """

    def __init__(self, *options: str) -> None:
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-m", "jpotdce_apps", "display", *options, "--follow-parent"]
        with theirs:
            self._process = subprocess.Popen(
                [*command, "--pipe", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,
            )
        self.pipe = Pipe(ours)

    @property
    def is_open(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()
        self.pipe.close()
