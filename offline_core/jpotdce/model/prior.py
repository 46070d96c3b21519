"""What earlier frames say of the next one: a tracker's prediction, as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from jpotdce.checks import InputError, all_finite
from jpotdce.model.warm_start import COLD, WarmStart

# In `Prior.user`, a row that is no user's path.
TARGET = -1
# The variance of a coordinate that the frames do not measure. The coordinate itself is then zero.
UNMEASURED = 1e12

# An estimate's time and memory grow with the square of the rows. A tracker sends its likeliest.
MOST_ROWS = 1000

_COLUMNS = 20
# Over a longer time the scatterers have changed too much for a fit to start from them.
_WARM_FOR_S = 1.0


@dataclass(frozen=True, eq=False)
class Prior:
    """K remembered objects and paths, each a Bernoulli variable with a Gaussian place.

    After narrowband frames, further rows of probability zero are the lines of a faint user's
    angular power spectrum. Only their sine, `snr_db` and `user` count.

    Attributes:
        time_s: the instant of the places.
        probability: (K,), that each exists.
        places: (K, 3): sin(angle), range in m and range rate in m/s. For a path the second is its
            delay times the speed of light, and the third is unmeasured.
        covariances: (K, 3, 3), of where one of its scatterers lies: the prediction's error plus
            the object's extent.
        power: (K,), the mean of `abs(Detection.gain) ** 2`, summed over its scatterers.
        snr_db: (K,), that power after a frame's integration, were the pilots isotropic.
        user: (K,) whose path it is, or `TARGET`.
        still: (K,) whether it has gone nowhere, and is no young track that may be on its way.
        scatterers: (K,), how many detections it gives in a frame that sees it, on average.
        track: (K,), a target's id. A path has that of the target with which it has gone on
            agreeing, the two being one common scatterer; or else zero.
        warm_start: the last wideband frame's scatterers, moved to `time_s`.
    """

    time_s: float
    probability: np.ndarray
    places: np.ndarray
    covariances: np.ndarray
    power: np.ndarray
    snr_db: np.ndarray
    user: np.ndarray
    still: np.ndarray
    scatterers: np.ndarray
    track: np.ndarray
    warm_start: WarmStart = COLD

    def __len__(self) -> int:
        return len(self.probability)

    def __bool__(self) -> bool:
        """Whether it remembers anything."""
        return bool(len(self) or self.warm_start.frames)

    @property
    def columns(self) -> list[np.ndarray]:
        """The attributes that have an entry for each row, in order."""
        return list(vars(self).values())[1:-1]

    @property
    def targets(self) -> "Prior":
        return self.rows(self.user == TARGET)

    def paths(self, user: int) -> "Prior":
        return self.rows(self.user == user)

    def rows(self, chosen: np.ndarray) -> "Prior":
        """Return the rows that a mask or a list of indices picks."""
        return Prior(self.time_s, *(each[chosen] for each in self.columns))

    def at(self, time_s: float | None) -> "Prior":
        """Return it a little later in the same frame: ranges advance by their rates."""
        if time_s is None:
            return self
        step = np.tile(np.eye(3), (len(self), 1, 1))
        step[:, 1, 2] = (time_s - self.time_s) * (self.covariances[:, 2, 2] < UNMEASURED)
        places = np.einsum("kij,kj->ki", step, self.places)
        covariances = step @ self.covariances @ step.transpose(0, 2, 1)
        moved = replace(self, time_s=time_s, places=places, covariances=covariances)
        return replace(moved, warm_start=carried(self.warm_start, time_s - self.time_s))

    def arrays(self) -> dict[str, np.ndarray]:
        """Return it as a request's arrays."""
        return {"prior": self.table()} | self.warm_start.arrays("prior")

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Prior | None":
        """Undo `arrays`, or return None if a request has no prior."""
        if "prior" not in arrays:
            return None
        warm_start = WarmStart.from_arrays(arrays, "prior")
        return replace(cls.from_table(arrays["prior"]), warm_start=warm_start)

    def table(self) -> np.ndarray:
        """Return (K, 20) floats, in which form it travels and is stored.

        The columns are the attributes in order, `time_s` included, with covariances row by row.
        """
        columns = self.columns
        columns[2] = self.covariances.reshape(len(self), 9)
        return np.column_stack([np.full(len(self), self.time_s), *columns]).astype(float)

    @classmethod
    def from_table(cls, table: np.ndarray) -> "Prior":
        """Undo `table`. Raise `InputError` on one that no tracker could have made."""
        if table.ndim != 2 or table.shape[1] != _COLUMNS or table.dtype.kind != "f":
            raise InputError(f"a prior is a real table of {_COLUMNS} columns, not {table.shape}")
        _check_rows(len(table))
        if not all_finite(table):
            raise InputError("the prior holds NaN or infinite values")
        covariances = table[:, 5:14].reshape(-1, 3, 3)
        if np.any((table[:, 1] < 0) | (table[:, 1] > 1)):
            raise InputError("the prior's probabilities must lie between 0 and 1")
        if np.any(np.einsum("kii->ki", covariances) <= 0) or np.any(table[:, 14] < 0):
            raise InputError("the prior's variances and powers must be positive")
        power, snr_db, user, still, scatterers, track = table[:, 14:].T
        time_s = float(table[0, 0]) if len(table) else 0.0
        known = table[:, 1], table[:, 2:5], covariances, power, snr_db
        return cls(time_s, *known, user.astype(int), still != 0, scatterers, track.astype(int))


def carried(warm_start: WarmStart, seconds: float) -> WarmStart:
    """Return a warm start so much later, or a cold one after a pause or a jump of the clock."""
    return warm_start.after(seconds) if abs(seconds) <= _WARM_FOR_S else COLD


def _check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"a prior may have at most {MOST_ROWS:,} rows, not {rows:,}")


NOTHING = Prior.from_table(np.zeros((0, _COLUMNS)))


def checked_prior(prior: object) -> Prior | None:
    """Return None for a prior that remembers nothing, which changes no estimate."""
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(f"prior must come from Tracker.predict, not be a {type(prior).__name__}")
    _check_rows(len(prior or ()))
    return prior or None
