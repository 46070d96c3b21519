"""The pilot whose beam pattern follows a wanted share of the power at each angle."""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.compiled.stack import compiled_in_place
from jpotdce.pilots.search import chirps

# Added to each direction's gain in the utility. Larger values let a direction go darker.
_GAIN_OFFSET = 0.1
# Steps of the ascent, which starts from an omnidirectional chirp.
_STEPS = 15


def best_pilot(antennas: int, weights: np.ndarray) -> np.ndarray:
    """Return the pilot of power one with the greatest weighted sum of log gains.

    `weights` are given at evenly spaced sines of the angle, in an FFT's order. At the optimum the
    gains are about proportional to them.
    """
    pilot = chirps(1, antennas)[0].conj()
    turns = np.exp(2j * np.pi / weights.size * np.arange(weights.size))
    _ascend(pilot, weights, turns, np.empty_like(pilot))
    return pilot


@compiled_in_place
def _ascend(pilot: np.ndarray, weights: np.ndarray, turns: np.ndarray, slope: np.ndarray) -> None:
    """Move a pilot of power one up the slope of `sum(weights log(|beam|^2 + _GAIN_OFFSET))`.

    Its beam is a DFT, whose twiddle factors are `turns`. `slope` is scratch space.
    """
    for _ in range(_STEPS):
        for m in range(pilot.size):
            slope[m] = 0
        for n in range(weights.size):
            beam = 0j
            for m in range(pilot.size - 1, -1, -1):  # Horner's rule
                beam = beam * turns[n] + pilot[m]
            pull = beam * (
                weights[n] / (beam.real * beam.real + beam.imag * beam.imag + _GAIN_OFFSET)
            )
            for m in range(pilot.size):
                slope[m] += pull
                pull *= turns[n].conjugate()
        _normalise(slope)
        for m in range(pilot.size):
            pilot[m] += slope[m]
        _normalise(pilot)


@inner_loop
def _normalise(vector: np.ndarray) -> None:
    energy = 0.0
    for value in vector:
        energy += value.real * value.real + value.imag * value.imag
    for m in range(vector.size):
        vector[m] *= 1 / np.sqrt(energy)
