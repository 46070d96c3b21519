"""The sequence that carries a pilot, and the correlation that undoes it."""

from functools import cache

import numpy as np


@cache
def sequence(samples: int) -> np.ndarray:
    """Return unit-modulus QPSK chips. Unlike a chirp's, their delay and frequency do not mix.

    Recordings depend on these chips, so they come from a shift register (x^15 + x^14 + 1) and not
    from a library's generator.
    """
    state, bits = 0x5A3C, []
    for _ in range(2 * samples):
        bit = (state >> 14 ^ state >> 13) & 1
        state = (state << 1 | bit) & 0x7FFF
        bits.append(1 - 2 * bit)
    return (np.array(bits[::2]) + 1j * np.array(bits[1::2])) / np.sqrt(2)


def modulate(symbols: np.ndarray, samples: int) -> np.ndarray:
    """Spread (P, M) symbols into (P * samples, M) complex64."""
    burst = symbols[:, None, :] * sequence(samples)[:, None]
    return burst.reshape(-1, symbols.shape[1]).astype(np.complex64)


def correlate(slot: np.ndarray, samples: int) -> np.ndarray:
    """Return the (P, M) symbols in a (P * samples, M) slot. Noise power falls by `samples`."""
    by_symbol = slot.reshape(-1, samples, slot.shape[1])
    return (sequence(samples).conj() / samples) @ by_symbol.astype(complex)
