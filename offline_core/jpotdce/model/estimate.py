"""What a scheme infers from an observation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Detection:
    """A radar target or an uplink path.

    Attributes:
        angle_deg: direction from broadside, positive on element 0's side.
        std_deg: standard deviation of that angle's error.
        probability: posterior probability that it exists, within half a cell of that angle.
        gain: its coefficient on `a a^H` (target) or `a` (path), in the input's units.
        user: whose path it is; None for a target.
    """

    angle_deg: float
    std_deg: float
    probability: float
    gain: complex
    user: int | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """The result of `Scheme.estimate`. A channel that was not observed is zero.

    Attributes:
        targets: radar targets by rising angle.
        paths: uplink paths by user, then by rising angle.
        uplink_channel: (M,), or (users, M) when `uplink_pilots` had a column per user.
        grid_deg: rising angles on which the next two are given.
        target_probability: posterior probability of a target within half a cell of each angle.
        path_probability: the same for a path, of whichever user is likeliest.
        echo_noise_power: as given or as estimated; None without echoes.
        uplink_noise_power: likewise for the uplink.
        misfit_db: the power of the echoes that the targets leave unexplained, over the stated
            noise power. Near zero if the model fits; None if no noise power was stated, or if the
            scheme does not measure it.
        array_error_db: the part of that which is the array's own, as a share of the signal: the
            mean square error of an element's response. None unless it stands out from the noise.
    """

    targets: list[Detection]
    paths: list[Detection]
    uplink_channel: np.ndarray = field(repr=False)
    grid_deg: np.ndarray = field(repr=False)
    target_probability: np.ndarray = field(repr=False)
    path_probability: np.ndarray = field(repr=False)
    echo_noise_power: float | None
    uplink_noise_power: float | None
    # Built only when asked for: it has M^2 entries, and the loop never needs it.
    _radar_channel: Callable[[], np.ndarray] = field(repr=False)
    # Whatever its estimator wants back when this is the next stage's `start`.
    _start: Any = field(default=None, repr=False)
    misfit_db: float | None = None
    array_error_db: float | None = None

    @property
    def radar_channel(self) -> np.ndarray:
        """(M, M) complex: `H` in `echoes = pilots @ H.T + noise`, as the last pilot met it."""
        return self._radar_channel()
