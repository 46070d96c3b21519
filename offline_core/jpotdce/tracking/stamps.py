"""Time stamps that would give wrong tracks, and what to tell their user."""

import math

import numpy as np

from jpotdce.tracking.scan import DetectionScan
from jpotdce.tracking.state import RANGE

# Over a longer time between frames, nothing that moves can be followed.
LONGEST_STEP_S = 10.0

# No radar is set up so that even this speed aliases.
_LEAST_PERIOD_M_PER_S = 0.1
# Rounding by this share of the time between two pilots smears a fast echo over all range rates.
_COARSEST_SHARE = 0.05
# Only times between these are suspected of that: shorter ones are fine enough in float32, and
# longer ones come near its overflow.
_LEAST_SUSPECT_S = 1
_MOST_SUSPECT_S = 1e30
# Stamps that are all equal are blamed on rounding only if they are later than this.
_ROUNDED_TO_EQUAL_S = 1e3


def stamp_fault(times_s: np.ndarray | None, scan: DetectionScan, interval_s: float) -> str:
    """Return what is wrong with a frame's stamps, or nothing.

    `interval_s` is the shorter of the last two steps between frames, so that a pause is no fault.
    """
    if times_s is not None and len(times_s) > 1 and scan.axes > RANGE:
        gap_s, latest = (times_s[-1] - times_s[0]) / (len(times_s) - 1), np.abs(times_s).max()
        is_coarse = (
            _LEAST_SUSPECT_S < latest < _MOST_SUSPECT_S
            and np.spacing(np.float32(latest)) > _COARSEST_SHARE * gap_s
            and (gap_s or latest > _ROUNDED_TO_EQUAL_S)
        )
        if is_coarse and (times_s.astype(np.float32) == times_s).all():
            return (
                "times_s seem to have been rounded to float32, which is too coarse for times so "
                "large: keep them in float64"
            )
        if not gap_s:
            return (
                "times_s are equal for all of a frame's pilots, so no speed can be measured: give "
                "the time at which each was sent"
            )
    if 0 < scan.rate_period_m_per_s < _LEAST_PERIOD_M_PER_S:
        return (
            f"by times_s the pilots are so far apart that even {_LEAST_PERIOD_M_PER_S:g} m/s "
            "aliases: times must be in seconds, not in milliseconds"
        )
    if LONGEST_STEP_S < interval_s < math.inf:
        return (
            f"frames are over {LONGEST_STEP_S:g} s apart, which is too slow to track: times must "
            "be in seconds, not in milliseconds"
        )
    return ""
