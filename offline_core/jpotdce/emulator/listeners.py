"""The users as receivers: what each hears of the base station, and of its own bursts."""

import numpy as np

from jpotdce.emulator.air import Air
from jpotdce.emulator.hardware import Hardware
from jpotdce.emulator.scene_file import SceneSetting
from jpotdce.emulator.user_radio import UserArrival, UserClock, beam_snrs_db
from jpotdce.emulator.usrp import FILTER_DELAY_SAMPLES
from jpotdce.model.frame import FrameLayout
from jpotdce.powers import amplitude_from_db


class Listeners:
    """Works out what users receive: all bursts with a radio of their own, or else the downlink.

    Attributes:
        clocks: of the users that have their own radios.
        arrivals: what has been worked out, for the caller to take.
    """

    def __init__(
        self, setting: SceneSetting, layout: FrameLayout, users: int, noise: float
    ) -> None:
        """Only the first `users` listen. `noise` is the RMS of a sample, as at the base station."""
        self._layout, self._users, self.noise = layout, users, noise
        self.clocks = {
            radio.user: UserClock(radio, layout.sample_rate_hz, setting.carrier_hz)
            for radio in setting.user_radios
            if radio.user < users
        }
        self.arrivals: list[UserArrival] = []
        budget = setting.budget
        louder_db = budget.transmit_power_dbm - budget.user_power_dbm if budget else 0.0
        self._gain = amplitude_from_db(louder_db)
        # Both converters' delay is part of the base station's loop, which its receiver allows for.
        self._early = FILTER_DELAY_SAMPLES * bool(setting.usrp)

    def hear_any(self, starts: np.ndarray) -> bool:
        """Say whether any user receives any of the bursts that begin at these times."""
        return bool(self.clocks or (self._users and self._is_slot(starts).any()))

    def _is_slot(self, starts: np.ndarray) -> np.ndarray:
        """Say of each burst whether it is the downlink slot."""
        layout = self._layout
        return (starts % layout.frame_samples == layout.downlink_start) & bool(
            layout.downlink_symbols
        )

    def hear(
        self,
        air: Air,
        hardware: Hardware,
        train: tuple[np.ndarray, np.ndarray],
        radiated: tuple[np.ndarray, np.ndarray],
        gains: np.ndarray,
    ) -> None:
        """Carry B bursts along the users' paths, which `gains` multiply.

        `train` is their starts and (B, M, N) samples as they were sent. `radiated` is their first
        samples' times and their padded waves at the elements.
        """
        (starts, bursts), (firsts, field) = train, radiated
        gains = self._gain * gains * air.gains_at(firsts[:, None], air.paths)
        waves = air.to_users(field, gains)
        for row, is_slot in enumerate(self._is_slot(starts)):
            for user in range(self._users) if is_slot else self.clocks:
                own = air.path_users == user
                first, wave, slot = (
                    int(firsts[row]) - self._early,
                    waves[row, own].sum(axis=0),
                    None,
                )
                if is_slot:
                    channel = self._channel(air, hardware, row, gains[row] * own)
                    beacon = bursts[row, :, self._layout.waveform.length // 2]
                    noise_power = self.noise**2 * self._layout.waveform.noise_gain
                    slot = {"start": int(starts[row]), **beam_snrs_db(channel, beacon, noise_power)}
                if user in self.clocks:
                    first, wave = self.clocks[user].received(first, wave)
                self.arrivals.append(UserArrival(user, first, wave, slot))

    def _channel(self, air: Air, hardware: Hardware, row: int, gains: np.ndarray) -> np.ndarray:
        """Return the (F, M) channel from the transmit chains over some paths."""
        leg, layout = air.uplink, self._layout
        steering, delays = leg.steering, leg.delays
        if steering.ndim == 3:
            steering, delays = steering[row], delays[row]
        offsets_hz = np.zeros(1) if layout.subcarriers_hz is None else layout.subcarriers_hz
        by_tone = np.exp(-2j * np.pi * np.outer(offsets_hz / layout.sample_rate_hz, delays))
        chains = hardware.radiated(np.diag(hardware.transmit_gains)[None])[0]
        return (by_tone * gains) @ steering @ chains

    def sent(self, user: int, start: int, burst: np.ndarray) -> tuple[int, np.ndarray]:
        """Return a user's burst on the base station's clock. Its own radio hears it too."""
        if (clock := self.clocks.get(user)) is None:
            return start, burst
        leak = np.float32(self.noise * amplitude_from_db(clock.radio.leak_db))
        self.arrivals.append(
            UserArrival(user, start + clock.radio.loop_delay_samples, leak * burst)
        )
        return clock.sent(start, burst)
