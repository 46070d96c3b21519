"""Omnidirectional pilots. All have equal amplitudes, which a DAC likes, and power one."""

from functools import lru_cache

import numpy as np


def chirps(count: int, antennas: int) -> np.ndarray:
    """Return (count, M) spatial chirps: nearly flat over angle, and orthogonal up to M of them."""
    return _chirps(count, antennas).copy()


@lru_cache(maxsize=4)
def _chirps(count: int, antennas: int) -> np.ndarray:
    index = np.arange(antennas)
    shifts = np.arange(count)[:, None] * antennas // count
    phases = np.pi * index * (index - antennas + 1 + 2 * shifts) / antennas
    return np.exp(1j * phases) / np.sqrt(antennas)


def random_phases(count: int, antennas: int, rng: np.random.Generator) -> np.ndarray:
    """Return the paper's (count, M) pilots, which are flat only on average."""
    return np.exp(2j * np.pi * rng.random((count, antennas))) / np.sqrt(antennas)


def in_turns(count: int, transmitters: int) -> np.ndarray:
    """Return (count, N) pilots in which the transmitters take turns, as in a TDM MIMO radar."""
    return np.eye(transmitters, dtype=complex)[np.arange(count) % transmitters]
