"""`jpotdce doctor`: each check runs in a process of its own, so that one crash hides nothing."""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from jpotdce_apps.environment import REMEDIES, blocks_folder, grc_environment

# A check that takes longer than two minutes has hung.
_TIMEOUT_S = 120


class _Check(NamedTuple):
    name: str
    program: str  # prints what it found, or fails
    remedy: str
    needs: tuple[str, ...] = ()


_CHECKS = (
    _Check(
        "Python",
        "import sys; assert sys.version_info >= (3, 10), sys.version\n"
        "print(sys.version.split()[0], 'at', sys.executable)",
        "use Python 3.10 or later",
    ),
    _Check(
        "Core",
        "import jpotdce, numba, numpy; jpotdce.LinearArray(2).response([0])\n"
        "print('NumPy', numpy.__version__, 'with numba', numba.__version__)",
        "install gr-jpotdce again with pip, so that its dependencies come too",
    ),
    _Check(
        "GNU Radio",
        "import importlib.util as u\n"
        "found = u.find_spec('gnuradio') and u.find_spec('gnuradio.gr')\n"
        "assert found, 'not found'; print('at', found.submodule_search_locations[0])",
        REMEDIES["gnuradio"],
    ),
    _Check(
        "NumPy for GNU Radio",
        "import numpy; from gnuradio import blocks, gr, jpotdce\n"
        "blocks.vector_source_c(numpy.ones(2))\n"
        "assert gr.version().lstrip('v').startswith('3.10'), 'GNU Radio is not 3.10'\n"
        "print('NumPy', numpy.__version__, 'loads GNU Radio', gr.version())",
        REMEDIES["numpy"],
        ("Core", "GNU Radio"),
    ),
    _Check(
        "Qt",
        "from jpotdce_apps.display.qt import application, pg; qt = application()\n"
        "print('pyqtgraph', pg.__version__, 'on', pg.Qt.QT_LIB, 'for', qt.platformName())",
        f"{REMEDIES['pyqtgraph']}. If they are there, check DISPLAY",
    ),
    _Check(
        "SDP solvers",
        "import cvxpy as cp; x = cp.Variable((2, 2), PSD=True)\n"
        "problem = cp.Problem(cp.Maximize(x[0, 1]), [cp.trace(x) <= 2])\n"
        "for name in 'SCS', 'CLARABEL': assert abs(problem.solve(solver=name) - 1) < 0.01, name\n"
        "print('cvxpy', cp.__version__, 'with SCS and Clarabel')",
        "pip install cvxpy scs clarabel, with NumPy held at its present version",
    ),
    _Check(
        "GRC's blocks",
        "from gnuradio import gr; from gnuradio.grc.core.platform import Platform\n"
        "platform = Platform(version=gr.version(), prefs=gr.prefs()); platform.build_library()\n"
        "assert 'jpotdce_worker_link' in platform.blocks, 'Companion does not find them'\n"
        f"print({f'found in {blocks_folder()}; `jpotdce grc` puts that on GRC_BLOCKS_PATH'!r})",
        "install gr-jpotdce again, or add the folder of its .block.yml files to GRC_BLOCKS_PATH",
        ("NumPy for GNU Radio",),
    ),
)


def run(arguments: argparse.Namespace) -> int:
    failed: set[str] = set()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for check, (passed, finding) in zip(_CHECKS, pool.map(_attempt, _CHECKS)):
            if lacking := [name for name in check.needs if name in failed]:
                print(f"skipped  {check.name}: needs {lacking[0]}")
            else:
                print(f"{'ok' if passed else 'FAILED':7}  {check.name}: {finding}")
                print(f"         Remedy: {check.remedy}.\n" * (not passed), end="", flush=True)
            if not passed:
                failed.add(check.name)
    return int(bool(failed))


def _attempt(check: _Check) -> tuple[bool, str]:
    """Run a check's program, and return whether it passed and the line that says most."""
    command = [sys.executable, "-c", check.program]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_TIMEOUT_S, env=grc_environment()
        )
    except subprocess.TimeoutExpired:
        return False, "no answer in two minutes"
    lines = (done.stdout if done.returncode == 0 else done.stderr).strip().splitlines()
    crashed = done.returncode < 0
    finding = lines[0 if crashed else -1] if lines else f"ended with status {done.returncode}"
    return done.returncode == 0, finding.removeprefix("AssertionError: ")
