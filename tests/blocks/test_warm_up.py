"""What a run compiles, and when."""

import subprocess
import sys

from support import ROOT

WIDEBAND_RUN = """
import sys
from jpotdce.link.service import Service
from jpotdce_apps.arguments import build_parser
from jpotdce_apps.demo_settings import loop_settings
from jpotdce_apps.loop import Loop
from support import worker_on_a_thread

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("jpotdce.")]
    steps = [step for each in modules for step in vars(each).values() if hasattr(step, "py_func")]
    return {(step.__module__, step.__name__, str(s)) for step in steps for s in step.signatures}

with worker_on_a_thread(bands=()) as worker:
    warm, first_stage = [], Service._first_stage
    Service._first_stage = lambda *given: warm.append(compiled()) or first_stage(*given)
    arguments = build_parser().parse_args("demo --scene square --lockstep".split())
    with Loop(loop_settings(arguments, [worker.endpoint], 0)) as loop:
        results = filter(None, loop.results())
        assert all(next(results).fields["record"]["status"] == "done" for _ in range(5))
assert any("tracking" in module for module, *_ in warm[0])
print(*compiled() - warm[0], *(each for each in warm[0] if "narrowband" in each[0]), end="")
"""


def test_a_wideband_run_compiles_all_before_its_first_frame_and_nothing_narrowband():
    command = [sys.executable, "-c", WIDEBAND_RUN]
    assert not subprocess.check_output(command, cwd=ROOT / "tests", text=True, timeout=240)
