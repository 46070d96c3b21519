"""Running a plan's missing trials, here or on a Dask cluster."""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator

from tqdm import tqdm

from jpotdce.checks import InputError
from jpotdce.link.messages import band_for
from jpotdce.link.warm_up import warm_up
from jpotdce.study.contender import GENIES, contender
from jpotdce.study.journal import Journal, Row, append, key
from jpotdce.study.plan import StudyPlan
from jpotdce.study.scene_plan import ScenePlan
from jpotdce.study.scene_trial import play_scene
from jpotdce.study.trial import Task, play
from jpotdce.tracking import tracker

Player = Callable[[Task], list[Row]]
# A Dask scheduler that has not answered by then is taken to be absent.
_CONNECT_TIMEOUT_S = 10


def run_plan(
    plan: StudyPlan | ScenePlan, journal: Journal, jobs: int, scheduler: str | None = None
) -> list[Row]:
    """Run the trials that the journal lacks, and return a row for each scheme, point and trial.

    The rows come in that order, whichever process computed them.
    """
    done = {key(row): row for row in journal.rows}
    tasks = []
    for trial in range(plan.trials):
        for point in plan.points:
            missing = tuple(name for name in plan.schemes if (name, point, trial) not in done)
            tasks += [Task(plan.world, point, trial, missing)] * bool(missing)
    total = plan.trials * len(plan.points)
    if tasks:
        player: Player = play_scene if isinstance(plan, ScenePlan) else play
        if scheduler:
            results = _on_cluster(player, tasks, scheduler)
        else:
            _compile(plan, tasks)
            results = _locally(player, tasks, jobs)
        with contextlib.closing(results):  # type: ignore[type-var]
            for rows in tqdm(
                results, "Scenes", total, initial=total - len(tasks), unit="scene", mininterval=1
            ):
                append(journal, rows)
                done |= {key(row): row for row in rows}
    trials = range(plan.trials)
    return [done[name, point, n] for name in plan.schemes for point in plan.points for n in trials]


def _compile(plan: StudyPlan | ScenePlan, tasks: list[Task]) -> None:
    """Compile the tasks' estimators into the cache, so that not every process has to."""
    band = band_for(plan.world.layout) if isinstance(plan, ScenePlan) else "narrowband"
    for scheme, designer, _ in {contender(name) for task in tasks for name in task.schemes}:
        warm_up(scheme, GENIES.get(designer or "", designer), band)
    if isinstance(plan, ScenePlan):
        tracker.warm_up()


def _locally(player: Player, tasks: list[Task], jobs: int) -> Iterator[list[Row]]:
    ignore_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(min(jobs, len(tasks)), *ignore_ctrl_c) as pool:
        yield from pool.imap_unordered(player, tasks)


def _on_cluster(player: Player, tasks: list[Task], scheduler: str) -> Iterator[list[Row]]:
    from distributed import Client, as_completed

    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with client:
        for future in as_completed(client.map(player, tasks)):
            yield future.result()
