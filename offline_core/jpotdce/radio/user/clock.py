"""The base station's clock as a user's radio sees it, followed by a Kalman filter."""

import numpy as np

from jpotdce.model.frame import FrameLayout

# How far apart the two clocks may run: 25 ppm, and a little for the base station's own error.
MOST_RATE_ERROR = 28e-6
# A crystal that warms up changes its rate by about this much in a second.
_RATE_WANDER_PER_S = 0.05e-6
# The strongest path's delay changes by about so many samples in a second, apart from its Doppler.
_TIME_WANDER_SAMPLES = 0.3
# Synthesisers tune to within this, and wander by as much in a second.
_TUNING_ERROR_HZ = 10.0
# A measurement further off than so many standard deviations is given less weight.
_OUTLIER_SIGMAS = 3.0
# The standard deviation of the time that the search gives, from one pilot.
_FIRST_STD_SAMPLES = 2.0
# With no carrier, the tuning error also holds the crystal's wander. At a few GHz that multiplies
# its variance by about this.
_NO_CARRIER_WANDER_RATIO = 100


class Clock:
    """Maps the base station's samples, counted from some frame's start, to the user's own.

    The state is the user's time at `at`, the rate error `e`, and a tuning error `b`. One crystal
    makes the user's samples and its carrier, so the pilots arrive at `b - e carrier / rate`
    turns a sample. If the layout has no carrier, `b` is the whole offset.
    """

    def __init__(
        self, layout: FrameLayout, at: int, own_time: int, turns: float, turns_std: float
    ) -> None:
        """Start from one pilot: sent at `at`, and received at `own_time` and `turns` a sample."""
        self._rate_hz, self.at = layout.sample_rate_hz, at
        # Whole samples are kept apart, since a float cannot count those since 1970.
        self._origin = own_time
        self._state = np.zeros(3)
        self._to_turns = np.array([0.0, -layout.carrier_hz / self._rate_hz, 1.0])
        tuning = _TUNING_ERROR_HZ / self._rate_hz
        stds = [_FIRST_STD_SAMPLES, MOST_RATE_ERROR, tuning if layout.carrier_hz else 1]
        self._covariance = np.diag(stds) ** 2
        self._wander = np.array([_TIME_WANDER_SAMPLES, _RATE_WANDER_PER_S, tuning]) ** 2
        if not layout.carrier_hz:
            self._wander[2] *= _NO_CARRIER_WANDER_RATIO
        self._correct(self._to_turns, turns, turns_std)

    @property
    def rate_error(self) -> float:
        """By what share the user's clock runs faster than the base station's."""
        return float(self._state[1])

    @property
    def turns(self) -> float:
        """The frequency at which the base station is received, in turns a sample."""
        return float(self._to_turns @ self._state)

    def own_time(self, sample: int) -> tuple[int, float]:
        """Return when one of the base station's samples arrives: whole samples, and a fraction."""
        whole, fraction = divmod(self._state[0] + (sample - self.at) * self._state[1], 1)
        return self._origin + sample - self.at + int(whole), float(fraction)

    def base_time(self, own_time: int) -> int:
        """Return the base station's sample that arrives at about this time."""
        return self.at + round((own_time - self._origin - self._state[0]) / (1 + self._state[1]))

    def time_std(self, sample: int) -> float:
        """Return the standard deviation of `own_time`, in samples."""
        return float(np.sqrt(self._predicted(sample)[1][0, 0]))

    def update(self, sample: int, late: tuple[float, float], turns: tuple[float, float]) -> float:
        """Correct the clock by how late, and how high in frequency, pilots around `sample` were.

        Each is an error of the prediction, with its standard deviation. Return the time's squared,
        normalised error.
        """
        self._state, self._covariance = self._predicted(sample)
        self._origin, self.at = self._origin + sample - self.at, sample
        time = self._state[0] + late[0]
        self._correct(self._to_turns, *turns)
        return self._correct(np.array([1.0, 0, 0]), time - self._state[0], late[1])

    def _predicted(self, sample: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the Kalman prediction at `sample`: `F x` and `F P F^T + Q`.

        Each state is a random walk, and the time also integrates the rate error.
        """
        samples, step = sample - self.at, np.eye(3)
        step[0, 1] = samples
        wander = np.diag(self._wander * abs(samples) / self._rate_hz)
        wander[0, 0] += wander[1, 1] * samples**2 / 3
        wander[0, 1] = wander[1, 0] = wander[1, 1] * samples / 2
        return step @ self._state, step @ self._covariance @ step.T + wander

    def _correct(self, row: np.ndarray, error: float, std: float) -> float:
        """Make the Kalman update for a measurement of `row @ state`, whose innovation is `error`.

        Return the innovation's square over its variance.
        """
        cross = self._covariance @ row
        variance = row @ cross + std**2
        normalised = float(error**2 / variance)
        variance *= max(np.sqrt(normalised) / _OUTLIER_SIGMAS, 1)  # Huber's weight
        self._state = self._state + cross * error / variance
        self._covariance = self._covariance - np.outer(cross, cross) / variance
        return normalised
