import os
import subprocess
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"
# The tests start hundreds of commands, and each would otherwise compile all of the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["QT_QPA_PLATFORM"] = "offscreen"

import pytest
from hypothesis import settings

from support import WorkerProcess

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

_COMPILE = """
import jpotdce
from jpotdce.link.warm_up import warm_up
for name in jpotdce.SCHEME_NAMES:
    warm_up(name)
warm_up("default", band="wideband")
jpotdce.tracking.tracker.warm_up()
"""


def pytest_sessionstart(session):
    """Compile once, before the test processes would each do it. A lone one needs no help."""
    if getattr(session.config.option, "numprocesses", 0) and not hasattr(
        session.config, "workerinput"
    ):
        subprocess.run([sys.executable, "-c", _COMPILE], check=True)


@pytest.fixture(scope="session")
def worker():
    with WorkerProcess() as process:
        yield process
