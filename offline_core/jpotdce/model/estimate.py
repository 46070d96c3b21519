"""What a scheme infers from an observation."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import toeplitz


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
    """

    targets: list[Detection]
    paths: list[Detection]
    uplink_channel: np.ndarray = field(repr=False)
    grid_deg: np.ndarray = field(repr=False)
    target_probability: np.ndarray = field(repr=False)
    path_probability: np.ndarray = field(repr=False)
    echo_noise_power: float | None
    uplink_noise_power: float | None
    # A linear array's radar channel is Toeplitz, so the first columns of H and H^H say everything.
    _radar_edges: np.ndarray = field(repr=False)
    # The dynamic grid in cells, from which Stage 2 starts.
    _positions: np.ndarray = field(repr=False)

    @property
    def radar_channel(self) -> np.ndarray:
        """(M, M) complex: the estimate of `H` in `echoes = pilots @ H.T + noise`."""
        return toeplitz(self._radar_edges[0], self._radar_edges[1].conj())
