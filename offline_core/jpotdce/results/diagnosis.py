"""Telling from some frames' fit whether the model has stopped describing the array or the air."""

import statistics
from collections import deque
from typing import Any

# Errors of 10 degrees RMS, from which on the receiver too calls a calibration stale. The estimators
# allow for smaller ones.
_ARRAY_ERROR_DB = -15.2
# With errors this large, the echoes have little in common with waves from a few directions.
_SHAPELESS_DB = -5.0
# Twice the noise. A right model stays well under it, even on two antennas over several frames.
_MISFIT_DB = 3.0
_FRAMES = 10
# A warning comes when so many of the last frames fit badly, and goes when so few do.
_RAISED_AT, _CLEARED_AT = 6, 2


class FitWatch:
    """One odd frame means nothing, so `warning` speaks of the last few, or is empty."""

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
        if len(causes) <= _CLEARED_AT:
            self.cause = self.warning = ""
        elif len(causes) >= _RAISED_AT:
            if causes.count(self.cause) <= _CLEARED_AT:
                self.cause = statistics.mode(causes)
            level_db = statistics.median(db for cause, db in self._fits if cause == self.cause)
            self.warning = _WARNINGS[self.cause].format(level_db)
        return self.cause != before


def _fault(record: dict[str, Any]) -> tuple[str, float]:
    array_error_db, misfit_db = map(record["fit"].get, ("array_error_db", "misfit_db"))
    bent = array_error_db is not None and array_error_db > _ARRAY_ERROR_DB
    if record.get("clipped") and (bent or (misfit_db or 0) > _MISFIT_DB):
        return "clipping", misfit_db or 0.0
    if any(each["kind"] == "unresolved" for each in record.get("warnings", ())):
        return "", 0.0  # that warning names the cause
    if bent:
        return "shapeless" if array_error_db > _SHAPELESS_DB else "array", array_error_db
    # A strong echo shows even a good array's errors over the noise, and that is no fault.
    # Nor is what a known leak leaves: the background takes it up, and the bench view shows it.
    leaking = (record.get("radio") or {}).get("leak_db") is not None
    if array_error_db is None and not leaking and (misfit_db or 0) > _MISFIT_DB:
        return "noise", misfit_db
    return "", 0.0


_WARNINGS = {
    "array": (
        "The model fits badly: the array's response is off by {:.0f} dB. "
        "The calibration is probably stale or missing, or the elements are coupled."
    ),
    "shapeless": (
        "The model fits badly: the echoes do not come from a few directions. Either there are more "
        "scatterers than the array can resolve, or its calibration is missing."
    ),
    "noise": (
        "The model fits badly: what it leaves is {:.0f} dB over the noise. "
        "Look for interference, leakage, clipping, dense clutter or a wrong noise power."
    ),
    "clipping": (
        "The model fits badly: what it leaves is {:.0f} dB over the noise, and the ADC clips. "
        "Lower the gain."
    ),
}
