"""`jpotdce study`"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

from jpotdce.checks import whole_number
from jpotdce.study.figures import write_earlier_results, write_results
from jpotdce.study.journal import open_journal
from jpotdce.study.plan import PRESETS, World
from jpotdce.study.runner import run_plan
from jpotdce_apps.output import note


def run(arguments: argparse.Namespace) -> None:
    a, preset = arguments, PRESETS[arguments.preset]
    plan = replace(
        preset,
        world=World(
            (a.channel or preset.world.channel).lower(), a.rays, a.antennas, a.seed, a.pilots
        ),
        trials=preset.trials if a.trials is None else a.trials,
        schemes=tuple(dict.fromkeys(a.schemes or preset.schemes)),
        snrs_db=tuple(dict.fromkeys(a.snrs_db or preset.snrs_db)),
        ratios=tuple(dict.fromkeys(a.ratios or preset.ratios)),
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs, folder = whole_number("--jobs", cores if a.jobs is None else a.jobs, 1), Path(a.output)
    journal = open_journal(folder, plan.world)
    if journal.earlier_rows:
        write_earlier_results(plan, journal.earlier_rows, folder / "version1")
        note(
            f"The journal's {len(journal.earlier_rows)} rows are from an earlier release, whose "
            f"schemes have changed since. Their tables and figures are in {folder / 'version1'}. "
            f"Today's schemes are run anew, into {journal.path}."
        )
    try:
        rows = run_plan(plan, journal, jobs, a.scheduler)
    except KeyboardInterrupt:
        note("Interrupted. The same command goes on from here.")
        raise
    write_results(plan, rows, folder)
    print(f"Wrote the figures and their tables to {folder}.")
