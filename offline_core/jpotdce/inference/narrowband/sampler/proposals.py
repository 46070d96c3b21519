"""The sampler's Metropolis steps: a scatterer moves, changes an effect, is born, or dies."""

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.inference.narrowband.model.effect_prior import (
    LEAST_ANTENNAS,
    chance_among,
    curvature_at,
    effect_density,
)
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.memory import MEAN, ODDS
from jpotdce.inference.narrowband.model.points import (
    CURVATURE,
    DOPPLER,
    FADING,
    FITTED,
    POSITION,
    TX_ERROR,
    cell_of,
    confine,
    copy_row,
    snr_of,
)
from jpotdce.inference.narrowband.model.wavefront import most_curvature
from jpotdce.inference.narrowband.sampler.chain import (
    Chain,
    apply,
    copy_slot,
    intensity,
    place,
    weigh,
)
from jpotdce.inference.narrowband.sampler.random_stream import RandomStream, normal, uniform
from jpotdce.inference.priors import Priors

# The step of a scatterer of unknown SNR: about how well a faint one is placed.
_NEWBORN_STEP_CELLS = 0.25
# Information on a position, per cell squared and unit of SNR, that gives steps of a good length.
_STEP_INFORMATION = 1.5
# A step of curvature or turn is this many radians for each cell of a step of position.
_RADIANS_PER_CELL = 1.7
# A step of position is a random share of that length: at least this, since shorter ones get
# nowhere...
_SHORTEST_SHARE = 0.4
# ...and at most this, since longer ones are refused.
_LONGEST_SHARE = 0.9
# Over this SNR a death would be refused anyway, so weighing it can be saved.
_CERTAIN_SNR = 40.0


@inner_loop
def set_steps(chain: Chain, slot: int, snr: float, rng: RandomStream) -> None:
    """Set a slot's step lengths from its SNR, and pick its first direction at random."""
    step = 1 / np.sqrt(_NEWBORN_STEP_CELLS**-2 + _STEP_INFORMATION * snr)
    chain.steps[slot, POSITION] = step if uniform(rng) < 0.5 else -step
    chain.steps[slot, CURVATURE] = chain.steps[slot, DOPPLER] = _RADIANS_PER_CELL * step


@inner_loop
def update(
    frame: Frame, priors: Priors, chain: Chain, k: int, column: int, rng: RandomStream
) -> None:
    """Propose a small step for POSITION, or else that effect afresh from its prior.

    Steps keep going one way until one is refused, which mixes sooner: Gustafson, "A guided walk
    Metropolis algorithm", 1998.
    """
    here, there = chain.points[k], chain.points[chain.used[0]]
    copy_row(here, there)
    if column == POSITION:
        prior_ratio = _step(frame, priors, chain, k, rng)
    else:
        there[column] = _draw_effect(frame, priors, chain, k, column, rng)
        prior_ratio = 1.0 if there[column] != here[column] else 0.0
    if prior_ratio > 0:
        place(frame, chain, chain.used[0])
        if column == POSITION and here[DOPPLER] != 0:
            there[DOPPLER] -= _beam_phase_step(chain.beams[k], chain.beams[chain.used[0]])
        if _replace(frame, priors, chain, k, np.log(prior_ratio), rng):
            return
    if column == POSITION:
        chain.steps[k, POSITION] *= -1


@inner_loop
def _step(frame: Frame, priors: Priors, chain: Chain, k: int, rng: RandomStream) -> float:
    """Move the proposal a little in all that is fitted, and return its prior over slot k's."""
    data, here, there = frame.data, chain.points[k], chain.points[chain.used[0]]
    length = _SHORTEST_SHARE + (_LONGEST_SHARE - _SHORTEST_SHARE) * uniform(rng)
    there[POSITION] += length * chain.steps[k, POSITION]
    for column in range(CURVATURE, FITTED):
        if here[column] != 0:
            there[column] += length * chain.steps[k, column] * normal(rng)
    if 2 * data.reach < data.live.size and abs(there[POSITION]) > data.reach:
        return 0.0
    there[POSITION] = confine(there[POSITION], data.reach, data.live.size)
    ratio = intensity(frame, priors, chain, there[POSITION], k)
    ratio /= intensity(frame, priors, chain, here[POSITION], k)
    if here[CURVATURE] != 0:
        if not 0 < there[CURVATURE] <= most_curvature(frame.aperture):
            return 0.0
        ratio *= effect_density(CURVATURE, there[CURVATURE], frame.aperture)
        ratio /= effect_density(CURVATURE, here[CURVATURE], frame.aperture)
    return ratio


@inner_loop
def _beam_phase_step(before: np.ndarray, after: np.ndarray) -> float:
    """Return the phase between the stages that a step adds through the beams.

    Taking it from the Doppler phase keeps the chain on the likelihood's ridge.
    """
    pilots, early, late = before.size // 2, 0j, 0j
    for r in range(pilots):
        early += (before[r] - before[pilots + r]).conjugate() * (after[r] - after[pilots + r])
        late += before[pilots + r].conjugate() * after[pilots + r]
    between = late * early.conjugate()
    return np.arctan2(between.imag, between.real)


@inner_loop
def _draw_effect(
    frame: Frame, priors: Priors, chain: Chain, k: int, effect: int, rng: RandomStream
) -> float:
    """Draw an effect for slot k from its prior, given the other slots. Zero is no effect."""
    pilots = frame.last_row.size
    if frame.data.live.size < LEAST_ANTENNAS if effect == CURVATURE else pilots < 2:
        return 0.0
    quantile = uniform(rng) / chance_among(chain.points[: chain.used[0]], None, effect, k)
    if quantile >= 1:
        return 0.0
    if effect == CURVATURE:
        return curvature_at(quantile, frame.aperture)
    if effect == DOPPLER:
        return 2 * np.pi * quantile
    least = priors.faintest[0] / pilots  # even over the decades up to the whole gain
    return least * (priors.power[0] / priors.faintest[0]) ** quantile


@inner_loop
def _replace(
    frame: Frame, priors: Priors, chain: Chain, k: int, log_ratio: float, rng: RandomStream
) -> bool:
    """Put the proposal in slot k with probability min(1, priors' ratio * weights' ratio)."""
    spare = chain.used[0]
    log_ratio -= weigh(frame, priors, chain, k, rng, False)
    apply(frame, chain, k, 1.0)
    log_ratio += weigh(frame, priors, chain, spare, rng, True)
    accepted = np.log(uniform(rng)) < log_ratio
    if accepted:
        copy_slot(chain, spare, k)
    apply(frame, chain, k, -1.0)
    return accepted


@subroutine
def birth_table(frame: Frame, occupied: np.ndarray) -> np.ndarray:
    """Return the cumulative probability of proposing a birth in each cell.

    It favours cells that are uncertain, predicted by the tracker, or beside an occupied one.
    """
    table, floor = np.zeros(occupied.size + 1), 2 / occupied.size
    for i in range(len(frame.remembered)):
        cell = cell_of(frame.remembered[i, MEAN], frame.data.reach, occupied.size)
        table[cell + 1] = max(table[cell + 1], 1 - 1 / (1 + frame.remembered[i, ODDS]))
    for n in range(occupied.size):
        nearby = (occupied[max(n - 1, 0)] + occupied[min(n + 1, occupied.size - 1)]) / 4
        table[n + 1] += table[n] + np.sqrt(occupied[n] * (1 - occupied[n])) + nearby + floor
    for n in range(table.size):
        table[n] /= table[-1]
    return table


@inner_loop
def birth_or_death(
    frame: Frame, priors: Priors, chain: Chain, births: np.ndarray, rng: RandomStream
) -> None:
    """Propose a birth or a death: Green, "Reversible jump Markov chain Monte Carlo", 1995.

    The odds of K + 1 scatterers against K are intensity * weight / (q (K + 1)), where q is the
    density with which `births` proposes that position.
    """
    count, cells, reach = chain.used[0], births.size - 1, frame.data.reach
    width, birth = 2 * reach / cells, uniform(rng) < 0.5
    slot = count if birth else int(uniform(rng) * count)
    point = chain.points[slot]
    if birth:
        if count + 2 > len(chain.points):
            return
        cell = min(int(np.searchsorted(births, uniform(rng), side="right")), cells) - 1
        point[POSITION], point[TX_ERROR] = (cell + uniform(rng)) * width - reach, 0.0
        for effect in range(CURVATURE, FADING + 1):
            point[effect] = _draw_effect(frame, priors, chain, slot, effect, rng)
        place(frame, chain, slot)
    else:
        if count == 0 or snr_of(chain.amplitudes[slot], chain.noise.rows) > _CERTAIN_SNR:
            return
        cell = min(int((point[POSITION] + reach) / width), cells - 1)
    proposal = (births[cell + 1] - births[cell]) / width * (count + birth)
    log_odds = np.log(intensity(frame, priors, chain, point[POSITION], slot) / proposal)
    log_odds += weigh(frame, priors, chain, slot, rng, birth)
    if np.log(uniform(rng)) >= (log_odds if birth else -log_odds):
        return
    apply(frame, chain, slot, -1.0 if birth else 1.0)
    if birth:
        set_steps(chain, slot, 0.0, rng)
    else:
        copy_slot(chain, count - 1, slot)
        copy_row(chain.steps[count - 1], chain.steps[slot])
    chain.used[0] += 1 if birth else -1
