"""Accuracy and speed of the mathematics, on one thread."""

import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jpotdce import LinearArray, PilotProblem, Scheme, burst_scene, score
from jpotdce.link.warm_up import warm_up
from jpotdce.results.scoring import decibels

Row = dict[str, Any]

# From the paper's array to ten times that.
_SCALING_ANTENNAS = (64, 128, 256, 640)
# The SDP solvers take a second a scene, so they get few.
_SOLVER_SCENES = 20


def _timed(times_ms: list[float], step: Callable[..., Any], *arguments: Any) -> Any:
    """Call `step`, append its time to `times_ms`, and return its result."""
    began = time.perf_counter()
    result = step(*arguments)
    times_ms.append(1e3 * (time.perf_counter() - began))
    return result


def _play(name: str, antennas: int, frames: int, seed: int) -> Row:
    """Run a scheme on random scenes, and return its median times and mean errors."""
    warm_up(name)
    scheme, scores = Scheme(name, antennas, seed=seed), []
    times: dict[str, list[float]] = defaultdict(list)
    for frame in range(frames):
        rng = np.random.default_rng([seed, frame])
        scene = burst_scene(scheme.array, rng)
        observation = scene.observe(scheme.search_pilots(1), rng)
        first = _timed(times["stage1_ms"], scheme.estimate, observation)
        aimed = _timed(times["design_ms"], scheme.design_pilots, observation, first, 1)
        both = scene.observe_more(observation, aimed, rng)
        scores.append(score(_timed(times["stage2_ms"], scheme.estimate, both, first), scene))
    return {
        **{step: float(np.median(values)) for step, values in times.items()},
        "gospa": float(np.mean([each.gospa for each in scores])),
        "false_a_frame": float(np.mean([each.false_alarms for each in scores])),
        "radar_nmse_db": decibels(float(np.mean([each.radar_nmse or 0 for each in scores]))),
        "uplink_nmse_db": decibels(float(np.mean([each.uplink_nmse or 0 for each in scores]))),
    }


def steps(options: Namespace) -> Iterator[Row]:
    """Median time of each step, and mean errors, on burst scenes at 3 dB"""
    for name, share in (
        ("default", 1),
        ("sd-mlts", 1),
        ("jdrp", 5),
        ("jpotdce-direct", 5),
        ("jpotdce", 10),
    ):
        frames = max(options.frames // share, 1)
        yield {"scheme": name, "frames": frames} | _play(
            name, options.antennas, frames, options.seed
        )


def scaling(options: Namespace) -> Iterator[Row]:
    """The default against the number of antennas, with nine targets; a square law has exponent 2"""
    base_ms = 0.0
    for antennas in _SCALING_ANTENNAS:
        row = _play("default", antennas, max(options.frames // 5, 1), options.seed)
        times = {step: value for step, value in row.items() if step.endswith("_ms")}
        frame_ms, growth = sum(times.values()), antennas / _SCALING_ANTENNAS[0]
        base_ms = base_ms or frame_ms
        exponent = float(np.log(frame_ms / base_ms) / np.log(growth)) if growth > 1 else None
        yield {"antennas": antennas, **times, "exponent": exponent}


def solvers(options: Namespace) -> Iterator[Row]:
    """The paper's design problem on true burst scenes: each pilot's share of the SDR bound"""
    warm_up("jpotdce")
    warm_up("jpotdce-direct")
    times: dict[str, list[float]] = defaultdict(list)
    shares: dict[str, list[float]] = defaultdict(list)
    search = Scheme("jdrp", options.antennas, seed=options.seed)
    for index in range(min(_SOLVER_SCENES, options.frames)):
        scene = burst_scene(
            LinearArray(options.antennas), np.random.default_rng([options.seed, index])
        )
        problem = PilotProblem(scene, search.search_pilots(1))
        designs = {
            name: _timed(times[name], getattr(problem, name)) for name in ("sdr", "mm", "direct")
        }
        for name, design in designs.items():
            shares[name].append(design.objective / designs["sdr"].bound)
    for name, values in shares.items():
        spread = dict(zip(("least", "median", "most"), np.quantile(values, [0, 0.5, 1]).tolist()))
        yield {"solver": name, **spread, "median_ms": float(np.median(times[name]))}
