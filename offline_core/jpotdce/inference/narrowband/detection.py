"""The last steps before a report: allowing for what the model leaves out, and the CFAR gate."""

import numpy as np

from jpotdce.compiled.jit import compiled
from jpotdce.inference.measurements import highest
from jpotdce.inference.narrowband.model.points import DOPPLER, FADING, POSITION
from jpotdce.inference.report import CENTRE, CHANCE, SPREAD

# A detection needs even odds in an empty scene, and this probability in a crowded one, whose
# uncertain scatterers would add up to too many false alarms a frame.
_CROWDED_PROBABILITY = 0.75
# A scene with so many is crowded.
_CROWD_SCATTERERS = 8.0
# In an irregular burst, a scatterer too faint or too close to be resolved pulls at its neighbour,
# and a short chain seldom visits such states. This share is added to the variance for that...
_UNSEEN_SHARE = 0.85
# ...or this one if any there moves, since free phases hide more...
_UNSEEN_SHARE_IF_MOVING = 1.4
# ...for each scatterer with a neighbour this near.
_BURST_CELLS = 2.2
# Array errors are mostly of phase, and the part that tilts the wavefront leaves no residual to
# learn it from. It adds this variance, in cells squared, per unit of error over the antennas.
_TILT = 3 / np.pi**2 / 2
_FEW_ANTENNAS = 10.0  # with fewer, the error itself is hardly known


@compiled
def widen_error_bars(
    scatterers: np.ndarray, points: np.ndarray, irregular: float, error: np.ndarray, antennas: int
) -> None:
    """Widen each scatterer's deviation, in place, for what the model leaves out.

        spread^2 <- spread^2 (1 + unseen neighbours) + 3 error / (2 pi^2 M)

    `points` are the fit's, and `irregular` is the chance that bursts are.
    """
    for c in range(len(scatterers)):
        tilt = _TILT * error[c] / antennas * (1 + _FEW_ANTENNAS / antennas)
        for row in scatterers[c]:
            nearby = moving = 0
            for point in points:
                if abs(point[POSITION] - row[CENTRE]) < _BURST_CELLS:
                    nearby, moving = nearby + 1, moving + (point[DOPPLER] != 0 or point[FADING] > 0)
            unseen = (
                (_UNSEEN_SHARE_IF_MOVING if moving else _UNSEEN_SHARE) * irregular**2 * (nearby > 1)
            )
            row[SPREAD] = np.sqrt(row[SPREAD] ** 2 * (1 + unseen) + tilt)


@compiled
def apply_cfar(scatterers: np.ndarray, p_value: np.ndarray, false_alarm_rate: float) -> None:
    """Withhold, in place, the scatterers that are not to be reported.

    A channel whose `p_value` is over the false-alarm rate keeps none. Any other keeps its likely
    ones, or at least the likeliest.
    """
    for c in range(len(scatterers)):
        chances = scatterers[c, :, CHANCE]
        needed = 0.5 + (_CROWDED_PROBABILITY - 0.5) * min(chances.sum() / _CROWD_SCATTERERS, 1.0)
        least = min(needed, highest(chances)) if p_value[c] < false_alarm_rate else np.inf
        for k in range(chances.size):
            chances[k] *= chances[k] >= least
