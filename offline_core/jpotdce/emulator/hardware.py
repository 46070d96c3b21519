"""The chains, cables and elements between a radio's channels and the air."""

import numpy as np

from jpotdce.emulator.front_end import FrontEnd
from jpotdce.emulator.impairments import Impairments
from jpotdce.emulator.space import delayed, line_of_elements
from jpotdce.model.array import LinearArray
from jpotdce.powers import amplitude_from_db


class Hardware:
    """Applies the faults of the transmit and receive chains, and of the elements.

    Samples on the radio's side are by channel, and those on the air's side by element.

    Bursts are (B, M, N), and `firsts` are the times of their first samples.
    """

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
        """Return the (M, M) mutual coupling: a spherical wave from each element to the others."""
        apart = np.linalg.norm(self.elements[:, None] - self.elements, axis=2)
        np.fill_diagonal(apart, 1)
        level = amplitude_from_db(self._faults.coupling_db or 0) * array.spacing_wavelengths
        coupling = level / apart * np.exp(2j * np.pi * (turns - apart))
        np.fill_diagonal(coupling, 1)
        return coupling.astype(np.complex64)

    def retune(self, rng: np.random.Generator) -> None:
        """Draw each chain's phase anew, as oscillators do when they lock."""
        turns = rng.random((2, self.transmit_gains.size))
        transmit, receive = np.exp(2j * np.pi * (turns - turns[:, :1]))
        self.transmit_gains = self.transmit_gains * transmit
        self.receive_gains = self.receive_gains * receive

    def amplified(self, bursts: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """Pass bursts through the transmit chains: delay, image, phase noise, compression, gain."""
        side = self._sending
        mixed = side.with_image(delayed(bursts, self._transmit_delays))
        driven = side.compressed(side.with_phase_noise(mixed, firsts))
        return _scaled(driven, self.transmit_gains * side.drift(firsts))

    def radiated(self, amplified: np.ndarray) -> np.ndarray:
        """Return what the elements radiate, given the cables' order and the coupling."""
        by_element = amplified[:, self._transmit_order]
        return by_element if self._coupling is None else self._coupling @ by_element

    def _by_channel(self, field: np.ndarray) -> np.ndarray:
        """Return a field as the receive chains get it, by the coupling and the cables' order."""
        return (field if self._coupling is None else self._coupling @ field)[:, self._receive_order]

    def received(
        self, field: np.ndarray, firsts: np.ndarray, leaked: np.ndarray | None = None
    ) -> np.ndarray:
        """Pass the field through the elements and the receive chains.

        `leaked` reaches the chains directly, and not through the elements.
        """
        side, samples = self._receiving, self._by_channel(field)
        samples = delayed(samples if leaked is None else samples + leaked, self._receive_delays)
        samples = _scaled(samples, self.receive_gains * side.drift(firsts))
        return side.with_image(side.with_phase_noise(samples, firsts))

    def response(self, field: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """Return the chains' (B, M) gains at these times, for a wave whose (M,) field this is."""
        gains = self._by_channel(field[None, :, None]).ravel() * self.receive_gains
        return np.broadcast_to(gains * self._receiving.drift(firsts), (firsts.size, gains.size))


def _scaled(bursts: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Give each chain its gain. Ideal chains cost nothing."""
    return bursts * gains.astype(np.complex64)[..., None] if np.count_nonzero(gains - 1) else bursts
