"""Accuracy of the whole loop on the shipped scenes."""

import itertools
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jpotdce.results.tally import Tally
from jpotdce_apps.benchmarks.core import Row
from jpotdce_apps.loop import Loop, LoopSettings
from jpotdce_apps.workers import warm_worker

_SCENES = ("clusters", "faint_clusters", "walkers", "bursts")
# Frames in a row are much alike, so each seed gives only a few.
_FRAMES_A_SEED = 5


def play(settings: LoopSettings, frames: int) -> list[dict[str, Any]]:
    """Return the records of so many frames in lockstep, from as many seeds as that takes."""
    records: list[dict[str, Any]] = []
    for seed in range(settings.seed, settings.seed + -(-frames // _FRAMES_A_SEED)):
        with Loop(replace(settings, seed=seed, lockstep=True)) as loop:
            results = filter(None, loop.results())
            wanted = itertools.islice(results, min(_FRAMES_A_SEED, frames - len(records)))
            records += [result.fields["record"] for result in wanted]
    return records


def scenes(options: Namespace) -> Iterator[Row]:
    """The emulated loop in lockstep on shipped scenes, with a new seed every five frames"""
    with warm_worker() as worker:
        link = {"endpoints": worker.endpoint, "start_worker": False}
        for scene in _SCENES:
            # The default scene is bursts.toml with as many scatterers as the array has room for.
            file = "" if scene == "bursts" else scene
            settings = LoopSettings(options.antennas, seed=options.seed, scene=file, link=link)
            yield {"scene": scene} | _accuracy(play(settings, options.frames))


def _accuracy(records: list[dict[str, Any]]) -> Row:
    tally = Tally()
    for record in records:
        tally.add(record)
    scores = [record["score"] for record in records if "score" in record]
    squares = [score["found"] * (score["angle_rmse_deg"] or 0) ** 2 for score in scores]
    counts = tally.counts
    return {
        "frames": len(scores),
        "found": counts["found"] / max(counts["targets"], 1),
        "false_a_frame": counts["false_alarms"] / max(len(scores), 1),
        "angle_rmse_deg": float(np.sqrt(sum(squares) / max(counts["found"], 1))),
        "radar_nmse_db": tally.nmse_db("radar"),
        "uplink_nmse_db": tally.nmse_db("uplink"),
    }
