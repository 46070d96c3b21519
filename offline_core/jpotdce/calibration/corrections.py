"""Where pilots meet the radio: a calibration, and the change between two conventions.

The paper's radar channel is `gain * a a^H`. A real one is symmetric, `gain * a a^T`, since a wave
travels as far one way as the other. On an evenly spaced line they are the same channel if pilots go
out in reverse order and each gain has the phase of the array's centre. Only this file knows that.
"""

import numpy as np

from jpotdce.calibration.file import Calibration


class Corrections:
    """Arrays that come from or go to the radio are by channel; all others are by element."""

    def __init__(self, calibration: Calibration, physical: bool = True) -> None:
        """Version 1 recordings are not `physical`: their pilots went out in the paper's order."""
        self.calibration, self.delay_samples = calibration, calibration.delay_samples
        dead = calibration.rx_gains == 0
        self.rx_weights = 1 / np.where(dead, np.inf, calibration.rx_gains)
        self.dead_antennas = tuple(np.flatnonzero(self.in_array_order(dead)).tolist())
        self._noise_weights = np.abs(self.rx_weights) ** 2 / np.sum(~dead)
        backward = not calibration.reversed_transmitters
        self._sent_backward = backward if physical else calibration.reversed_antennas

    def in_array_order(self, values: np.ndarray) -> np.ndarray:
        """Turn the last axis from receive channels to elements, or back."""
        return values[..., ::-1] if self.calibration.reversed_antennas else values

    def _in_sending_order(self, values: np.ndarray) -> np.ndarray:
        """Turn the last axis from the paper's pilot weights to transmit channels, or back."""
        return values[..., ::-1] if self._sent_backward else values

    def to_send(self, pilots: np.ndarray) -> np.ndarray:
        """Undo the transmit phases. Gains are left, since boosting a weak chain would clip it."""
        return self._in_sending_order(pilots) * np.exp(-1j * np.angle(self.calibration.tx_gains))

    def radiated(self, sent: np.ndarray) -> np.ndarray:
        return self._in_sending_order(sent * self.calibration.tx_gains)

    def received(self, samples: np.ndarray) -> np.ndarray:
        """Correct (..., M) samples; a dead chain's become zero."""
        return self.in_array_order(samples * self.rx_weights)

    def echoes(self, heard: np.ndarray, sent: np.ndarray) -> np.ndarray:
        leakage = self.calibration.leakage
        return self.received(heard if leakage is None else heard - sent @ leakage.T)

    def noise_power(self, per_channel: np.ndarray) -> float:
        return float(per_channel @ self._noise_weights)
