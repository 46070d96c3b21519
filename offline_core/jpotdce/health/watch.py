"""Telling from some frames' fit whether the model has stopped describing the array or the air."""

import statistics
from collections import deque
from typing import Any

from jpotdce.health.catalogue import POOR_FIT_TEXTS
from jpotdce.health.figures import FitFigures

# The verdict rests on this many of the latest frames, since one odd frame means nothing.
_FRAMES = 10
# A warning is raised when so many of them fit badly...
_RAISED_AT_FRAMES = 6
# ...and cleared when so few do. The gap keeps it from flickering.
_CLEARED_AT_FRAMES = 2
_NO_FAULT = "", 0.0


class FitWatch:
    """Watches frame records, and warns while most of the latest ones fit badly.

    `cause` is a key of `POOR_FIT_TEXTS` and `warning` its text. Both are empty while all is well.
    """

    KEYS = ("fit", "clipped", "warnings", "radio")  # all that it reads of a record

    def __init__(self) -> None:
        self.cause = self.warning = ""
        self._fits: deque[tuple[str, float]] = deque(maxlen=_FRAMES)

    def add(self, record: dict[str, Any]) -> bool:
        """Take a frame record, and say whether that changed the verdict."""
        if not isinstance(record.get("fit"), dict):
            return False
        self._fits.append(_fault(record))
        causes, before = [cause for cause, _ in self._fits if cause], self.cause
        if len(causes) <= _CLEARED_AT_FRAMES:
            self.cause = self.warning = ""
        elif len(causes) >= _RAISED_AT_FRAMES:
            if causes.count(self.cause) <= _CLEARED_AT_FRAMES:
                self.cause = statistics.mode(causes)
            level_db = statistics.median(db for cause, db in self._fits if cause == self.cause)
            self.warning = POOR_FIT_TEXTS[self.cause].format(level_db)
        return self.cause != before


def _fault(record: dict[str, Any]) -> tuple[str, float]:
    """Return the likely cause of one frame's poor fit and its level in dB, or no cause."""
    fit = FitFigures(*map(record["fit"].get, FitFigures._fields))
    if record.get("clipped") and (fit.needs_calibration or fit.exceeds_noise):
        return "clipping", fit.misfit_db or 0.0
    if any(each["kind"] == "unresolved" for each in record.get("warnings", ())):
        return _NO_FAULT  # that warning names the cause
    if fit.needs_calibration:
        return "shapeless" if fit.is_shapeless else "array", fit.array_error_db or 0.0
    # A strong echo shows even a good array's errors over the noise, and that is no fault.
    # Nor is what a known leak leaves: the background takes it up, and the bench view shows it.
    leaking = (record.get("radio") or {}).get("leak_db") is not None
    if fit.array_error_db is None and not leaking and fit.exceeds_noise:
        return "noise", fit.misfit_db or 0.0
    return _NO_FAULT
