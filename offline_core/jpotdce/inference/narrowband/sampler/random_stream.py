"""Random numbers drawn beforehand, so that an estimate depends on its input alone."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop

# A prime, so that a chain that wraps around meets the numbers in other roles.
_POOL_SIZE = 100_003


class RandomStream(NamedTuple):
    """A pool of random numbers, and the place of the last one that was used."""

    pool: np.ndarray  # (size, 2): uniform and normal
    cursor: np.ndarray


@lru_cache(maxsize=8)
def _pool(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return np.stack([rng.random(_POOL_SIZE), rng.standard_normal(_POOL_SIZE)], axis=1)


def random_stream(seed: int) -> RandomStream:
    return RandomStream(_pool(seed), np.zeros(1, np.int64))


@inner_loop
def uniform(rng: RandomStream) -> float:
    rng.cursor[0] = (rng.cursor[0] + 1) % _POOL_SIZE
    return rng.pool[rng.cursor[0], 0]


@inner_loop
def normal(rng: RandomStream) -> float:
    rng.cursor[0] = (rng.cursor[0] + 1) % _POOL_SIZE
    return rng.pool[rng.cursor[0], 1]


@inner_loop
def complex_normal(rng: RandomStream, variance: float) -> complex:
    return complex(normal(rng), normal(rng)) * np.sqrt(variance / 2)
