"""The two figures by which every estimator says how well a frame fits, and their limits."""

from typing import NamedTuple

from jpotdce.powers import to_db

# Twice the noise. A right model stays well under it, even on two antennas over several frames.
_MISFIT_LIMIT_DB = 3.0
# Phase errors of 10 degrees RMS, from which on the receiver too calls a calibration stale. The
# estimators allow for smaller ones.
_ARRAY_ERROR_LIMIT_DB = -15.2
# With errors this large, the echoes have little in common with waves from a few directions.
_SHAPELESS_DB = -5.0
# Keeps the figure of a perfect fit finite.
_LEAST_RATIO = 1e-30


class FitFigures(NamedTuple):
    """The `Estimate`'s fields of these names. Each is None where it cannot be measured.

    Attributes:
        misfit_db: the power that the targets leave unexplained, over the stated noise.
        array_error_db: the mean square error of an element's response, whose own power is one.
    """

    misfit_db: float | None
    array_error_db: float | None

    @classmethod
    def of(cls, misfit: float | None, array_error: float | None) -> "FitFigures":
        """Return the figures of these two ratios of powers."""
        return cls(_decibels(misfit), _decibels(array_error))

    @property
    def exceeds_noise(self) -> bool:
        """Whether more is left unexplained than noise accounts for."""
        return self.misfit_db is not None and self.misfit_db > _MISFIT_LIMIT_DB

    @property
    def needs_calibration(self) -> bool:
        """Whether the array's errors are larger than the estimators allow for."""
        return self.array_error_db is not None and self.array_error_db > _ARRAY_ERROR_LIMIT_DB

    @property
    def is_shapeless(self) -> bool:
        """Whether those errors are so large that the echoes may not be a few waves at all."""
        return self.array_error_db is not None and self.array_error_db > _SHAPELESS_DB


def _decibels(ratio: float | None) -> float | None:
    return None if ratio is None else float(to_db(ratio, _LEAST_RATIO))
