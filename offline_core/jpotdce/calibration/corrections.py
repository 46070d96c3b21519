"""Applying a calibration to what is sent and to what is heard."""

import numpy as np

from jpotdce.calibration.file import Calibration


class Corrections:
    """Arrays that come from or go to the radio are by channel; all others are by element."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration, self.delay_samples = calibration, calibration.delay_samples
        dead = calibration.rx_gains == 0
        self.rx_weights = 1 / np.where(dead, np.inf, calibration.rx_gains)
        self.dead_antennas = tuple(np.flatnonzero(self.in_array_order(dead)).tolist())
        self._noise_weights = np.abs(self.rx_weights) ** 2 / np.sum(~dead)

    def in_array_order(self, values: np.ndarray) -> np.ndarray:
        """Turn the last axis from channels to elements, or back."""
        return values[..., ::-1] if self.calibration.reversed_antennas else values

    def to_send(self, pilots: np.ndarray) -> np.ndarray:
        """Undo the transmit phases. Gains are left, since boosting a weak chain would clip it."""
        return self.in_array_order(pilots) * np.exp(-1j * np.angle(self.calibration.tx_gains))

    def radiated(self, sent: np.ndarray) -> np.ndarray:
        return self.in_array_order(sent * self.calibration.tx_gains)

    def received(self, samples: np.ndarray) -> np.ndarray:
        """Correct (..., M) samples; a dead chain's become zero."""
        return self.in_array_order(samples * self.rx_weights)

    def echoes(self, heard: np.ndarray, sent: np.ndarray) -> np.ndarray:
        leakage = self.calibration.leakage
        return self.received(heard if leakage is None else heard - sent @ leakage.T)

    def noise_power(self, per_channel: np.ndarray) -> float:
        return float(per_channel @ self._noise_weights)
