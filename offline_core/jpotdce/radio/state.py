"""What the receiver brings to a stage from outside it. A recording keeps this, for its replay."""

from typing import Any, NamedTuple

import numpy as np

from jpotdce.calibration.file import from_pairs, to_pairs
from jpotdce.checks import InputError, known_keys, real_number

# One mismatch may be a late burst that nothing reported. Two within a few frames are not. So their
# count keeps this share at each stage, and the calibration is stale once it is over this.
_MISMATCH_DECAY = 0.95
_STALE_MISMATCHES = 1.2
# Beyond this the beams that are sent go astray, and a change of the leak is as likely the cause.
_STALE_DRIFT_DEG = 10.0
# The noise power may rise by this factor in one frame, so that a packet in the guard counts little.
_NOISE_RISE = 1.5
# A guard is short, so its noise power scatters by a few percent. Within this share of the level so
# far, a new measurement gets only this weight.
_NOISE_SCATTER = 0.08
_NOISE_WEIGHT = 0.15
# The fields' keys in messages and recordings, where `mismatches` is "doubt".
_KEYS = ("early_samples", "doubt", "gains", "noise")


class ReceiverState(NamedTuple):
    """What the stages before have shown, and what the time tag says of this one.

    Attributes:
        early_samples: how long before their whole-numbered times the samples were taken.
        mismatches: a fading count of the stages whose leak was not as calibrated.
        gains: (2, M), of the receive elements and the transmit channels over their calibrated ones.
        noise: the power of the receivers' own, in one sample; zero if it is not yet known.
    """

    early_samples: float = 0.0
    mismatches: float = 0.0
    gains: np.ndarray | None = None
    noise: float = 0.0

    def with_noise(self, measured: float) -> "ReceiverState":
        """Return the state with one more guard's noise power averaged in.

        A level that has clearly changed is followed at once, but it rises slowly: a guard that is
        suddenly loud has met somebody's packet.
        """
        change = measured - self.noise
        if abs(change) < _NOISE_SCATTER * self.noise:
            return self._replace(noise=self.noise + _NOISE_WEIGHT * change)
        return self._replace(noise=min(measured, _NOISE_RISE * self.noise or measured))

    def after(self, gains: np.ndarray | None, matched: bool = True) -> "ReceiverState":
        """Return the state after a stage that left these gains, and whose leak `matched` or not."""
        return self._replace(
            mismatches=_MISMATCH_DECAY * self.mismatches + (not matched), gains=gains
        )

    @property
    def drift_deg(self) -> float | None:
        """The RMS change of the chains' gains, less what a side shares. 0.15 dB counts as 1."""
        if self.gains is None:
            return None
        changes = np.log(self.gains / self.gains.mean(axis=1, keepdims=True))
        return float(np.degrees(np.sqrt(np.mean(np.abs(changes) ** 2))))

    @property
    def warning(self) -> str:
        """Why the calibration is stale, or "" if it is not."""
        if self.mismatches > _STALE_MISMATCHES:
            return (
                "the calibration is stale: the leak is often not as it was, as after a retuning. "
                "Calibrate again"
            )
        if (self.drift_deg or 0) > _STALE_DRIFT_DEG:
            return (
                f"the calibration is stale: the chains have drifted by over {_STALE_DRIFT_DEG:g} "
                "degrees, or the leak has changed. Calibrate again"
            )
        return ""

    def document(self) -> dict[str, Any]:
        """Return the state as JSON can hold it."""
        gains = None if self.gains is None else to_pairs(self.gains)
        return dict(zip(_KEYS, self)) | {"gains": gains}

    @classmethod
    def read(cls, document: Any) -> "ReceiverState | None":
        """Check and read what `document` wrote. None stays None."""
        if document is None:
            return None
        gains = known_keys("the receiver's state", document, _KEYS).get("gains")
        if gains is not None:
            gains = from_pairs("the receiver's gains", gains)
            if gains.ndim != 2 or len(gains) != 2 or not gains.all():
                raise InputError("the receiver's gains must be two rows, with no zero in them")
        early = real_number("early_samples", document.get("early_samples", 0), -1, 1)
        mismatches = real_number("doubt", document.get("doubt", 0), 0)
        return cls(early, mismatches, gains, real_number("noise", document.get("noise", 0), 0))
