"""The whole loop on the shipped scenes, set up as `jpotdce demo` sets it up."""

import itertools
import math
import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import psutil

from jpotdce.link.wire import Message
from jpotdce.powers import from_db
from jpotdce.results.tally import DATA_SNRS, Tally
from jpotdce.results.track_score import TrackScore
from jpotdce_apps.arguments import build_parser
from jpotdce_apps.benchmarks.core import Row
from jpotdce_apps.demo_settings import loop_settings
from jpotdce_apps.loop import Loop, LoopSettings
from jpotdce_apps.workers import warm_worker

# name: the demo's options. The default scene is the bursts that the array has room for.
_SCENES = {name: f"--scene {name}" for name in ("clusters", "faint_clusters", "walkers")}
_SCENES["bursts"] = ""
_DATA_CASES = {
    "one user": "",
    "four users": "--users 4",
    "cdl_c": "--scene cdl_c",
    "street": "--scene street --antennas 16",
    "faint": "--snr-db -8",
}
_WIDEBAND_SCENES = ("square", "street")
# Frames in a row are much alike, so each seed gives only a few.
_FRAMES_A_SEED = 10


def _settings(options: Namespace, endpoint: str, words: str) -> LoopSettings:
    """Return the loop's settings for `jpotdce demo` with these further options."""
    command = f"demo --seed {options.seed} --antennas {options.antennas} {words}"
    return loop_settings(build_parser().parse_args(command.split()), [endpoint], 0)


def _results(settings: LoopSettings, frames: int) -> list[Message]:
    with Loop(settings) as loop:
        return list(itertools.islice(filter(None, loop.results()), frames))


def _over_seeds(settings: LoopSettings, frames: int) -> list[Message]:
    """Return so many frames' results, from short lockstep runs on successive seeds."""
    return [
        result
        for number, done in enumerate(range(0, frames, _FRAMES_A_SEED))
        for result in _results(
            replace(settings, seed=settings.seed + number, lockstep=True, slots_only=True),
            min(_FRAMES_A_SEED, frames - done),
        )
    ]


def _tallied(results: list[Message]) -> tuple[Tally, list[dict[str, Any]]]:
    tally, records = Tally(), [result.fields["record"] for result in results]
    for record in records:
        tally.add(record)
    return tally, records


def _accuracy(results: list[Message]) -> Row:
    """Return the share of targets found, the false alarms, and the angle and channel errors."""
    tally, records = _tallied(results)
    scores, counts = [record["score"] for record in records if "score" in record], tally.counts
    squares = [score["found"] * (score["angle_rmse_deg"] or 0) ** 2 for score in scores]
    return {
        "frames": len(scores),
        "found": counts["found"] / max(counts["targets"], 1),
        "false_a_frame": counts["false_alarms"] / max(len(scores), 1),
        "angle_rmse_deg": float(np.sqrt(sum(squares) / max(counts["found"], 1))),
        "radar_nmse_db": tally.nmse_db("radar"),
        "uplink_nmse_db": tally.nmse_db("uplink"),
    }


def scenes(options: Namespace) -> Iterator[Row]:
    """The emulated loop in lockstep on shipped scenes, untracked; a new seed every ten frames"""
    with warm_worker() as worker:
        for name, words in _SCENES.items():
            settings = _settings(options, worker.endpoint, f"--no-tracking {words}")
            yield {"scene": name} | _accuracy(_over_seeds(settings, options.frames))


def street(options: Namespace) -> Iterator[Row]:
    """The street demo in real time, at its own antennas and frame rate"""
    with warm_worker("wideband") as worker:
        settings = _settings(options, worker.endpoint, _DATA_CASES["street"])
        results = _results(settings, options.frames)
    yield _pace(results) | _accuracy(results)


def wideband(options: Namespace) -> Iterator[Row]:
    """The tracked wideband loop in real time; latency is from a frame's end to its tracks"""
    with warm_worker("wideband") as worker:
        process = psutil.Process(worker.process.pid)
        for scene in _WIDEBAND_SCENES:
            settings = _settings(options, worker.endpoint, f"--scene {scene} --antennas 16")
            rate_hz, tracks = settings.layout.frame_rate_hz, TrackScore()
            frames, results = max(round(options.seconds * rate_hz), 4), []
            with Loop(settings) as loop:
                began, spent_s = time.monotonic(), _cpu_s(process)
                for result in itertools.islice(filter(None, loop.results()), frames):
                    tracks.add(result.fields["record"])
                    results.append(Message(result.kind, result.fields))  # its arrays are large
                busy = (_cpu_s(process) - spent_s) / (time.monotonic() - began)
            yield {
                "scene": scene,
                "frame_rate_hz": round(rate_hz),
                **_pace(results),
                "missed": 1 - tracks.found / tracks.objects if tracks.objects else None,
                "worker_load": busy,
                "worker_mb": process.memory_info().rss / 2**20,
            }


def _cpu_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def _pace(results: list[Message]) -> Row:
    """Return the rate, and the median and 99th percentile of the loop's delays."""
    loops = [each.fields["loop"] for each in results]
    row = {"reached_hz": loops[-1]["frame_rate_hz"], "designed": loops[-1]["done"] / len(results)}
    for name in ("turnaround", "latency"):
        times = list(filter(None, (loop[f"{name}_ms"] for loop in loops)))
        median, tail = np.quantile(times, [0.5, 0.99]).tolist() if times else (None, None)
        row |= {f"{name}_ms": median, f"{name}_99_ms": tail}
    return row


def data(options: Namespace) -> Iterator[Row]:
    """QPSK in lockstep: mean SNRs after combining, and bit errors beside those that they predict"""
    with warm_worker() as worker:
        for name, words in _DATA_CASES.items():
            settings = _settings(options, worker.endpoint, f"--no-tracking --data {words}")
            tally, records = _tallied(_over_seeds(settings, max(options.frames // 3, 1)))
            users = [user for record in records for user in record["data"]]
            expected = sum(user["bits"] * _qpsk_error_rate(user["snr_db"]) for user in users)
            figures = {"bits": tally.counts["bits"], "errors": tally.counts["errors"]}
            snrs = {key: tally.mean(key) for key in DATA_SNRS}
            yield {"case": name, **snrs, **figures, "expected_errors": round(expected)}


def _qpsk_error_rate(snr_db: float | None) -> float:
    """Return QPSK's bit error rate in white noise, Q(sqrt(SNR)), for the SNR of a symbol."""
    return 0.5 if snr_db is None else math.erfc(math.sqrt(from_db(snr_db) / 2)) / 2
