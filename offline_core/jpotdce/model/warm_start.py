"""What one wideband frame hands to the next, so that the next need not search from nothing."""

from dataclasses import dataclass, replace

import numpy as np

from jpotdce.checks import InputError, all_finite

# The columns of `WarmStart.scatterers`. `USER` is as in `Prior.user`, and `SNR` is a ratio. A place
# is sin(angle), range in m and range rate in m/s; a path's range is its delay times c.
USER, SNR, SINE, RANGE, RANGE_RATE = range(5)
PLACE = slice(SINE, RANGE_RATE + 1)
# Then come range walk, squint, curvature, drift and acceleration, as fitted, less their values from
# geometry, in resolution cells.
SECOND_ORDER = slice(5, 10)
_COLUMNS = 10
# Several times what the echoes and the most users of a frame can give.
_MOST_ROWS = 4096
# The count must stay within the wire's 64-bit integers as it goes on.
_MOST_FRAMES = 2**62


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A starting point for the next frame's fit. It is no evidence: that frame tests every row.

    Attributes:
        scatterers: (K, 10), a row for each that was fitted.
        response: the receivers' complex gain at each antenna and then at each subcarrier, or empty
            if the echoes showed no error in it.
        frames: how many wideband frames have led up to it. The pilots' search moves on with that.
    """

    scatterers: np.ndarray
    response: np.ndarray
    frames: int = 0

    def after(self, seconds: float) -> "WarmStart":
        """Return it so much later: ranges advance by their rates."""
        moved = self.scatterers.copy()
        moved[:, RANGE] += seconds * moved[:, RANGE_RATE]
        return replace(self, scatterers=moved)

    def arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """Return it as a message's arrays, whose names begin with `prefix`. A cold one has none."""
        if not (self.frames or len(self.scatterers)):
            return {}
        parts = {"scatterers": self.scatterers, "response": self.response}
        parts["frames"] = np.array([self.frames], np.int64)
        return {f"{prefix}_{name}": each for name, each in parts.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], prefix: str) -> "WarmStart":
        """Undo `arrays`. Raise `InputError` on what no estimator could have made."""
        scatterers = arrays.get(f"{prefix}_scatterers", COLD.scatterers)
        response = arrays.get(f"{prefix}_response", COLD.response)
        shaped = scatterers.shape[1:] == (_COLUMNS,) and len(scatterers) <= _MOST_ROWS
        if not shaped or scatterers.dtype.kind != "f" or response.ndim != 1:
            raise InputError(
                f"{prefix}_scatterers must be a real table of {_COLUMNS} columns and at most "
                f"{_MOST_ROWS} rows, and {prefix}_response a vector"
            )
        if not (all_finite(scatterers) and all_finite(response)):
            raise InputError(f"{prefix}_scatterers or {prefix}_response holds NaN or infinity")
        frames = arrays.get(f"{prefix}_frames", np.zeros(1, int))
        if frames.shape != (1,) or frames.dtype.kind != "i" or not 0 <= frames[0] < _MOST_FRAMES:
            raise InputError(f"{prefix}_frames must hold one whole number that is not negative")
        return cls(scatterers, response, int(frames[0]))


COLD = WarmStart(np.zeros((0, _COLUMNS)), np.zeros(0, complex))
