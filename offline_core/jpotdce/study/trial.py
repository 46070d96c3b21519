"""One trial of a study: several schemes on the same random scene. It can run in any process."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene
from jpotdce.pilots.fisher import crb, fisher_matrix
from jpotdce.pilots.problem import PilotProblem
from jpotdce.results.scoring import match, score
from jpotdce.scheme import Scheme
from jpotdce.study.contender import GENIES, SEARCHES, contender
from jpotdce.study.plan import (
    CENTRE,
    FIRST_NOISE_STREAM,
    SCHEME_STREAM,
    SECOND_NOISE_STREAM,
    Point,
    World,
)

# These share their estimator, so on the same search pilots they share Stage 1 too.
_JOINT_SCHEMES = ("jpotdce", "jpotdce-direct", "jdsdr", "jdrp")


AnyWorld = TypeVar("AnyWorld")


@dataclass(frozen=True)
class Task(Generic[AnyWorld]):
    """One trial at one point, with the schemes that have yet to play it."""

    world: AnyWorld
    point: Point
    trial: int
    schemes: tuple[str, ...]


def play(task: Task[World]) -> list[dict[str, Any]]:
    """Run both stages of each scheme on the trial's scene, and return a row of errors for each."""
    world, trial = task.world, task.trial
    scene = world.scene(task.point, trial)
    seed = int(world.rng(trial, SCHEME_STREAM).integers(2**62))
    first_stages: dict[tuple[str, bytes], Estimate] = {}
    rows = []
    with threadpool_limits(1):  # also makes the sums' order the same on every machine
        for name in task.schemes:
            own, designer, search = contender(name)
            genie = GENIES.get(designer or "")
            scheme = Scheme(own, world.antennas, seed=seed, designer=genie or designer)
            searcher = Scheme(SEARCHES[search], world.antennas, seed=seed) if search else scheme
            pilots = searcher.search_pilots(world.pilots)
            observation = scene.observe(pilots, world.rng(trial, FIRST_NOISE_STREAM))
            same = "jdrp" if own in _JOINT_SCHEMES else own, pilots.tobytes()
            if same not in first_stages:
                first_stages[same] = scheme.estimate(observation)
            row = {"scheme": name, **task.point._asdict(), "trial": trial}
            if genie:
                notes = row if name == "genie" and task.point == CENTRE else None
                aimed = _genie_pilots(PilotProblem(scene, pilots), genie, world.pilots, notes)
            else:
                aimed = scheme.design_pilots(observation, first_stages[same], world.pilots)
            both = scene.observe_more(observation, aimed, world.rng(trial, SECOND_NOISE_STREAM))
            rows.append(row | _figures(scheme.estimate(both, first_stages[same]), scene, both))
    return rows


def _genie_pilots(
    problem: PilotProblem, solver: str, count: int, notes: dict[str, Any] | None
) -> np.ndarray:
    """Design pilots for the true scene. In any `notes`, put each solver's share of the bound."""
    design = getattr(problem, solver)(count)
    if notes is not None and design.history and (sdr := problem.sdr(count)).bound:
        notes["solvers"] = {
            "mm_iterates": [value / sdr.bound for value in design.history],
            "mm": design.objective / sdr.bound,
            "sdr": sdr.objective / sdr.bound,
            "direct": problem.direct(count).objective / sdr.bound,
        }
    return design.pilots


def _figures(final: Estimate, scene: Scene, observation: Observation) -> dict[str, float | None]:
    """Return an estimate's errors, with the Cramér-Rao bound on the angles that it found."""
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
