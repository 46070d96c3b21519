"""How one scatterer's echo changes from pilot to pilot: still, turning, or fading."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.inference.measurements import squared
from jpotdce.inference.narrowband.model.effect_prior import FADING_NATS, effect_cost

# A turn of exactly zero would mean no turn.
LEAST_DOPPLER = 1e-9
# Under this misfit, beyond one nat a row, neither effect could pay for itself.
_LEAST_MISFIT_NATS = 2.0
# Where the last pilot's beam has under this share of an isotropic one's power, it says little of a
# scatterer's gain.
_DARK_BEAM_SHARE = 0.1


class RowEchoes(NamedTuple):
    """What the radar's P rows say of the echo from one place, with all other echoes removed."""

    measured: np.ndarray  # its amplitude in each row...
    noise: np.ndarray  # ...and the variance of that
    beams: np.ndarray  # how each row's pilot illuminates it
    late_beams: np.ndarray  # Stage 2's part of that


@inner_loop
def phasor(turn: float) -> complex:
    """Return `exp(j turn)`, with no sine or cosine for the usual turn of zero."""
    return complex(np.cos(turn), np.sin(turn)) if turn else 1 + 0j


@inner_loop
def match_gain(look: RowEchoes, turn: float, variance: float) -> tuple[float, complex, float]:
    """Return the gain's precision, that times its mean, and the nats that fading alone explains.

        precision = sum |b_r|^2 / (n_r + v),    match = sum conj(b_r) y_r / (n_r + v)

    The beam b_r has Stage 2's part turned by `turn`. n_r is the noise, and v the fades' variance.
    """
    change, precision, match, faded = phasor(turn) - 1, 1e-12, 0j, 0.0
    for r in range(look.measured.size):
        beam, weight = look.beams[r] + change * look.late_beams[r], 1 / (look.noise[r] + variance)
        precision += squared(beam) * weight
        match += beam.conjugate() * look.measured[r] * weight
        if variance > 0:
            faded += squared(look.measured[r]) * variance * weight / look.noise[r]
            faded += np.log(look.noise[r] * weight)
    return precision, match, faded


@inner_loop
def explained(look: RowEchoes, turn: float, variance: float) -> float:
    """Return |match|^2 / precision + faded: the GLRT of such a scatterer against none."""
    precision, match, faded = match_gain(look, turn, variance)
    return squared(match) / precision + faded


@inner_loop
def best_motion(
    look: RowEchoes, tx_error: float, moving_chance: float, fading_chance: float
) -> tuple[float, float, float]:
    """Return the likeliest turn and fading, and what they explain less their cost to the prior."""
    turn, best, most = 0.0, explained(look, 0.0, tx_error), 0.0
    for r in range(look.measured.size):
        most += squared(look.measured[r]) / look.noise[r]
    if most - best < _LEAST_MISFIT_NATS and moving_chance < 0.5:
        return 0.0, 0.0, best
    tried, spread = _likeliest_doppler(look, tx_error)
    nats = explained(look, tried, tx_error) - effect_cost(moving_chance, 1 / (2 * np.pi), spread)
    if nats > best:
        turn, best = tried, nats
    if most - best < look.measured.size + _LEAST_MISFIT_NATS:
        return turn, 0.0, best
    fading = _left_over(look, turn, tx_error)
    nats = explained(look, turn, tx_error + fading) - fading_cost(fading_chance)
    nats -= effect_cost(moving_chance, 1 / (2 * np.pi), spread) if turn else 0.0
    return (turn, fading, nats) if nats > best else (turn, 0.0, best)


@inner_loop
def fading_cost(chance: float) -> float:
    """Return the nats that fading must explain, if a scatterer fades with this `chance`."""
    return FADING_NATS - np.log(chance / (1 - chance))


@inner_loop
def _likeliest_doppler(look: RowEchoes, variance: float) -> tuple[float, float]:
    """Give each stage a gain of its own; return the angle between them, and its spread."""
    early = late = overlap = 0j
    early_energy = late_energy = 1e-12
    for r in range(look.measured.size):
        weight, after = 1 / (look.noise[r] + variance), look.late_beams[r]
        before = look.beams[r] - after
        early += before.conjugate() * look.measured[r] * weight
        late += after.conjugate() * look.measured[r] * weight
        overlap += before.conjugate() * after * weight
        early_energy += squared(before) * weight
        late_energy += squared(after) * weight
    first = late_energy * early - overlap * late
    second = early_energy * late - overlap.conjugate() * early
    between = second * first.conjugate()
    determinant = max(early_energy * late_energy - squared(overlap), 1e-300)
    information = 2 * abs(between) / (determinant * (early_energy + late_energy))
    return np.arctan2(between.imag, between.real) + LEAST_DOPPLER, 1 / np.sqrt(information + 1e-12)


@inner_loop
def _left_over(look: RowEchoes, turn: float, variance: float) -> float:
    """Return sum |y_r - x b_r|^2 / (P - 1): the variance that one gain x leaves of the rows."""
    precision, match, _ = match_gain(look, turn, variance)
    gain, change, energy = match * (1 / precision), phasor(turn) - 1, 0.0
    for r in range(look.measured.size):
        energy += squared(look.measured[r] - gain * (look.beams[r] + change * look.late_beams[r]))
    return energy / (look.measured.size - 1)


@inner_loop
def faded_gain(surprise: complex, last_beam: complex, pilots: int) -> complex:
    """Return conj(b) s / (|b|^2 + ridge): the gain behind a surprise s in the last echo."""
    return surprise * last_beam.conjugate() * (1 / (squared(last_beam) + _DARK_BEAM_SHARE / pilots))
