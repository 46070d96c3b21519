"""`jpotdce study`: plans the trials, runs those that are missing, and writes the figures."""

import argparse
import os
from dataclasses import replace
from pathlib import Path

from jpotdce.calibration.file import Calibration, to_document
from jpotdce.checks import whole_number
from jpotdce.emulator.scene_file import demo_defaults, read_scene_file
from jpotdce.files import blaming
from jpotdce.study.figures import write_earlier_results, write_results, write_scene_results
from jpotdce.study.journal import Row, open_journal
from jpotdce.study.plan import PRESETS, StudyPlan, World
from jpotdce.study.runner import run_plan
from jpotdce.study.scene_plan import SCENE_SCHEMES, SCENE_TRIALS, ScenePlan, SceneWorld
from jpotdce_apps.output import note


def run(arguments: argparse.Namespace) -> None:
    a = arguments
    plan = _papers_plan(a) if a.scene is None else _scene_plan(a)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs, folder = whole_number("--jobs", cores if a.jobs is None else a.jobs, 1), Path(a.output)
    journal = open_journal(folder, plan.world)
    if journal.earlier_rows and isinstance(plan, StudyPlan):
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
    if isinstance(plan, StudyPlan):
        write_results(plan, rows, folder)
    else:
        write_scene_results(plan, rows, folder, Path(a.scene).stem)
        _tell_warnings(rows)
    print(f"Wrote the figures and their tables to {folder}.")


def _papers_plan(a: argparse.Namespace) -> StudyPlan:
    preset = PRESETS[a.preset]
    return replace(
        preset,
        world=World(
            (a.channel or preset.world.channel).lower(), a.rays, a.antennas, a.seed, a.pilots
        ),
        trials=preset.trials if a.trials is None else a.trials,
        schemes=tuple(dict.fromkeys(a.schemes or preset.schemes)),
        snrs_db=tuple(dict.fromkeys(a.snrs_db or preset.snrs_db)),
        ratios=tuple(dict.fromkeys(a.ratios or preset.ratios)),
    )


def _scene_plan(a: argparse.Namespace) -> ScenePlan:
    scene, frames = read_scene_file(a.scene), whole_number("--frames", a.frames, 1)
    calibration = to_document(Calibration.load(a.calibration)) if a.calibration else None
    with blaming(a.scene):
        meant_for = {} if "--antennas" in a.typed else demo_defaults(scene)
        world = SceneWorld(
            scene, frames, meant_for.get("antennas", a.antennas), a.seed, calibration
        )
        snrs_db = tuple(dict.fromkeys(a.snrs_db or world.usual_snrs_db))
    trials = SCENE_TRIALS if a.trials is None else a.trials
    return ScenePlan(world, trials, snrs_db, tuple(dict.fromkeys(a.schemes or SCENE_SCHEMES)))


def _tell_warnings(rows: list[Row]) -> None:
    """Say one warning of each kind, with the number of runs that had that kind."""
    for kind, text in {k: text for row in rows for k, text in row["warnings"].items()}.items():
        note(f"In {sum(kind in row['warnings'] for row in rows)} of {len(rows)} runs: {text}")
