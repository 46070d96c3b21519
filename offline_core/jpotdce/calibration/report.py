"""A calibration with what was learnt in measuring it, and what a user is told of that."""

from dataclasses import dataclass

import numpy as np

from jpotdce.calibration.file import Calibration
from jpotdce.powers import to_db

# About as well as a reflector can be placed by eye and a tape measure.
_GOOD_CHECK_DEG = 3.0


@dataclass(frozen=True)
class Measured:
    """A new calibration, with its SNR and the readings of its check."""

    calibration: Calibration
    snr_db: float  # of one chain's gain
    check_deg: float | None = None  # where the second reflector appeared, any reversal undone
    beam_deg: float | None = None  # where the transmitters must point to illuminate it
    notes: tuple[str, ...] = ()

    def lines(self, check_angle_deg: float | None) -> list[str]:
        """Return what a user should be told about it."""
        calibration, leakage = self.calibration, self.calibration.leakage
        lines = [f"Delay: {calibration.delay_samples} samples.", "Leakage: none above the noise."]
        if leakage is not None:
            leak_db = to_db(np.mean(np.abs(leakage) ** 2))
            lines[1] = f"Leakage: {leak_db:.1f} dB from one transmit chain to one receive chain."
        lines += _chain_lines("Receive", calibration.rx_gains)
        lines += _chain_lines("Transmit", calibration.tx_gains)
        lines.append(f"Each gain was measured at an SNR of about {self.snr_db:.0f} dB.")
        lines += self.notes
        if self.check_deg is None:
            return [*lines, "The antenna order was not checked: that takes a second angle."]
        for side, backward, seen_deg in (
            ("receive", calibration.reversed_antennas, self.check_deg),
            ("transmit", calibration.reversed_transmitters, self.beam_deg),
        ):
            order = "is REVERSED, and this calibration undoes that" if backward else "is right"
            check = f"The check at {check_angle_deg:g} degrees reads {seen_deg:.1f}."
            lines.append(f"The {side} order {order}. {check}")
        return lines + self._check_warning(check_angle_deg)

    def _check_warning(self, check_angle_deg: float | None) -> list[str]:
        """Return a line of warning if the check read too far from its true angle."""
        readings = [each for each in (self.check_deg, self.beam_deg) if each is not None]
        off_deg = max(abs(each - (check_angle_deg or 0)) for each in readings)
        if off_deg <= _GOOD_CHECK_DEG:
            return []
        return [
            f"The check is {off_deg:.0f} degrees off, and so may all angles be. If the reflector "
            "stood where it was asked to, the leak has drifted between the scenes. Calibrate "
            "again, more quickly or with the reflector nearer."
        ]


def _chain_lines(side: str, gains: np.ndarray) -> list[str]:
    """Describe one side's spread of gains and phases, and name its dead chains."""
    live, dead = gains[gains != 0], ", ".join(map(str, np.flatnonzero(gains == 0)))
    levels, phases = 20 * np.log10(np.abs(live)), np.degrees(np.angle(live))
    spread = (
        f"{side} chains: {levels.min():+.1f} to {levels.max():+.1f} dB, "
        f"{phases.min():+.0f} to {phases.max():+.0f} degrees."
    )
    return [spread, f"{side} chains that are dead: {dead}."] if dead else [spread]
