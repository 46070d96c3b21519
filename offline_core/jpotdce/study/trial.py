"""One scene, played by several schemes. A pure function, so it can run anywhere."""

from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene
from jpotdce.pilots.fisher import crb, fisher_matrix
from jpotdce.pilots.problem import PilotProblem
from jpotdce.results.scoring import match, score
from jpotdce.scheme import Scheme
from jpotdce.study.plan import CENTRE, Point, World

# These differ only in their Stage 2 pilots, so Stage 1 is computed once for them all.
_SAME_FIRST_STAGE = ("jpotdce", "jpotdce-direct", "jdsdr", "jdrp", "genie")


class Task(NamedTuple):
    world: World
    point: Point
    trial: int
    schemes: tuple[str, ...]


def play(task: Task) -> list[dict[str, Any]]:
    """Return a row of figures for each scheme."""
    world, trial = task.world, task.trial
    scene, seed = world.scene(task.point, trial), int(world.rng(trial, 1).integers(2**62))
    first_stages: dict[str, Estimate] = {}
    rows = []
    with threadpool_limits(1):  # also makes the sums' order the same on every machine
        for name in task.schemes:
            scheme = Scheme(name.replace("genie", "jpotdce"), world.antennas, seed=seed)
            observation = scene.observe(scheme.search_pilots(1), world.rng(trial, 2))
            family = "joint" if name in _SAME_FIRST_STAGE else name
            if family not in first_stages:
                first_stages[family] = scheme.estimate(observation)
            row = {"scheme": name, **task.point._asdict(), "trial": trial}
            if name == "genie":
                aimed = _genie_pilots(scene, observation, row if task.point == CENTRE else None)
            else:
                aimed = scheme.design_pilots(observation, first_stages[family], 1)
            both = scene.observe_more(observation, aimed, world.rng(trial, 3))
            rows.append(row | _figures(scheme.estimate(both, first_stages[family]), scene, both))
    return rows


def _genie_pilots(
    scene: Scene, observation: Observation, notes: dict[str, Any] | None
) -> np.ndarray:
    """Run MM on the true scene, and note how the solvers compare on it."""
    assert observation.pilots is not None
    problem = PilotProblem(scene, observation.pilots)
    design = problem.mm()
    if notes is not None and design.history and (sdr := problem.sdr()).bound:
        notes["solvers"] = {
            "mm_iterates": [value / sdr.bound for value in design.history],
            "mm": design.objective / sdr.bound,
            "sdr": sdr.objective / sdr.bound,
            "direct": problem.direct().objective / sdr.bound,
        }
    return design.pilots


def _figures(final: Estimate, scene: Scene, observation: Observation) -> dict[str, float | None]:
    assert observation.pilots is not None
    scored, squared = score(final, scene), None
    found = match(scene, np.array([target.angle_deg for target in final.targets]))[0]
    bound = None
    if scored.found:
        squared = np.square(scored.errors_deg)
        fisher = fisher_matrix(scene, observation.pilots, known_gains=False)
        bound = float(crb(fisher).diagonal()[found].mean())
    return {
        "radar_nmse": scored.radar_nmse,
        "uplink_nmse": scored.uplink_nmse,
        "angle_mse_deg2": None if squared is None else float(squared.mean()),
        "worst_angle_mse_deg2": None if squared is None else float(squared.max()),
        "crb_deg2": bound if bound is not None and np.isfinite(bound) else None,
        "false_alarm": scored.false_alarms / max(scene.array.antennas - scored.targets, 1),
        "miss": 1 - scored.found / max(scored.targets, 1),
        "gospa": scored.gospa,
    }
