"""A colour for each source, which it keeps from window to window. No Qt here."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from jpotdce.study.style import BLUE, GREEN, ORANGE, PINK, SKY, VERMILION

COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION, "#7B3294", "#8C510A", "#999933")
# A source within this of where one was last seen is taken for the same.
_SAME_SOURCE_DEG = 15.0


class SourceColours:
    """Matches each window's sources to the last ones by angle, so that they keep their colours.

    A new source takes the colour that has been unused the longest.
    """

    def __init__(self) -> None:
        self._angles_deg = np.full(len(COLOURS), np.nan)  # where each colour was last seen
        self._ages = np.full(len(COLOURS), np.inf)  # and how many windows ago

    def assign(self, angles_deg: list[float]) -> list[str]:
        """Return a colour for each angle, given strongest first. Any extra ones share the last."""
        angles = np.array(angles_deg[: len(COLOURS)])
        apart = abs((angles[:, None] - self._angles_deg + 180) % 360 - 180) / _SAME_SOURCE_DEG
        # Any match costs under two, and less if it is recent. A new colour costs two or more.
        staleness = 1 - 1 / (1 + self._ages)
        costs = np.where(apart < 1, apart + staleness, 3 - staleness)
        costs += 1e-9 * np.arange(len(COLOURS)) * np.arange(angles.size, 0, -1)[:, None]  # ties
        chosen = linear_sum_assignment(costs)[1]
        self._ages += 1
        self._angles_deg[chosen], self._ages[chosen] = angles, 0
        return [COLOURS[n] for n in chosen] + [COLOURS[-1]] * (len(angles_deg) - angles.size)
