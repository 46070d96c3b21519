"""The power, energy and inner products of complex samples, and decibels."""

from typing import Any

import numpy as np


def power(values: np.ndarray) -> np.ndarray:
    """Return the squared magnitude of each value, without the root that `abs` would take."""
    return np.square(values.real) + np.square(values.imag)


def inner_product(these: np.ndarray, those: np.ndarray) -> Any:
    """Return `sum(conj(these) * those)`, as `np.vdot` does.

    Debian 12's OpenBLAS reads one element past the end of a complex vector that has a stride, and
    now and then that ends the process. So both are made contiguous first.
    """
    return np.vdot(these.ravel(), those.ravel())


def energy_of(values: np.ndarray) -> float:
    """Return the sum of the squared magnitudes."""
    return float(inner_product(values, values).real)


def to_db(ratio: Any, least: float = 0.0) -> Any:
    """Return ratios of powers in decibels. A ratio that is under `least` counts as that."""
    return 10 * np.log10(np.maximum(ratio, least) if least else ratio)


def from_db(decibels: Any) -> Any:
    """Return the ratio of powers that so many decibels stand for."""
    return 10 ** (decibels / 10)


def amplitude_from_db(decibels: Any) -> Any:
    """Return the ratio of amplitudes that so many decibels stand for."""
    return 10 ** (decibels / 20)
