"""The default scheme's last E step: average over the supports and positions that the data allow.

At low SNR the single best fit is a poor summary: it takes each doubtful scatterer whole or not at
all. A reversible-jump Metropolis chain, started at that fit, gives posterior means, probabilities
and error bars instead. A scatterer's flags and gains are redrawn with each move of its position.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import compiled, inner_loop, subroutine
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.default.fit import Fit, confine
from jpotdce.inference.default.scatterer_prior import (
    gain_shape,
    gain_shapes,
    gap_densities,
    gap_density,
)
from jpotdce.inference.default.search import MAX_POINTS
from jpotdce.inference.measurements import (
    Measurements,
    channel_energy,
    sample_count,
    squared,
)
from jpotdce.inference.priors import (
    Priors,
    learn_chain,
    learn_faint,
    learn_noise,
    learn_power,
    learn_share,
)
from jpotdce.model.array import write_response

_POOL_SIZE = 100_003
_NEWBORN_STEP_CELLS = 0.25
_JUMPS_PER_SWEEP = 16
_CERTAIN_SNR = 40.0


class Dice(NamedTuple):
    """Random numbers drawn beforehand, so that an estimate depends on its input alone."""

    uniform: np.ndarray
    normal: np.ndarray
    cursor: np.ndarray


class Samples(NamedTuple):
    positions: np.ndarray  # (sweeps, slots)
    gains: np.ndarray  # (sweeps, slots, C): zero where a channel sees nothing
    counts: np.ndarray  # (sweeps,): slots in use
    edges: np.ndarray  # (C, 2, M): means of sum(gain * a) and sum(conj(gain) * a)
    noise: np.ndarray  # (C,): mean


class _Chain(NamedTuple):
    """The first `used[0]` slots hold the scatterers, and the next one a proposal."""

    used: np.ndarray
    positions: np.ndarray
    steps: np.ndarray
    gains: np.ndarray  # (slots, C)
    responses: np.ndarray  # (slots, M)
    beams: np.ndarray  # (slots, R)
    residual: np.ndarray
    noise: np.ndarray
    live_share: float


@lru_cache(maxsize=8)
def _pools(seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    return rng.random(_POOL_SIZE), rng.standard_normal(_POOL_SIZE)


def dice_for(seed: int) -> Dice:
    return Dice(*_pools(seed), np.zeros(1, np.int64))


@inner_loop
def _uniform(dice: Dice) -> float:
    dice.cursor[0] = (dice.cursor[0] + 1) % _POOL_SIZE
    return dice.uniform[dice.cursor[0]]


@inner_loop
def _normal(dice: Dice) -> float:
    dice.cursor[0] = (dice.cursor[0] + 1) % _POOL_SIZE
    return dice.normal[dice.cursor[0]]


@compiled
def sample(
    data: Measurements, priors: Priors, fit: Fit, occupied: np.ndarray, sweeps: int, dice: Dice
) -> Samples:
    """Run the chain, learning `priors` as it goes. Births are tried where `occupied` is high."""
    chain = _start(data, fit)
    (slots, channels), antennas = chain.gains.shape, data.live.size
    samples = Samples(
        np.empty((sweeps, slots)),
        np.empty((sweeps, slots, channels), np.complex128),
        np.empty(sweeps, np.int64),
        np.zeros((channels, 2, antennas), np.complex128),
        np.zeros(channels),
    )
    births = _birth_table(occupied)
    for sweep in range(sweeps):
        for k in range(chain.used[0]):
            _move(data, priors, chain, k, dice)
        for _ in range(_JUMPS_PER_SWEEP + fit.positions.size):
            _jump(data, priors, chain, births, dice)
        _learn(data, priors, chain, dice)

        samples.counts[sweep] = chain.used[0]
        for c in range(channels):
            samples.noise[c] += chain.noise[c] / sweeps
            for k in range(chain.used[0]):
                gain = chain.gains[k, c]
                samples.positions[sweep, k], samples.gains[sweep, k, c] = chain.positions[k], gain
                if gain != 0:
                    weight = gain * (1 / sweeps)
                    add_scaled(samples.edges[c, 0], weight, chain.responses[k])
                    add_scaled(samples.edges[c, 1], weight.conjugate(), chain.responses[k])
    return samples


@subroutine
def _start(data: Measurements, fit: Fit) -> _Chain:
    channels, count = fit.active.shape
    slots = min(2 * count + 16, MAX_POINTS + 16)
    chain = _Chain(
        np.array([count]),
        np.empty(slots),
        np.empty(slots),
        np.zeros((slots, channels), np.complex128),
        np.empty((slots, data.live.size), np.complex128),
        np.empty((slots, len(data.rows)), np.complex128),
        fit.residual.copy(),
        fit.noise.copy(),
        data.live.sum() / data.live.size,
    )
    for k in range(count):
        _place(data, chain, k, fit.positions[k])
        information = 1 / _NEWBORN_STEP_CELLS**2
        for c in range(channels):
            chain.gains[k, c] = fit.gains[c, k]
            for r in range(data.first_row[c], data.first_row[c + 1]):
                information += 1.5 * squared(fit.gains[c, k] * chain.beams[k, r]) / fit.noise[c]
        chain.steps[k] = 1 / np.sqrt(information)
    return chain


@inner_loop
def _place(data: Measurements, chain: _Chain, slot: int, position: float) -> None:
    chain.positions[slot] = position
    write_response(position, chain.responses[slot])
    for r in range(len(data.rows)):
        chain.beams[slot, r] = inner(chain.responses[slot], data.pilots[r])


@inner_loop
def _apply(data: Measurements, chain: _Chain, slot: int, sign: float) -> None:
    """Add a scatterer to the residual (+1), or take it out (-1)."""
    for c in range(chain.noise.size):
        if chain.gains[slot, c] != 0:
            for r in range(data.first_row[c], data.first_row[c + 1]):
                scale = sign * chain.gains[slot, c] * chain.beams[slot, r]
                add_scaled(chain.residual[r], scale, chain.responses[slot])
                if chain.live_share < 1:
                    for m in range(data.live.size):
                        chain.residual[r, m] *= data.live[m]


@inner_loop
def _weigh(
    data: Measurements, priors: Priors, chain: _Chain, slot: int, dice: Dice, redraw: bool
) -> float:
    """Return a slot's log importance weight against no scatterer at all.

    With `redraw`, the residual must not account for the slot, and its gains are first drawn from
    the Gaussian part of their conditional. Without, the residual must account for it.
    """
    log_weight, weight = 0.0, 1.0
    for c in range(chain.noise.size):
        energy, match = 1e-12, 0j
        for r in range(data.first_row[c], data.first_row[c + 1]):
            beam = chain.beams[slot, r]
            energy += squared(beam) * chain.live_share
            match += beam.conjugate() * inner(chain.responses[slot], chain.residual[r])
        if not redraw:
            match += chain.gains[slot, c] * energy
        noise, power = chain.noise[c], priors.power[c]
        variance = 1 / (energy / noise + 2 / power)
        mean = match * (variance / noise)
        exponent = squared(mean) / variance
        expected_shape = gain_shape(squared(mean) + variance, priors, c)
        # Both weights are over exp(exponent), which would overflow.
        on = priors.share[c] * 2 * variance / power * expected_shape
        off = (1 - priors.share[c]) * np.exp(-min(exponent, 200.0))
        if redraw:
            chain.gains[slot, c] = 0
            if _uniform(dice) * (on + off) < on:
                jitter = complex(_normal(dice), _normal(dice))
                chain.gains[slot, c] = mean + np.sqrt(variance / 2) * jitter
        log_weight += exponent
        weight *= on + off
        if chain.gains[slot, c] != 0:
            weight *= gain_shape(squared(chain.gains[slot, c]), priors, c) / expected_shape
        if weight < 1e-100:
            log_weight, weight = log_weight + np.log(weight), 1.0
    return log_weight + np.log(weight)


@inner_loop
def _intensity(priors: Priors, chain: _Chain, position: float, without: int) -> float:
    """Prior density of one more scatterer at `position`, given all but slot `without`."""
    before = after = np.inf
    for k in range(chain.used[0]):
        if k != without:
            gap = position - chain.positions[k]
            before, after = (min(before, gap), after) if gap >= 0 else (before, min(after, -gap))
    joined = gap_density(before + after, priors)
    return gap_density(before, priors) * gap_density(after, priors) / joined


@inner_loop
def _copy(chain: _Chain, source: int, target: int) -> None:
    chain.positions[target] = chain.positions[source]
    for table in (chain.gains, chain.responses, chain.beams):
        for n in range(table.shape[1]):
            table[target, n] = table[source, n]


@inner_loop
def _move(data: Measurements, priors: Priors, chain: _Chain, k: int, dice: Dice) -> None:
    spare, here = chain.used[0], chain.positions[k]
    there = here + chain.steps[k] * _normal(dice) * (1.0 if _uniform(dice) < 0.7 else 0.2)
    if 2 * data.reach < data.live.size and abs(there) > data.reach:
        return
    there = confine(there, data.reach, data.live.size)
    log_ratio = np.log(_intensity(priors, chain, there, k) / _intensity(priors, chain, here, k))
    log_ratio -= _weigh(data, priors, chain, k, dice, False)
    _apply(data, chain, k, 1.0)
    _place(data, chain, spare, there)
    log_ratio += _weigh(data, priors, chain, spare, dice, True)
    if np.log(_uniform(dice)) < log_ratio:
        _copy(chain, spare, k)
    _apply(data, chain, k, -1.0)


@subroutine
def _birth_table(occupied: np.ndarray) -> np.ndarray:
    """Return the cumulative probability of trying a birth in each cell."""
    table, floor = np.zeros(occupied.size + 1), 2 / occupied.size
    for n in range(occupied.size):
        nearby = occupied[max(n - 1, 0)] + occupied[min(n + 1, occupied.size - 1)]
        table[n + 1] = table[n] + np.sqrt(occupied[n] * (1 - occupied[n])) + 0.25 * nearby + floor
    for n in range(table.size):
        table[n] /= table[-1]
    return table


@inner_loop
def _jump(
    data: Measurements, priors: Priors, chain: _Chain, births: np.ndarray, dice: Dice
) -> None:
    """Propose a birth or a death."""
    count, cells = chain.used[0], births.size - 1
    width = 2 * data.reach / cells
    birth = _uniform(dice) < 0.5
    if birth:
        if count + 2 > chain.positions.size:
            return
        cell = min(int(np.searchsorted(births, _uniform(dice), side="right")), cells) - 1
        slot = count
        _place(data, chain, slot, (cell + _uniform(dice)) * width - data.reach)
    else:
        if count == 0:
            return
        slot = int(_uniform(dice) * count)
        if _is_certain(data, chain, slot):
            return
        cell = min(int((chain.positions[slot] + data.reach) / width), cells - 1)
    proposal = (births[cell + 1] - births[cell]) / width * (count + birth)
    log_odds = np.log(_intensity(priors, chain, chain.positions[slot], slot) / proposal)
    log_odds += _weigh(data, priors, chain, slot, dice, birth)
    if np.log(_uniform(dice)) >= (log_odds if birth else -log_odds):
        return
    _apply(data, chain, slot, -1.0 if birth else 1.0)
    if birth:
        chain.steps[slot] = _NEWBORN_STEP_CELLS
    else:
        _copy(chain, count - 1, slot)
        chain.steps[slot] = chain.steps[count - 1]
    chain.used[0] += 1 if birth else -1


@inner_loop
def _is_certain(data: Measurements, chain: _Chain, slot: int) -> bool:
    """Its death would be refused anyway, so weighing it can be saved."""
    snr = 0.0
    for c in range(chain.noise.size):
        for r in range(data.first_row[c], data.first_row[c + 1]):
            snr += squared(chain.gains[slot, c] * chain.beams[slot, r]) / chain.noise[c]
    return snr > _CERTAIN_SNR


@inner_loop
def _learn(data: Measurements, priors: Priors, chain: _Chain, dice: Dice) -> None:
    """Stochastic EM: update the priors as if the chain's present state were the truth."""
    count = chain.used[0]
    bursts = 0.0
    for k in range(count):
        gap = np.inf
        for j in range(count):
            if chain.positions[j] < chain.positions[k]:
                gap = min(gap, chain.positions[k] - chain.positions[j])
        regular, other = gap_densities(gap, priors)
        bursts += other / (regular + other)
    learn_chain(priors, bursts, max(2 * data.reach - count, bursts), bursts, float(count))

    for c in range(chain.noise.size):
        energy = active = faint = 0.0
        for k in range(count):
            if chain.gains[k, c] != 0:
                own = squared(chain.gains[k, c])
                typical, weak = gain_shapes(own, priors, c)
                energy, active, faint = energy + own, active + 1, faint + weak / (typical + weak)
        learn_share(priors, c, active, float(count))
        learn_faint(priors, c, faint, active)
        learn_power(priors, c, energy, active - faint, chain.noise[c])
        if data.noise_dof[c] < np.inf:
            samples = sample_count(data, c)
            mean = learn_noise(data, c, channel_energy(data, chain.residual, c), samples)
            dof = samples + data.noise_dof[c]  # Wilson and Hilferty's draw of a gamma variate
            cube_root = max(1 - 1 / (9 * dof) + _normal(dice) / np.sqrt(9 * dof), 0.3)
            chain.noise[c] = mean / cube_root**3
