"""A link budget: the powers of noise, echoes and users' signals, from a radio's data sheet."""

from dataclasses import dataclass

import numpy as np

from jpotdce.checks import check_fields, checked_field, real_number
from jpotdce.model.array import LIGHT_M_PER_S
from jpotdce.powers import to_db

_THERMAL_DBM_PER_HZ = -174.0  # kT at 290 K


@dataclass(frozen=True)
class LinkBudget:
    """The `[link_budget]` table of a scene file. docs/scenes.md explains each key."""

    transmit_power_dbm: float = checked_field(10.0, real_number, -100, 100)
    antenna_gain_dbi: float = checked_field(5.0, real_number, -50, 60)
    noise_figure_db: float = checked_field(7.0, real_number, 0, 100)
    isolation_db: float | None = checked_field(None, real_number, 0, 200)
    full_scale_dbm: float = checked_field(-20.0, real_number, -150, 50)
    user_power_dbm: float = checked_field(-10.0, real_number, -100, 100)

    def __post_init__(self) -> None:
        check_fields(self, "[link_budget]")

    def noise_dbm(self, sample_rate_hz: float) -> float:
        """Return the noise power of one sample, `k T B F`."""
        return _THERMAL_DBM_PER_HZ + to_db(sample_rate_hz) + self.noise_figure_db

    def echo_dbm(self, carrier_hz: float) -> float:
        """Return the echo of 1 m^2 at 1 m: the radar equation, `P G^2 lambda^2 / (4 pi)^3`."""
        reflected_dbm = self.transmit_power_dbm + self.antenna_gain_dbi - to_db(4 * np.pi)
        return self.received_dbm(reflected_dbm, carrier_hz)

    def received_dbm(self, radiated_dbm: float, carrier_hz: float) -> float:
        """Return the power 1 m from an isotropic source: Friis's `P G (lambda / (4 pi))^2`."""
        spreading_db = 20 * np.log10(LIGHT_M_PER_S / carrier_hz / (4 * np.pi))
        return radiated_dbm + self.antenna_gain_dbi + spreading_db
