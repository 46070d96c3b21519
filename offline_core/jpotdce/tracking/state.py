"""What the tracker remembers, as an array with a record for each track, and the model behind it.

A frame has tens of tracks, with matrices of five rows. NumPy would spend its time on calls, so the
steps are compiled loops over the records. They work in place, on the bank's copy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place
from jpotdce.model.columns import record_type
from jpotdce.tracking.limits import Limits

# A state is polar, so that a measurement is linear in it. SWEEP is the speed across the line of
# sight: in m/s in the plane, and otherwise in radians a second. ALIAS is what the true range rate
# has over the measured one, a whole number of periods.
ANGLE, RANGE, RATE, SWEEP, ALIAS = range(5)
STATES = 5
# The modes of the interacting multiple model (IMM) filter.
STILL, STEADY, MANOEUVRING = range(3)
MODES = 3
# Nearer than this, an angle no longer says where something is.
NEAREST_M = 0.5
# An unknown scatterer's ln(SNR) is uniform over this span, which is 30 dB.
LOG_SNR_SPAN = 7.0
# Its range rate has a Cauchy law of this scale: most things are slow, and a few are very fast.
USUAL_M_PER_S = 3.0
# Unknown scatterers are spread evenly over a sector this wide, about 60 degrees to either side.
SECTOR_RAD = 2.0
# The least value of a divisor that may have underflowed.
TINY = 1e-300

# One element of an array that has named fields.
Record = Any


class Model(NamedTuple):
    """How scatterers of one kind move, come and go.

    Attributes:
        planar: whether they are objects in the plane, with an extent. If not, the angle and the
            range each drift at a rate of their own.
        acceleration: in each mode (still, steady, manoeuvring), the spectral density of the white
            acceleration, in (unit of SWEEP)^2 / s.
        sweep_std: in each mode, the standard deviation of a new track's SWEEP.
        death_rate_hz: the rate at which a scatterer leaves for good.
        hiding_rate_hz, hidden_s: the rate at which it is occluded, and for how long on average.
        birth_share: of the echoes that no track explains, the share that a later frame sees again.
        sway: how far something may move and yet go nowhere: metres if planar, or else radians.
        largest_object_m, top_speed_m_per_s: what objects in the plane are expected to reach.
    """

    planar: bool
    acceleration: tuple[float, float, float]
    sweep_std: tuple[float, float, float]
    death_rate_hz: float
    hiding_rate_hz: float
    hidden_s: float
    birth_share: float
    sway: float
    largest_object_m: float = 9.0  # a bus
    top_speed_m_per_s: float = 70.0  # a fast car

    def expecting(self, limits: Limits) -> "Model":
        """Return the model with a user's limits, as `checked_limits` gives them."""
        top = limits.get("top_speed_m_per_s", self.top_speed_m_per_s)
        still, steady, manoeuvring = (min(std, top / 2) for std in self.sweep_std)
        return self._replace(
            largest_object_m=limits.get("largest_object_m", self.largest_object_m),
            top_speed_m_per_s=top,
            sweep_std=(still, steady, manoeuvring),
        )


# Targets that have ranges: people and vehicles, which stay for 20 s on average.
IN_PLANE = Model(
    planar=True,
    acceleration=(0.0, 0.25, 4.0),
    sweep_std=(0.0, 1.5, 8.0),
    death_rate_hz=0.05,
    hiding_rate_hz=0.1,
    hidden_s=0.6,
    birth_share=0.3,
    sway=0.5,
)
# Narrowband targets, and all users' paths, which stay for 5 s on average.
IN_ANGLE = Model(
    planar=False,
    acceleration=(0.0, 1e-5, 3e-2),
    sweep_std=(0.0, 0.03, 0.3),
    death_rate_hz=0.2,
    hiding_rate_hz=0.05,
    hidden_s=0.4,
    birth_share=0.3,
    sway=0.02,
)


# A track is a Bernoulli component. Its existence probability is `visible` + `hidden`, and if it
# exists, its state is a mixture of one Gaussian for each mode.
TRACK = record_type(
    id=int,  # zero until it is confirmed
    user=int,  # whose path it is, or `TARGET`
    visible=float,  # the probability that it exists and can be seen
    hidden=float,  # that it exists and cannot
    modes=(MODES,),  # the modes' probabilities
    means=(MODES, STATES),  # the state in each mode
    covariances=(MODES, STATES, STATES),
    state=(STATES,),  # the state over all modes, as `combine_modes` last left it
    covariance=(STATES, STATES),
    snr=float,  # its mean SNR under isotropic pilots, over all its scatterers
    power=float,  # its mean |gain|^2, likewise
    scatterers=float,  # its mean number of detections in a frame that sees it
    spread=(2,),  # the variances of its scatterers along its length and in range rate
    spread_weight=(2,),  # the Fisher information behind each
    peak_speed=float,  # its highest speed of late in m/s, which tells a person from a vehicle
    usual_m=float,  # the length that is usual at that speed
    hits=float,  # in how many frames it was seen
    born_s=float,  # when it was first seen
    seen_s=float,  # when it was last seen
    missed_s=float,  # the time since then, less that for which a neighbour masked it
    origin=(2,),  # the angle and range at which it was first seen
    origin_variance=(2,),
    travelled=float,  # one once it has left that place
    alias=float,  # its likeliest ALIAS
    alias_risk=float,  # the probability that it has another; zero once that is settled
)
NO_TRACKS = np.zeros(0, TRACK)


def joined(*parts: np.ndarray) -> np.ndarray:
    """Concatenate arrays of records into a new one. NumPy copies bytes faster than fields."""
    return np.concatenate([each.view(np.uint8) for each in parts]).view(parts[0].dtype)


def are_finite(tracks: np.ndarray) -> bool:
    """Say whether the tracks hold no NaN or infinity. `id` and `user` are not floats."""
    return math.isfinite(tracks.view(float).reshape(-1, TRACK.itemsize // 8)[:, 2:].sum())


@compiled_in_place
def combine_modes(tracks: np.ndarray) -> None:
    """Set each track's `state` and `covariance` to those of the mixture of its modes."""
    for k in range(len(tracks)):
        _combine(tracks[k])


@subroutine
def _combine(track: Record) -> None:
    mix(track, track.modes[:], track.state[:], track.covariance[:])


@subroutine
def mix(track: Record, weights: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> None:
    """Write the mean and covariance of a track's modes, mixed by these weights (moment matching).

    x = sum(w_m x_m) and P = sum(w_m (P_m + (x_m - x) (x_m - x)^T)).
    """
    means = track.means
    for i in range(STATES):
        mean[i] = 0.0
        for m in range(MODES):
            mean[i] += weights[m] * means[m, i]
    for i in range(STATES):
        for j in range(STATES):
            covariance[i, j] = 0.0
            for m in range(MODES):
                between = (means[m, i] - mean[i]) * (means[m, j] - mean[j])
                covariance[i, j] += weights[m] * (track.covariances[m, i, j] + between)
