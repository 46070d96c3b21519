"""How strong everything is: by a link budget, or over the noise as a scene file states it."""

from dataclasses import dataclass

import numpy as np

from jpotdce.checks import real_number
from jpotdce.model.array import LIGHT_M_PER_S

_THERMAL_DBM_PER_HZ = -174.0  # kT at 290 K


@dataclass(frozen=True)
class LinkBudget:
    """The `[link_budget]` table of a scene file. docs/scenes.md explains each key."""

    transmit_power_dbm: float = 10.0
    antenna_gain_dbi: float = 5.0
    noise_figure_db: float = 7.0
    isolation_db: float | None = None
    full_scale_dbm: float = -20.0
    user_power_dbm: float = -10.0

    def __post_init__(self) -> None:
        for name, low, high in (
            ("transmit_power_dbm", -100, 100),
            ("antenna_gain_dbi", -50, 60),
            ("noise_figure_db", 0, 100),
            ("full_scale_dbm", -150, 50),
            ("user_power_dbm", -100, 100),
        ):
            real_number(f"[link_budget] {name}", getattr(self, name), low, high)
        if self.isolation_db is not None:
            real_number("[link_budget] isolation_db", self.isolation_db, 0, 200)

    def noise_dbm(self, sample_rate_hz: float) -> float:
        """`k T B F`, the noise of one sample."""
        return _THERMAL_DBM_PER_HZ + 10 * np.log10(sample_rate_hz) + self.noise_figure_db

    def echo_dbm(self, carrier_hz: float) -> float:
        """The radar equation, `P G^2 lambda^2 sigma / ((4 pi)^3 R^4)`, for 1 m^2 at 1 m."""
        reflected_dbm = self.transmit_power_dbm + self.antenna_gain_dbi - 10 * np.log10(4 * np.pi)
        return self.received_dbm(reflected_dbm, carrier_hz)

    def received_dbm(self, radiated_dbm: float, carrier_hz: float) -> float:
        """Friis's equation, `P G (lambda / (4 pi R))^2`, at 1 m from an isotropic source."""
        spreading_db = 20 * np.log10(LIGHT_M_PER_S / carrier_hz / (4 * np.pi))
        return radiated_dbm + self.antenna_gain_dbi + spreading_db
