"""The base station's clock as a user's radio sees it, followed by a Kalman filter."""

import numpy as np

from jpotdce.model.frame import FrameLayout

# How far apart the two clocks may run: 25 ppm, and a little for the base station's own error.
MOST_RATE_ERROR = 28e-6
# A crystal that warms up changes its rate by about this much in a second.
_RATE_WANDER = 0.05e-6
# The strongest path's delay changes by about so many samples in a second, apart from its Doppler.
_TIME_WANDER = 0.3
# Synthesisers tune to within this, and wander by as much in a second.
_TUNING_ERROR_HZ = 10.0
# A measurement further off than so many standard deviations is given less weight.
_OUTLIER = 3.0


class Clock:
    """Maps the base station's samples, counted from some frame's start, to the user's own.

    The state is the user's time at `at`, the rate error `e`, and a tuning error `b`. One crystal
    makes the user's samples and its carrier, so the pilots are heard at `b - e carrier / rate`
    turns a sample. If the layout has no carrier, `b` is the whole offset.
    """

    def __init__(
        self, layout: FrameLayout, at: int, own_time: int, turns: float, turns_std: float
    ) -> None:
        """Start from one pilot: sent at `at`, and heard at `own_time` and `turns` a sample."""
        self._rate_hz, self.at = layout.sample_rate_hz, at
        # Whole samples are kept apart, since a float cannot count those since 1970.
        self._origin = own_time
        self._state = np.zeros(3)
        self._to_turns = np.array([0.0, -layout.carrier_hz / self._rate_hz, 1.0])
        tuning = _TUNING_ERROR_HZ / self._rate_hz
        self._covariance = np.diag([2.0, MOST_RATE_ERROR, tuning if layout.carrier_hz else 1]) ** 2
        self._wander = np.array([_TIME_WANDER, _RATE_WANDER, tuning]) ** 2
        if not layout.carrier_hz:
            self._wander[2] *= 100  # the crystal's share, at a carrier of a few GHz
        self._correct(self._to_turns, turns, turns_std)

    @property
    def rate_error(self) -> float:
        """By what share the user's clock runs faster than the base station's."""
        return float(self._state[1])

    @property
    def turns(self) -> float:
        """The frequency at which the base station is heard, in turns a sample."""
        return float(self._to_turns @ self._state)

    def own_time(self, sample: int) -> tuple[int, float]:
        """Return when one of the base station's samples is heard: whole samples, and a fraction."""
        whole, fraction = divmod(self._state[0] + (sample - self.at) * self._state[1], 1)
        return self._origin + sample - self.at + int(whole), float(fraction)

    def base_time(self, own_time: int) -> int:
        """Return the base station's sample that is heard at about this time."""
        return self.at + round((own_time - self._origin - self._state[0]) / (1 + self._state[1]))

    def time_std(self, sample: int) -> float:
        """Return the standard deviation of `own_time`, in samples."""
        return float(np.sqrt(self._moved_on(sample)[1][0, 0]))

    def update(self, sample: int, late: tuple[float, float], turns: tuple[float, float]) -> float:
        """Take by how much pilots around `sample` were later and higher than predicted.

        Each is a value and its standard deviation. Return the time's squared, normalised error.
        """
        self._state, self._covariance = self._moved_on(sample)
        self._origin, self.at = self._origin + sample - self.at, sample
        time = self._state[0] + late[0]
        self._correct(self._to_turns, *turns)
        return self._correct(np.array([1.0, 0, 0]), time - self._state[0], late[1])

    def _moved_on(self, sample: int) -> tuple[np.ndarray, np.ndarray]:
        samples, step = sample - self.at, np.eye(3)
        step[0, 1] = samples
        wander = np.diag(self._wander * abs(samples) / self._rate_hz)
        wander[0, 0] += wander[1, 1] * samples**2 / 3
        wander[0, 1] = wander[1, 0] = wander[1, 1] * samples / 2
        return step @ self._state, step @ self._covariance @ step.T + wander

    def _correct(self, row: np.ndarray, error: float, std: float) -> float:
        """Apply one measurement's error, and return its square over its expected variance."""
        shared = self._covariance @ row
        variance = row @ shared + std**2
        surprise = float(error**2 / variance)
        variance *= max(np.sqrt(surprise) / _OUTLIER, 1)  # Huber's weight
        self._state = self._state + shared * error / variance
        self._covariance = self._covariance - np.outer(shared, shared) / variance
        return surprise
