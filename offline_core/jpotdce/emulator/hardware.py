"""The chains, cables and elements between a radio's channels and the air."""

import numpy as np

from jpotdce.emulator.front_end import FrontEnd
from jpotdce.emulator.impairments import Impairments
from jpotdce.emulator.space import delayed, line_of_elements
from jpotdce.model.array import LinearArray


class Hardware:
    """Samples on the radio's side are by channel, and those on the air's side by element."""

    def __init__(self, faults: Impairments, array: LinearArray, rate_hz: float, seed: int) -> None:
        self._faults, antennas = faults, array.antennas
        self._sending = FrontEnd(faults, antennas, rate_hz, [seed, 8])
        self._receiving = FrontEnd(faults, antennas, rate_hz, [seed, 9])
        self.transmit_gains, self.receive_gains, self.leak = faults.chains(antennas)
        self._receive_order = slice(None, None, -1 if faults.reversed_antennas else 1)
        self._transmit_order = slice(None, None, -1 if faults.reversed_transmitters else 1)

        rng = np.random.default_rng([faults.hardware_seed, antennas, 1])
        self.elements = line_of_elements(antennas, array.spacing_wavelengths)
        self.elements += faults.position_error_wavelengths * rng.uniform(-1, 1, (antennas, 2))
        skews = faults.chain_delay_error_samples * rng.uniform(-1, 1, (2, antennas))
        self._transmit_delays, self._receive_delays = skews
        self._coupling = None if faults.coupling_db is None else self._coupled(array, rng.random())

    def _coupled(self, array: LinearArray, turns: float) -> np.ndarray:
        """An element radiates a share of its own wave again, which spreads to the others."""
        apart = np.linalg.norm(self.elements[:, None] - self.elements, axis=2)
        np.fill_diagonal(apart, 1)
        level = 10 ** ((self._faults.coupling_db or 0) / 20) * array.spacing_wavelengths
        coupling = level / apart * np.exp(2j * np.pi * (turns - apart))
        np.fill_diagonal(coupling, 1)
        return coupling

    def retune(self, rng: np.random.Generator) -> None:
        """Draw each chain's phase anew, as oscillators do when they lock."""
        turns = rng.random((2, self.transmit_gains.size))
        transmit, receive = np.exp(2j * np.pi * (turns - turns[:, :1]))
        self.transmit_gains = self.transmit_gains * transmit
        self.receive_gains = self.receive_gains * receive

    def amplified(self, burst: np.ndarray, first: int) -> np.ndarray:
        side = self._sending
        mixed = side.with_phase_noise(side.with_image(delayed(burst, self._transmit_delays)), first)
        gains = self.transmit_gains * side.drift(first)
        return (side.compressed(mixed) * gains).astype(np.complex64)

    def radiated(self, amplified: np.ndarray) -> np.ndarray:
        by_element = amplified[:, self._transmit_order]
        return by_element if self._coupling is None else by_element @ self._coupling

    def _by_channel(self, field: np.ndarray) -> np.ndarray:
        return (field if self._coupling is None else field @ self._coupling)[:, self._receive_order]

    def received(self, field: np.ndarray, first: int, leaked: np.ndarray | float = 0) -> np.ndarray:
        """`leaked` reaches the chains directly, and not through the elements."""
        side, heard = (
            self._receiving,
            delayed(self._by_channel(field) + leaked, self._receive_delays),
        )
        heard = side.with_phase_noise(heard * (self.receive_gains * side.drift(first)), first)
        return side.with_image(heard).astype(np.complex64, copy=False)

    def response(self, field: np.ndarray, first: int) -> np.ndarray:
        """Return the chains' gains for a wave whose (1, M) field this is."""
        return self._by_channel(field)[0] * self.receive_gains * self._receiving.drift(first)
