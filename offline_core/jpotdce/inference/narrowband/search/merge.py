"""Proposals to explain two close points by one. The evidence then decides."""

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled
from jpotdce.inference.narrowband.model.points import POSITION, Points, copy_row, snr_of, with_room
from jpotdce.inference.narrowband.search.joint_fit import JointFit

# Two points this close may be sharing one scatterer...
_MERGE_CELLS = 0.7
# ...unless they are so many standard deviations apart.
_DISTINCT_STDS = 12.0


@compiled
def next_merge(best: Handle[JointFit], onward: int) -> tuple[int, Points]:
    """Return the first point from `onward` that may absorb the next, with that draft; or -1.

    The one point has the stronger one's effects, and lies at their centroid by SNR.
    """
    fit = best.value
    points, active = with_room(fit.points, fit.active, len(fit.points))
    for k in range(onward, len(points) - 1):
        gap = points[k + 1, POSITION] - points[k, POSITION]
        blur = fit.spread[k, POSITION] + fit.spread[k + 1, POSITION]
        if gap < min(_MERGE_CELLS, _DISTINCT_STDS * blur):
            left = snr_of(fit.amplitudes[k], fit.noise.rows)
            right = snr_of(fit.amplitudes[k + 1], fit.noise.rows)
            copy_row(fit.points[k + (right > left)], points[k])
            points[k, POSITION] = fit.points[k, POSITION] + gap * right / (left + right + 1e-300)
            for c in range(len(active)):
                active[c, k], active[c, k + 1] = active[c, k] or active[c, k + 1], False
            return k, (points, active)
    return -1, (points, active)
