"""Running a plan's missing trials, here or on a Dask cluster."""

import contextlib
import multiprocessing
import signal
from collections.abc import Iterator

from tqdm import tqdm

from jpotdce.checks import InputError
from jpotdce.link.warm_up import warm_up
from jpotdce.study.contender import GENIES, contender
from jpotdce.study.journal import Journal, Row, append, key
from jpotdce.study.plan import Plan
from jpotdce.study.trial import Task, play


def run_plan(plan: Plan, journal: Journal, jobs: int, scheduler: str | None = None) -> list[Row]:
    """Return a row for each scheme, point and trial, in that order whoever computed them."""
    done = {key(row): row for row in journal.rows}
    tasks = []
    for trial in range(plan.trials):
        for point in plan.points:
            missing = tuple(name for name in plan.schemes if (name, point, trial) not in done)
            tasks += [Task(plan.world, point, trial, missing)] * bool(missing)
    total = plan.trials * len(plan.points)
    if tasks:
        results = _on_cluster(tasks, scheduler) if scheduler else _locally(tasks, jobs)
        with contextlib.closing(results):  # type: ignore[type-var]
            for rows in tqdm(
                results, "Scenes", total, initial=total - len(tasks), unit="scene", mininterval=1
            ):
                append(journal, rows)
                done |= {key(row): row for row in rows}
    trials = range(plan.trials)
    return [done[name, point, n] for name in plan.schemes for point in plan.points for n in trials]


def _locally(tasks: list[Task], jobs: int) -> Iterator[list[Row]]:
    for scheme, designer, _ in {contender(name) for task in tasks for name in task.schemes}:
        warm_up(scheme, GENIES.get(designer or "", designer))  # compile once, not in every process
    ignore_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(min(jobs, len(tasks)), *ignore_ctrl_c) as pool:
        yield from pool.imap_unordered(play, tasks)


def _on_cluster(tasks: list[Task], scheduler: str) -> Iterator[list[Row]]:
    from distributed import Client, as_completed

    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with client:
        for future in as_completed(client.map(play, tasks)):
            yield future.result()
