"""Where pilots meet the radio: a calibration, and the change between two conventions.

The paper's radar channel is `gain * a a^H`. A real one is symmetric, `gain * a a^T`, since a wave
travels as far one way as the other. On an evenly spaced line they are the same channel if pilots go
out in reverse order and each gain has the phase of the array's centre. Only this file knows that.
"""

import numpy as np

from jpotdce.calibration.file import Calibration

# No tone is sent more than this much stronger to level a chain's response, lest the DAC clip.
_MOST_BOOST = 2.0


def equaliser_of(calibration: Calibration | None) -> np.ndarray | None:
    """Return the (F, M) weights that level the transmit chains, or None if they are level."""
    if calibration is None or calibration.tx_response is None:
        return None
    weights = 1 / calibration.tx_response
    return weights * np.minimum(1, _MOST_BOOST / np.abs(weights))


class Corrections:
    """Applies a calibration to the pilots that are sent and to the values that are received.

    Arrays that come from or go to the radio are by channel; all others are by element.
    A replay may differ from a live run in two ways. Version 1 recordings are not `physical`: their
    pilots went out in the paper's order. And they may have been `sent_with` another calibration.
    """

    def __init__(
        self, calibration: Calibration, physical: bool = True, sent_with: Calibration | None = None
    ) -> None:
        self.physical = physical
        self.calibration, self.delay_samples = calibration, calibration.delay_samples
        dead = calibration.rx_gains == 0
        self.rx_weights = 1 / np.where(dead, np.inf, calibration.rx_gains)
        self.dead_antennas = tuple(np.flatnonzero(self.in_array_order(dead)).tolist())
        response = calibration.rx_response
        self._weights = self.rx_weights if response is None else self.rx_weights / response
        self._noise_weights = np.mean(np.abs(np.atleast_2d(self._weights)) ** 2, 0) / np.sum(~dead)
        self.equaliser = equaliser_of(sent_with or calibration)
        backward = not calibration.reversed_transmitters
        self._sent_backward = backward if physical else calibration.reversed_antennas
        self._unturning = np.exp(-1j * np.angle(calibration.tx_gains))

    def in_array_order(self, values: np.ndarray) -> np.ndarray:
        """Turn the last axis from receive channels to elements, or back."""
        return values[..., ::-1] if self.calibration.reversed_antennas else values

    def _in_sending_order(self, values: np.ndarray) -> np.ndarray:
        """Turn the last axis from the paper's pilot weights to transmit channels, or back."""
        return values[..., ::-1] if self._sent_backward else values

    def to_send(self, pilots: np.ndarray) -> np.ndarray:
        """Turn the paper's (P, M) pilots into each channel's, with the transmit phases undone.

        The gains' sizes are left, since boosting a weak chain would clip it.
        """
        return self._in_sending_order(pilots) * self._unturning

    def radiated(self, sent: np.ndarray) -> np.ndarray:
        """Turn what each channel `sent` into the paper's pilots, as the elements radiated them."""
        return self._in_sending_order(sent * self.calibration.tx_gains)

    def received(self, values: np.ndarray) -> np.ndarray:
        """Correct (S, M) symbols or (S, F, M) tones; a dead chain's become zero."""
        return self.in_array_order(values * self._weights)

    def leak(self, sent: np.ndarray) -> np.ndarray | None:
        """Return what an empty scene gives for (P, M) pilots, corrected: (P, F or 1, M)."""
        leakage = self.calibration.leakage
        if leakage is None:
            return None
        tones = sent[None] if self.equaliser is None else sent * self.equaliser[:, None]
        return self.received((tones @ np.swapaxes(leakage, -1, -2)).transpose(1, 0, 2))

    def noise_power(self, per_channel: np.ndarray) -> float:
        """Return the mean noise power of the corrected live chains, from each channel's own."""
        return float(per_channel @ self._noise_weights)
