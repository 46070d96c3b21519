"""The names that a scene gives its targets, and which track or detection each belongs to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from jpotdce import LinearArray
from jpotdce.model.array import GATE_CELLS
from jpotdce.results.track_score import GATE_M


@dataclass(frozen=True)
class NamedTruth:
    """True scatterers, or the whole objects that they are parts of. Ranges are NaN if unknown."""

    angles_deg: np.ndarray
    ranges_m: np.ndarray
    names: list[str]  # empty texts for those that have none

    @classmethod
    def of(cls, truth: dict[str, Any], objects: bool) -> "NamedTruth":
        """Read a record's `truth`. Its `objects` are taken if they are asked for, and there."""
        if objects and "objects" in truth:
            places = np.array([complex(x, y) for _, x, y, *_ in truth["objects"]])
            angles, ranges, names = np.angle(places, deg=True), abs(places), "object_names"
        else:
            angles, names = np.array(truth.get("targets_deg", []), float), "target_names"
            ranges = np.broadcast_to(truth.get("target_ranges_m", np.nan), angles.shape)
        return cls(angles, ranges, list(map(str, truth.get(names) or [""] * angles.size)))

    def names_for(self, array: LinearArray, angles_deg: Any, ranges_m: Any) -> list[str]:
        """Return the name of what each estimate is of, pairing them off one to one.

        A pair lies within half a resolution cell in angle, and within `GATE_M` in any range.
        """
        named = [""] * len(angles_deg)
        if not any(self.names):
            return named
        cells = np.subtract.outer(array.to_cells(angles_deg), array.to_cells(self.angles_deg))
        metres = np.nan_to_num(np.subtract.outer(ranges_m, self.ranges_m))
        apart = np.fmin(np.hypot(cells / GATE_CELLS, metres / GATE_M), 1)
        for estimate, true in zip(*linear_sum_assignment(apart**2)):
            if apart[estimate, true] < 1:
                named[estimate] = self.names[true]
        return named
