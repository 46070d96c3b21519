"""Running a plan's missing trials, here or on a Dask cluster, with a journal to resume from."""

import contextlib
import json
import multiprocessing
import signal
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tqdm import tqdm

from jpotdce.checks import InputError
from jpotdce.files import parse_json, require_version
from jpotdce.link.service import warm_up
from jpotdce.study.plan import Plan, Point
from jpotdce.study.trial import Task, play

_JOURNAL_VERSION = 1

Row = dict[str, Any]


def run_plan(plan: Plan, folder: Path, jobs: int, scheduler: str | None = None) -> list[Row]:
    """Return a row for each scheme, point and trial, in that order whoever computed them."""
    journal = folder / "journal.jsonl"
    done = {_key(row): row for row in _read_journal(journal, plan)}
    tasks = []
    for trial in range(plan.trials):
        for point in plan.points:
            missing = tuple(name for name in plan.schemes if (name, point, trial) not in done)
            tasks += [Task(plan.world, point, trial, missing)] * bool(missing)
    total = plan.trials * len(plan.points)
    if tasks:
        results = _on_cluster(tasks, scheduler) if scheduler else _locally(tasks, jobs)
        with contextlib.closing(results), journal.open("a") as file:  # type: ignore[type-var]
            for rows in tqdm(
                results, "Scenes", total, initial=total - len(tasks), unit="scene", mininterval=1
            ):
                # The line break goes first, to end any line that an interruption left torn.
                file.writelines(f"\n{json.dumps(row)}" for row in rows)
                file.flush()
                done |= {_key(row): row for row in rows}
    trials = range(plan.trials)
    return [done[name, point, n] for name in plan.schemes for point in plan.points for n in trials]


def _key(row: Row) -> tuple[str, Point, int]:
    return row["scheme"], Point(row["common_ratio"], row["snr_db"]), row["trial"]


def _read_journal(journal: Path, plan: Plan) -> Iterator[Row]:
    head = {"version": _JOURNAL_VERSION, "world": asdict(plan.world)}
    if not journal.exists() or not journal.stat().st_size:
        journal.parent.mkdir(parents=True, exist_ok=True)
        journal.write_text(json.dumps(head))
    first, *lines = journal.read_text(errors="replace").splitlines()
    found = parse_json(first, str(journal))
    require_version("journal", found.get("version"), _JOURNAL_VERSION)
    if found != head:
        raise InputError(
            f"{journal.parent} holds another study, {found.get('world')}: choose another --output"
        )
    for line in lines:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            _key(row := json.loads(line))
            yield row


def _locally(tasks: list[Task], jobs: int) -> Iterator[list[Row]]:
    for name in {name for task in tasks for name in task.schemes} - {"genie"}:
        warm_up(name)  # compile once here, and not in every process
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
