"""`jpotdce study`"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

from jpotdce.checks import whole_number
from jpotdce.study.figures import write_results
from jpotdce.study.plan import PRESETS, World
from jpotdce.study.runner import run_plan
from jpotdce_apps.output import note


def run(arguments: argparse.Namespace) -> None:
    a, preset = arguments, PRESETS[arguments.preset]
    plan = replace(
        preset,
        world=World((a.channel or preset.world.channel).lower(), a.rays, a.antennas, a.seed),
        trials=preset.trials if a.trials is None else a.trials,
        schemes=tuple(dict.fromkeys(a.schemes or preset.schemes)),
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs, folder = whole_number("--jobs", cores if a.jobs is None else a.jobs, 1), Path(a.output)
    try:
        rows = run_plan(plan, folder, jobs, a.scheduler)
    except KeyboardInterrupt:
        note("Interrupted. The same command goes on from here.")
        raise
    write_results(plan, rows, folder)
    print(f"Wrote the figures and their tables to {folder}.")
