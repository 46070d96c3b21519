"""Also runs in the venv that really has no GNU Radio; here it is hidden."""

import subprocess
import sys

import pytest

from support import FIXTURES

PROGRAM = """
import sys
sys.modules.update(dict.fromkeys(["gnuradio", "pmt", "PyQt5", "PyQt6", "pyqtgraph"]))
from jpotdce_apps.cli import main
sys.exit(main())
"""


def without(*arguments):
    command = [sys.executable, "-c", PROGRAM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("command", ["replay", "aoa"])
def test_offline_commands_work(command):
    done = without(command, FIXTURES / "v1" / "slots", "--json")
    assert done.returncode == 0 and '"angle_deg"' in done.stdout


@pytest.mark.parametrize(
    ("command", "missing"),
    [
        ("demo", "GNU Radio"),
        ("grc", "GNU Radio"),
        ("calibrate", "GNU Radio"),
        ("display", "pyqtgraph"),
    ],
)
def test_the_others_say_what_is_missing(command, missing):
    done = without(command)
    assert done.returncode == 1 and missing in done.stderr and done.stderr.count("\n") == 1
