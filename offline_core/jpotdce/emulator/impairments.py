"""What a real array does wrong, as the `[impairments]` table of a scene file sets it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jpotdce.calibration.file import relative_gains
from jpotdce.checks import InputError, check_fields, checked_field, flag, real_number, whole_number
from jpotdce.model.scene import complex_noise
from jpotdce.powers import amplitude_from_db


@dataclass(frozen=True)
class Impairments:
    """All are off by default. docs/scenes.md explains each."""

    hardware_seed: int = checked_field(0, whole_number)
    tx_gain_error_db: float = checked_field(0.0, real_number, 0, 20)
    tx_phase_error_deg: float = checked_field(0.0, real_number, 0, 180)
    rx_gain_error_db: float = checked_field(0.0, real_number, 0, 20)
    rx_phase_error_deg: float = checked_field(0.0, real_number, 0, 180)
    delay_samples: int = checked_field(0, whole_number, 0, 65536)
    leakage_db: float | None = checked_field(None, real_number, -100, 100)
    uplink_frequency_offset_hz: float = checked_field(0.0, real_number)
    uplink_timing_offset_samples: int = checked_field(0, whole_number, -64, 64)
    adc_headroom_db: float | None = checked_field(None, real_number, -100, 100)
    overflows_per_s: float = checked_field(0.0, real_number, 0, 1000)
    overflow_samples: int = checked_field(1000, whole_number, 1, 10**8)
    dead_antennas: Sequence[int] = ()
    reversed_antennas: bool = checked_field(False, flag)
    reversed_transmitters: bool | None = checked_field(None, flag)  # None: as the receivers
    coupling_db: float | None = checked_field(None, real_number, -100, 0)
    position_error_wavelengths: float = checked_field(0.0, real_number, 0, 1)
    chain_delay_error_samples: float = checked_field(0.0, real_number, 0, 4)
    overflow_s: float | None = checked_field(None, real_number, 1e-9, 10)  # or `overflow_samples`
    drift_deg: float = checked_field(0.0, real_number, 0, 1e3)
    drift_db: float = checked_field(0.0, real_number, 0, 10)
    drift_s: float = checked_field(60.0, real_number, 1e-3, 1e6)
    phase_noise_deg: float = checked_field(0.0, real_number, 0, 90)
    phase_noise_hz: float = checked_field(100e3, real_number, 1, 1e9)
    shared_oscillators: bool = checked_field(True, flag)
    compression_db: float = checked_field(0.0, real_number, 0, 20)
    iq_image_db: float | None = checked_field(None, real_number, -200, 0)

    def __post_init__(self) -> None:
        check_fields(self)
        if not isinstance(self.dead_antennas, list | tuple):
            raise InputError("dead_antennas must be a list, such as [3]")
        if self.reversed_transmitters is None:
            object.__setattr__(self, "reversed_transmitters", self.reversed_antennas)

    def chains(self, antennas: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the transmit gains, the receive gains and an (M, M) leak of unit power gain."""
        rng = np.random.default_rng([self.hardware_seed, antennas])

        def gains(spread_db: float, spread_deg: float) -> np.ndarray:
            level, phase = rng.uniform(-1, 1, (2, antennas))
            phasors = np.exp(1j * np.radians(spread_deg) * phase)
            drawn = amplitude_from_db(spread_db * level) * phasors
            drawn[list(self.dead_antennas)] = 0
            return relative_gains(drawn)

        transmit = gains(self.tx_gain_error_db, self.tx_phase_error_deg)
        receive = gains(self.rx_gain_error_db, self.rx_phase_error_deg)
        return transmit, receive, complex_noise(rng, antennas, antennas)
