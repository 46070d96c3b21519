"""Scoring a run's tracks against the true objects."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

# A track within this distance of an object's centre may be that object's. It spans half a car.
GATE_M = 3.0

_STATE = ("x_m", "y_m", "vx_m_per_s", "vy_m_per_s")
# Errors are counted in a histogram, so that memory stays flat: in bins of 1 cm or 1 cm/s, up to 20.
_BINS_PER_UNIT = 100
_BINS = 2000
# The squared Mahalanobis distance within which 95% of a Gaussian in the plane lies.
_ELLIPSE_95 = 5.991


class TrackScore:
    """Counts a run's missed objects, false tracks and changes of id, and the tracks' errors.

    A track is an object's if it lies within `GATE_M` of its centre, each being used once.
    """

    def __init__(self, farthest_m: float = np.inf, movers_only: bool = False) -> None:
        """Objects and tracks beyond `farthest_m` count neither way.

        With `movers_only`, nor do the objects that have yet to move, and their tracks.
        """
        self._movers_only, self._moved = movers_only, set[float]()
        self._farthest_m = farthest_m
        self.objects = self.found = self.false = self.switches = self.in_ellipse = 0
        self._errors = np.zeros((2, _BINS), int)
        self._held: dict[float, int] = {}

    def add(self, record: dict[str, Any]) -> None:
        """Pair a record's tracks with its true objects, and count them, if it has both."""
        truth, tracks = record.get("truth", {}), record.get("tracks")
        if tracks is None or "objects" not in truth or any(t["x_m"] is None for t in tracks):
            return
        objects = np.reshape(truth["objects"], (-1, 5))
        states = np.reshape([[track[key] for key in _STATE] for track in tracks], (-1, 4))
        errors = states - objects[:, None, 1:]
        apart = np.minimum(np.hypot(errors[..., 0], errors[..., 1]), GATE_M)
        near, stray = (
            np.hypot(*xy.T) < self._farthest_m for xy in (objects[:, 1:3], states[:, :2])
        )
        if self._movers_only:
            numbers = objects[:, 0].tolist()
            self._moved = self._moved.intersection(numbers)
            self._moved.update(objects[objects[:, 3:].any(axis=1), 0].tolist())
            near &= np.array([number in self._moved for number in numbers], bool)
        held = {number: self._held[number] for number in objects[:, 0] if number in self._held}
        for row, column in zip(*linear_sum_assignment(apart**2)):
            if apart[row, column] == GATE_M:
                continue
            stray[column] = False
            if near[row]:
                number, track = objects[row, 0], tracks[column]
                self.switches += held.get(number, track["id"]) != track["id"]
                held[number] = track["id"]
                self._count(errors[row, column], np.array(track["covariance"])[:2, :2])
        self.objects += int(near.sum())
        self.false += int(stray.sum())
        self._held = held

    def _count(self, error: np.ndarray, covariance: np.ndarray) -> None:
        self.found += 1
        self.in_ellipse += bool(error[:2] @ np.linalg.solve(covariance, error[:2]) < _ELLIPSE_95)
        bins = np.minimum(_BINS_PER_UNIT * np.hypot(error[::2], error[1::2]), _BINS - 1).astype(int)
        self._errors[(0, 1), bins] += 1

    def errors_95(self) -> tuple[float, float]:
        """Return the errors of place and of velocity that 95% of tracks stay under."""
        place, velocity = (
            np.argmax(np.cumsum(self._errors, 1) >= 0.95 * self.found, 1) + 1
        ) / _BINS_PER_UNIT
        return place, velocity

    def summary(self) -> str:
        if not self.objects:
            return ""
        text = f"Tracks missed {1 - self.found / self.objects:.1%} of the objects"
        if not self.found:
            return f"{text}."
        place, velocity = self.errors_95()
        return (
            f"{text}, {self.false / (self.found + self.false):.1%} were false, and "
            f"{self.switches} changed their id. 95% were within {place:.2f} m and {velocity:.2f} "
            f"m/s, and {self.in_ellipse / self.found:.0%} within their 95% ellipses."
        )
