"""The compiled kernels against NumPy, and how they are compiled and kept."""

import contextlib
import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import psutil
import pytest

from jpotdce.compiled import progress
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.lmmse import invert
from jpotdce.inference.spectrum import fft
from support import wait_for


@numba.njit
def compiled_kernels(left, right, scale, out):
    add_scaled(out[: left.size], scale, right)
    return inner(left, right), fft(right, 32)


def test_kernels_equal_numpy_at_every_length_and_write_no_further():
    rng, scale = np.random.default_rng(0), 0.3 - 2j
    for size in range(19):
        left, right, before = rng.standard_normal((3, 40)).view(complex)
        out = before.copy()
        product, spectrum = compiled_kernels(left[:size], right, scale, out)
        assert np.allclose(out, before + scale * right * (np.arange(20) < size))
        assert np.isclose(product, np.vdot(left[:size], right[:size]))
        assert np.allclose(spectrum, 32 * np.fft.ifft(right, 32))


@pytest.mark.parametrize("kind", [float, complex])
def test_the_inverse_and_its_determinant_equal_lapacks(kind):
    rng = np.random.default_rng(0)
    for size in range(9):
        columns = rng.standard_normal((size, 24)).view(kind) * np.logspace(0, 4, size)[:, None]
        matrix = columns @ columns.conj().T
        inverse = matrix.copy()
        assert invert(inverse) == pytest.approx(np.linalg.slogdet(matrix)[1])
        assert np.allclose(inverse, np.linalg.inv(matrix), rtol=1e-9, atol=0)


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


SMALL_STEP = """
import numpy as np
from jpotdce.inference.narrowband.detection import apply_cfar
apply_cfar(np.zeros((1, 1, 5)), np.zeros(1), 0.1)
"""
# Permissions do not stop root, so writing is refused where Python asks for it.
READ_ONLY = """
import tempfile
def refuse(*arguments, **options):
    raise PermissionError("Read-only file system")
tempfile.TemporaryFile = refuse
"""


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    said = [python(SMALL_STEP, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2)]
    assert "is compiling" in said[0] and "is compiling" not in said[1]


def test_with_no_writable_folder_it_still_runs_and_says_what_to_do(tmp_path):
    assert "NUMBA_CACHE_DIR" in python(READ_ONLY + SMALL_STEP, HOME=str(tmp_path)).stderr


NESTED_STEP = """
import gc
import numpy as np
from numba.core import config, event

def process():
    listeners = [len(each) for each in event._registered.values() if each]
    return config.OPT, config.SLP_VECTORIZE, config.CACHE_DIR, gc.isenabled(), listeners

before = process()
from jpotdce.compiled import shortcuts
from jpotdce.model.array import responses_at

linked, finalize = [], shortcuts._LinkedLibrary._finalize_specific
shortcuts._LinkedLibrary._finalize_specific = lambda self: linked.append(finalize(self))
expected = np.exp(-2j * np.pi * 1.3 * np.arange(7) / 7) / 7**0.5
assert np.allclose(responses_at(np.array([1.3]), 7), expected) and process() == before
print(bool(linked))
"""


@pytest.mark.parametrize("plain", [0, 1])
def test_with_or_without_shortcuts_a_step_compiles_and_leaves_numba_as_it_was(plain, tmp_path):
    done = python(NESTED_STEP, NUMBA_CACHE_DIR=str(tmp_path), JPOTDCE_PLAIN=str(plain))
    assert done.stdout.strip() == str(not plain)


def test_progress_counts_an_estimators_own_steps(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_QUIET_S", -1)
    counter = progress.Progress()
    for folder, signatures in [("narrowband", [1]), ("narrowband", []), ("paper", [1])]:
        module = f"jpotdce.inference.{folder}.step"
        counter.add(SimpleNamespace(__module__=module, signatures=signatures))
    for _ in range(2):
        counter.starting("jpotdce.inference.narrowband.step", True)
    assert "is compiling" in caplog.messages[0] and "1 of 2 narrowband" in caplog.messages[1]


EVERY_STEP = """
import sys
from jpotdce.link.warm_up import warm_up
warm_up("default")
sys.modules["jpotdce.inference.narrowband.warm_up"].compile_later_steps()
modules = [module for name, module in sys.modules.items() if "inference.narrowband." in name]
steps = [step for module in modules for step in vars(module).values() if hasattr(step, "py_func")]
assert len(steps) > 10
steps = [step for step in steps if step.targetoptions.get("nogil")]
print(*(step.__name__ for step in steps if len(step.signatures) != 1), end="")
"""


def test_a_warm_worker_has_compiled_every_step_and_a_second_process_compiles_the_same():
    assert not python(EVERY_STEP).stdout


AHEAD = """
import os, pathlib, time
import psutil
from jpotdce.compiled import ahead
from jpotdce.inference.narrowband.detection import apply_cfar
import numpy as np

NOTE = pathlib.Path(__file__).with_suffix(".txt")

def first():
    apply_cfar(np.zeros((1, 1, 5)), np.zeros(1), 0.1)

def later():
    first()
    with NOTE.open("a") as note:
        print(os.getppid(), file=note)
    time.sleep(999)

def main():
    first()
    while not (NOTE.exists() and NOTE.read_text()):
        time.sleep(0.05)
    print(os.getpid(), psutil.Process().children()[0].pid)

ahead._has_room = lambda: True
ahead.compile_ahead(apply_cfar, later)
"""


APART = """
from jpotdce.compiled import ahead
from jpotdce.inference.narrowband.detection import apply_cfar
import numpy as np

def job():
    apply_cfar(np.zeros((1, 1, 5)), np.zeros(1), 0.1)

def main():
    ahead.compile_apart(apply_cfar, job)
    ahead.start_child = None  # a second call finds it on disk
    ahead.compile_apart(apply_cfar, job)
    job()
    print(len(apply_cfar.stats.cache_hits), len(apply_cfar.stats.cache_misses))
"""


def test_what_is_compiled_apart_is_only_loaded_here(tmp_path):
    (tmp_path / "steps.py").write_text(APART)
    program = f"import sys; sys.path.append({str(tmp_path)!r}); import steps; steps.main()"
    assert python(program, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split() == ["1", "0"]


def test_a_first_step_starts_one_second_process_which_ends_with_its_parent(tmp_path):
    (tmp_path / "steps.py").write_text(AHEAD)
    program = f"import sys; sys.path.append({str(tmp_path)!r}); import steps; steps.main()"
    done = python(program, NUMBA_CACHE_DIR=str(tmp_path))
    parent, child = done.stdout.split()
    assert (tmp_path / "steps.txt").read_text().split() == [parent]
    with contextlib.suppress(psutil.NoSuchProcess):
        wait_for(lambda: psutil.Process(int(child)).status() == psutil.STATUS_ZOMBIE)
