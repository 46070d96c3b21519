"""What a real array does wrong, as the `[impairments]` table of a scene file sets it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jpotdce.calibration.file import relative_gains
from jpotdce.checks import InputError, flag, real_number, whole_number
from jpotdce.model.scene import complex_noise


@dataclass(frozen=True)
class Impairments:
    """All are off by default. docs/scenes.md explains each."""

    hardware_seed: int = 0
    tx_gain_error_db: float = 0.0
    tx_phase_error_deg: float = 0.0
    rx_gain_error_db: float = 0.0
    rx_phase_error_deg: float = 0.0
    delay_samples: int = 0
    leakage_db: float | None = None
    uplink_frequency_offset_hz: float = 0.0
    uplink_timing_offset_samples: int = 0
    adc_headroom_db: float | None = None
    overflows_per_s: float = 0.0
    overflow_samples: int = 1000
    dead_antennas: Sequence[int] = ()
    reversed_antennas: bool = False
    reversed_transmitters: bool | None = None  # None for the same as the receivers
    coupling_db: float | None = None
    position_error_wavelengths: float = 0.0
    chain_delay_error_samples: float = 0.0
    overflow_s: float | None = None  # in place of `overflow_samples`
    drift_deg: float = 0.0
    drift_db: float = 0.0
    drift_s: float = 60.0
    phase_noise_deg: float = 0.0
    phase_noise_hz: float = 100e3
    shared_oscillators: bool = True
    compression_db: float = 0.0
    iq_image_db: float | None = None

    def __post_init__(self) -> None:
        whole_number("hardware_seed", self.hardware_seed)
        for side in ("tx", "rx"):
            for name, high in ((f"{side}_gain_error_db", 20), (f"{side}_phase_error_deg", 180)):
                real_number(name, getattr(self, name), 0, high)
        whole_number("delay_samples", self.delay_samples, 0, 65536)
        for name in ("leakage_db", "adc_headroom_db"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), -100, 100)
        real_number("uplink_frequency_offset_hz", self.uplink_frequency_offset_hz)
        whole_number("uplink_timing_offset_samples", self.uplink_timing_offset_samples, -64, 64)
        real_number("overflows_per_s", self.overflows_per_s, 0, 1000)
        whole_number("overflow_samples", self.overflow_samples, 1, 10**8)
        if not isinstance(self.dead_antennas, list | tuple):
            raise InputError("dead_antennas must be a list, such as [3]")
        flag("reversed_antennas", self.reversed_antennas)
        if self.reversed_transmitters is None:
            object.__setattr__(self, "reversed_transmitters", self.reversed_antennas)
        flag("reversed_transmitters", self.reversed_transmitters)
        flag("shared_oscillators", self.shared_oscillators)
        for name, least, most in (
            ("coupling_db", -100, 0),
            ("position_error_wavelengths", 0, 1),
            ("chain_delay_error_samples", 0, 4),
            ("overflow_s", 1e-9, 10),
            ("drift_deg", 0, 1e3),
            ("drift_db", 0, 10),
            ("drift_s", 1e-3, 1e6),
            ("phase_noise_deg", 0, 90),
            ("phase_noise_hz", 1, 1e9),
            ("compression_db", 0, 20),
            ("iq_image_db", -200, 0),
        ):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), least, most)

    def chains(self, antennas: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the transmit gains, the receive gains and an (M, M) leak of unit power gain."""
        rng = np.random.default_rng([self.hardware_seed, antennas])

        def gains(spread_db: float, spread_deg: float) -> np.ndarray:
            level, phase = rng.uniform(-1, 1, (2, antennas))
            drawn = 10 ** (spread_db * level / 20) * np.exp(1j * np.radians(spread_deg) * phase)
            drawn[list(self.dead_antennas)] = 0
            return relative_gains(drawn)

        transmit = gains(self.tx_gain_error_db, self.tx_phase_error_deg)
        receive = gains(self.rx_gain_error_db, self.rx_phase_error_deg)
        return transmit, receive, complex_noise(rng, antennas, antennas)
