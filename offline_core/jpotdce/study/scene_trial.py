"""One trial of a scene study: several schemes track the same run. It can run in any process."""

import warnings
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import CaveatWarning
from jpotdce.model.scene import Scene
from jpotdce.powers import from_db
from jpotdce.results.scoring import match
from jpotdce.results.track_score import TrackScore
from jpotdce.scheme import Scheme
from jpotdce.study.contender import SEARCHES, contender
from jpotdce.study.scene_loop import SceneLoop
from jpotdce.study.scene_plan import SceneWorld
from jpotdce.study.trial import Task

SCENE_METRICS = (
    "missed",
    "false_tracks",
    "place_error_m",
    "angle_error_deg",
    "user_snr",
    "dropped",
)


def play_scene(task: Task[SceneWorld]) -> list[dict[str, Any]]:
    """Return a row of figures for each scheme. All meet the same motion and the same noise."""
    world, trial, snr_db = task.world, task.trial, task.point.snr_db
    array = world.setting(trial).array
    common = array.antennas, array.spacing_wavelengths, world.trial_seed(trial)
    rows = []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", CaveatWarning)  # the records have them
        for name in task.schemes:
            own, designer, search = contender(name)
            scheme = Scheme(own, *common, designer=designer)
            searcher = Scheme(SEARCHES[search], *common) if search else None
            records = islice(SceneLoop(world, trial, snr_db, scheme, searcher), world.frames)
            figures = run_figures(records, array, world.layout.subcarriers > 0)
            rows.append({"scheme": name, "snr_db": snr_db, "trial": trial} | figures)
    return rows


class _AngleScore:
    """Scores tracks that have no range. A match lies within half a resolution cell in angle."""

    def __init__(self, array: LinearArray) -> None:
        self._array = array
        self.objects = self.found = self.false = 0
        self.errors_deg: list[float] = []

    def add(self, record: dict[str, Any]) -> None:
        true_deg = np.array(record["truth"]["targets_deg"])
        tracked_deg = np.array([track["angle_deg"] for track in record["tracks"]])
        targets, tracks, _ = match(
            Scene(self._array, true_deg, np.ones(true_deg.size)), tracked_deg
        )
        self.objects += true_deg.size
        self.found += targets.size
        self.false += tracked_deg.size - tracks.size
        self.errors_deg += np.abs(tracked_deg[tracks] - true_deg[targets]).tolist()


def run_figures(
    records: Iterable[dict[str, Any]], array: LinearArray, wideband: bool
) -> dict[str, Any]:
    """Return the `SCENE_METRICS` of one run, and under "warnings" what went wrong in it.

    Tracks are scored by their places if the scheme measures ranges, and otherwise by their angles.
    """
    by_place, by_angle = TrackScore(), _AngleScore(array)
    frames, dropped, placed, snrs_db = 0, 0, wideband, []
    said: dict[str, str] = {}  # by kind
    for record in records:
        frames += 1
        dropped += record["status"] == "dropped"
        placed &= all(track["x_m"] is not None for track in record["tracks"])
        by_place.add(record)
        by_angle.add(record)
        snrs_db += [user["snr_db"] for user in record.get("data", ()) if user["snr_db"] is not None]
        said |= {each["kind"]: each["text"] for each in record.get("warnings", ())}
        said |= {"receiver": record["warning"]} if "warning" in record else {}
        said |= (
            {"dropped": f"Frames were dropped: {record['reason']}."} if "reason" in record else {}
        )
    placed &= by_place.objects > 0
    score = by_place if placed else by_angle
    return {
        "missed": 1 - score.found / score.objects if score.objects else None,
        "false_tracks": score.false / frames,
        "place_error_m": float(by_place.errors_95()[0]) if placed and score.found else None,
        "angle_error_deg": (
            float(np.quantile(by_angle.errors_deg, 0.95)) if score.found and not placed else None
        ),
        "user_snr": float(from_db(np.mean(snrs_db))) if snrs_db else None,
        "dropped": dropped / frames,
        "warnings": said,
    }
