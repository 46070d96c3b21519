"""What a scheme infers from an observation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jpotdce.model.observation import Observation
from jpotdce.model.prior import Prior
from jpotdce.model.warm_start import COLD, WarmStart


@dataclass(frozen=True)
class Detection:
    """A radar target or an uplink path, as an `Estimate` lists them.

    Below, `a` is `LinearArray.response` at its angle, and a cell is the array's resolution.

    Attributes:
        angle_deg: direction from broadside, positive on element 0's side.
        std_deg: standard deviation of that angle's error.
        probability: posterior probability that it exists, within half a cell of that angle.
        gain: its coefficient on `a a^H` (target) or `a` (path), in the input's units.
        user: whose path it is; None for a target.
        range_m: a target's distance. This and the rest are None where they were not measured.
        range_rate_m_per_s: a target's radial speed, positive going away.
        delay_s: a path's delay.
        range_std_m, range_rate_std_m_per_s, delay_std_s: standard deviations of their errors.
        snr_db: its energy after all integration, over the background that was learnt around it.
    """

    angle_deg: float
    std_deg: float
    probability: float
    gain: complex
    user: int | None = None
    range_m: float | None = None
    range_std_m: float | None = None
    range_rate_m_per_s: float | None = None
    range_rate_std_m_per_s: float | None = None
    delay_s: float | None = None
    delay_std_s: float | None = None
    snr_db: float | None = None


# The fields of a `Detection` that only a wideband frame fills.
WIDEBAND_FIELDS = (
    "range_m",
    "range_std_m",
    "range_rate_m_per_s",
    "range_rate_std_m_per_s",
    "delay_s",
    "delay_std_s",
)


class Caveat(NamedTuple):
    """A warning that comes with a result: a `kind` for programs, and a `text` naming the cause."""

    kind: str
    text: str


class CaveatWarning(UserWarning):
    """A `Caveat` as a Python warning. What reports the caveats itself can filter these out."""


class RangeSpeedMap(NamedTuple):
    """The echoes' power by range and range rate, summed over angle.

    Attributes:
        ranges_m: (R,), rising evenly; at most 256.
        range_rates_m_per_s: (V,), rising evenly; at most 64, and a lone zero if there is no speed.
        power_db: (V, R) float32, over the noise.
    """

    ranges_m: np.ndarray
    range_rates_m_per_s: np.ndarray
    power_db: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate:
    """Targets, paths and channels, as `Scheme.estimate` returns them.

    M counts antennas and F subcarriers, and a cell is the array's resolution. A channel that was
    not observed is zero.

    Attributes:
        targets: radar targets by rising angle.
        paths: uplink paths by user, then by rising angle.
        uplink_channel: (M,), or (users, M) when `uplink_pilots` had a column per user.
            With subcarriers it is (F, M) or (users, F, M).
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
        times_s: the observation's pilot times, if it had them. Targets' gains and `radar_channel`
            are as the last pilot met them; angles, ranges and range rates are those at `time_s`.
        warnings: what is wrong with the frame, each with a `kind` and a `text`.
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
    times_s: np.ndarray | None = field(default=None, repr=False)
    # The map, and its `power_db` without the still clutter.
    _maps: Callable[[], tuple[RangeSpeedMap, np.ndarray]] | None = field(default=None, repr=False)
    warnings: tuple[Caveat, ...] = ()
    # For a tracker: targets and paths as this frame's likelihood alone has them, whatever the
    # prior, and those under the threshold too. None if `targets` and `paths` are all there is.
    _candidates: list[Detection] | None = field(default=None, repr=False)
    # What it was made from: a tracker needs the resolution and the beam, and a designer the prior.
    _observation: Observation | None = field(default=None, repr=False)
    _prior: Prior | None = field(default=None, repr=False)
    # For the next frame, by way of a tracker.
    _warm_start: WarmStart = field(default=COLD, repr=False)

    @property
    def time_s(self) -> float | None:
        """The mean of the pilots' times, to which places refer; None without times."""
        return None if self.times_s is None else float(self.times_s.mean())

    @property
    def radar_channel(self) -> np.ndarray:
        """(M, M) complex: `H` in `echoes = pilots @ H.T + noise`, as the last pilot met it.

        With subcarriers it is (F, M, M).
        """
        return self._radar_channel()

    @property
    def range_speed_map(self) -> RangeSpeedMap | None:
        """The echoes' power by range and range rate; None without wideband echoes.

        It has `ranges_m` (R,), `range_rates_m_per_s` (V,) and `power_db` (V, R), which is over the
        noise. It is worked out each time that it is read.
        """
        return self._maps()[0] if self._maps else None
