"""What earlier frames say of the next one: a tracker's prediction, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from jpotdce.checks import InputError, all_finite
from jpotdce.model.columns import TableLayout, column_kinds
from jpotdce.model.warm_start import COLD, WarmStart

# In `Prior.user`, a row that is no user's path.
TARGET = -1
# The variance of a coordinate that the frames do not measure. The coordinate itself is then zero.
UNMEASURED = 1e12

# An estimate's time and memory grow with the square of the rows. A tracker sends its likeliest.
MOST_ROWS = 1000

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
    probability: Annotated[np.ndarray, float]
    places: Annotated[np.ndarray, (3,)]
    covariances: Annotated[np.ndarray, (3, 3)]
    power: Annotated[np.ndarray, float]
    snr_db: Annotated[np.ndarray, float]
    user: Annotated[np.ndarray, int]
    still: Annotated[np.ndarray, bool]
    scatterers: Annotated[np.ndarray, float]
    track: Annotated[np.ndarray, int]
    warm_start: WarmStart = COLD

    def __len__(self) -> int:
        return len(self.probability)

    def __bool__(self) -> bool:
        """Whether it remembers anything."""
        return bool(len(self) or self.warm_start.frames)

    @property
    def columns(self) -> dict[str, Any]:
        """The attributes that have an entry for each row, by name."""
        return {name: getattr(self, name) for name in _COLUMNS}

    @classmethod
    def stacked(cls, time_s: float, parts: Sequence["Prior"], warm_start: WarmStart) -> "Prior":
        """Return the prior that has the rows of all these parts, in order."""
        columns = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS
        }
        return cls(time_s, warm_start=warm_start, **columns)

    @property
    def targets(self) -> "Prior":
        """The rows that are radar targets."""
        return self.rows(self.user == TARGET)

    def paths(self, user: int) -> "Prior":
        """Return the rows that are this user's paths."""
        return self.rows(self.user == user)

    def rows(self, chosen: np.ndarray) -> "Prior":
        """Return the rows that a mask or a list of indices picks."""
        return Prior(self.time_s, **{name: getattr(self, name)[chosen] for name in _COLUMNS})

    def at(self, time_s: float | None) -> "Prior":
        """Return the prior at another time in the same frame: ranges advance by their rates."""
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
        return cls.from_table(arrays["prior"], WarmStart.from_arrays(arrays, "prior"))

    def table(self) -> np.ndarray:
        """Return (K, 20) floats, in which form it travels and is stored.

        The columns are the attributes in order, `time_s` included, with covariances row by row.
        """
        return _TABLE.pack(len(self), time_s=self.time_s, **self.columns)

    @classmethod
    def from_table(cls, table: np.ndarray, warm_start: WarmStart = COLD) -> "Prior":
        """Undo `table`. Raise `InputError` on one that no tracker could have made."""
        if not _TABLE.fits(table) or table.dtype.kind != "f":
            raise InputError(
                f"a prior is a real table of {_TABLE.width} columns, not {table.shape}"
            )
        _check_rows(len(table))
        if not all_finite(table):
            raise InputError("the prior holds NaN or infinite values")
        columns = _TABLE.unpack(table)
        times_s, probability = columns.pop("time_s"), columns["probability"]
        if ((probability < 0) | (probability > 1)).any():
            raise InputError("the prior's probabilities must lie between 0 and 1")
        if (columns["covariances"].diagonal(0, 1, 2) <= 0).any() or (columns["power"] < 0).any():
            raise InputError("the prior's variances and powers must be positive")
        return cls(float(times_s[0]) if len(table) else 0.0, warm_start=warm_start, **columns)


_COLUMNS = column_kinds(Prior)
_TABLE = TableLayout(time_s=float, **_COLUMNS)


def carried(warm_start: WarmStart, seconds: float) -> WarmStart:
    """Return a warm start so much later, or a cold one after a pause or a jump of the clock."""
    return warm_start.after(seconds) if abs(seconds) <= _WARM_FOR_S else COLD


def _check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"a prior may have at most {MOST_ROWS:,} rows, not {rows:,}")


NOTHING = Prior.from_table(np.zeros((0, _TABLE.width)))


def checked_prior(prior: object) -> Prior | None:
    """Check a caller's prior. One that remembers nothing becomes None, which acts the same."""
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(f"prior must come from Tracker.predict, not be a {type(prior).__name__}")
    _check_rows(len(prior or ()))
    return prior or None
