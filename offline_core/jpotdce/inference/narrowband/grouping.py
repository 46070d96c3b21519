"""Which channels to infer together.

The joint prior helps only channels that see the same scatterers. Users scattered over the sector
would offer a path near every target and every noise peak, and pull at both.
"""

from collections.abc import Sequence

import numpy as np

# Two channels' scatterers this close count as one.
_SAME_CELLS = 0.25
# Channels are inferred together if they have this many times more in common than by chance...
_OVER_CHANCE = 2.0
# ...plus this share of their scatterers.
_LEAST_SHARE = 0.12
# This many users speak for all, since each costs a search.
PROBED_USERS = 6


def channel_groups(
    found: Sequence[np.ndarray], radar: int, channels: int, cells: float
) -> list[range]:
    """Group the channels, given the positions that the radar and some users each find alone."""
    users = found[radar:]
    if radar and _have_much_in_common(users, [found[0]] * len(users), cells):
        return [range(channels)]
    if _have_much_in_common(users, [*users[1:], users[0]], cells):
        return [range(1)] * radar + [range(radar, channels)]
    return [range(c, c + 1) for c in range(channels)]


def _have_much_in_common(
    these: Sequence[np.ndarray], partners: Sequence[np.ndarray], cells: float
) -> bool:
    """Return whether channels share more positions with their partners than chance gives.

    With nothing to go on, say yes: faint channels gain most from each other.
    """
    common = needed = 0.0
    for own, other in zip(these, partners):
        if other.size:
            common += np.count_nonzero(np.abs(own[:, None] - other).min(axis=1) < _SAME_CELLS)
            chance = 2 * _SAME_CELLS * other.size / cells
            needed += own.size * min(_OVER_CHANCE * chance + _LEAST_SHARE, 1.0)
    return common >= needed
