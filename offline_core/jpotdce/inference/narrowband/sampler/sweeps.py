"""The default scheme's last E step: average over the supports and positions that the data allow.

At low SNR the single best fit is a poor summary: it takes each uncertain scatterer whole or not at
all. A reversible-jump Metropolis chain, started at that fit, gives posterior means, probabilities
and error bars instead. A scatterer's flags and gains are redrawn with each move of its position.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled, inner_loop
from jpotdce.compiled.simd import add_scaled
from jpotdce.inference.measurements import squared
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.noise import gain_noise
from jpotdce.inference.narrowband.model.points import (
    CURVATURE,
    DOPPLER,
    FADING,
    POSITION,
    copy_row,
    snr_of,
)
from jpotdce.inference.narrowband.model.scatterer_prior import (
    first_user,
    gain_shapes,
    gap_densities,
    gap_density,
    learn_shares,
)
from jpotdce.inference.narrowband.sampler.chain import Chain, chain_from, last_gain
from jpotdce.inference.narrowband.sampler.proposals import (
    birth_or_death,
    birth_table,
    set_steps,
    update,
)
from jpotdce.inference.narrowband.sampler.random_stream import RandomStream, uniform
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.priors import Priors, learn_chain, learn_faint, learn_power

# Births and deaths that each sweep proposes, and one more for every two scatterers.
_JUMPS_PER_SWEEP = 12
# Each sweep proposes one effect anew, and the commonest most often.
_EFFECT_TURNS = (DOPPLER, CURVATURE, DOPPLER, FADING)
# The prior probability that the gaps in a frame's bursts are alike. That gap is the pitch.
_REGULAR_PROBABILITY = 0.3
# The pitch is log-uniform from half a cell to two.
_LEAST_PITCH_CELLS = 0.5
_MOST_PITCH_CELLS = 2.0
# Proposals of a pitch in each sweep...
_PITCH_TRIALS = 2
# ...and before the first, so that the chain starts on one.
_FIRST_PITCH_TRIALS = 60


class Draws(NamedTuple):
    """The chain's state after each sweep."""

    points: np.ndarray  # (sweeps, slots, 2): POSITION and CURVATURE
    gains: np.ndarray  # (sweeps, slots, C): zero where a channel sees nothing, or the slot is free
    counts: np.ndarray  # (sweeps,): slots in use
    edges: np.ndarray  # (C, 2, M): as in `NarrowbandFindings`, less the radar's curved waves
    pitches: np.ndarray  # (sweeps,)


@compiled
def sample(
    context: Handle[Context],
    best: Handle[JointFit],
    occupied: np.ndarray,
    sweeps: int,
    rng: RandomStream,
) -> Draws:
    """Run the chain, learning the priors as it goes. Births are tried where `occupied` is high."""
    frame, priors, fit = context.value.frame, context.value.priors, best.value
    chain, births = chain_from(frame, fit), birth_table(frame, occupied)
    (slots, channels), antennas = chain.gains.shape, frame.data.live.size
    samples = Draws(
        np.zeros((sweeps, slots, 2)),
        np.zeros((sweeps, slots, channels), np.complex128),
        np.empty(sweeps, np.int64),
        np.zeros((channels, 2, antennas), np.complex128),
        np.empty(sweeps),
    )
    for k in range(len(fit.points)):
        set_steps(chain, k, snr_of(chain.amplitudes[k], chain.noise.rows), rng)
    gaps, seen = np.zeros(slots), np.zeros(channels)
    for sweep in range(sweeps):
        _learn_bursts(frame, priors, chain, gaps[: chain.used[0]])
        for _ in range(_PITCH_TRIALS if sweep else _FIRST_PITCH_TRIALS):
            _draw_pitch(priors, chain, gaps[: chain.used[0]], rng)
        for k in range(chain.used[0]):
            for column in (POSITION, _EFFECT_TURNS[sweep % len(_EFFECT_TURNS)]):
                update(frame, priors, chain, k, column, rng)
        for _ in range(_JUMPS_PER_SWEEP + len(fit.points) // 2):
            birth_or_death(frame, priors, chain, births, rng)
        _learn_gains(frame, priors, chain, seen)
        _keep(frame, chain, samples, sweep)
    return samples


@inner_loop
def _keep(frame: Frame, chain: Chain, samples: Draws, sweep: int) -> None:
    """Record the chain's state as one sweep's draw, and add it to the mean channels."""
    samples.counts[sweep], samples.pitches[sweep] = chain.used[0], chain.pitch[0]
    for k in range(chain.used[0]):
        copy_row(chain.points[k, : CURVATURE + 1], samples.points[sweep, k])
        for c in range(chain.gains.shape[1]):
            radar = c < first_user(frame)
            gain = last_gain(frame, chain, k) if radar else chain.gains[k, c]
            samples.gains[sweep, k, c], weight = gain, gain * (1 / samples.counts.size)
            if gain != 0 and not (radar and chain.points[k, CURVATURE]):
                add_scaled(samples.edges[c, 0], weight, chain.responses[k])
                if radar:
                    add_scaled(samples.edges[c, 1], weight.conjugate(), chain.responses[k])


@inner_loop
def _learn_bursts(frame: Frame, priors: Priors, chain: Chain, gaps: np.ndarray) -> None:
    """Update the prior on bursts by stochastic EM, as if the chain's state were the truth."""
    positions, count, bursts = chain.points[:, POSITION], gaps.size, 0.0
    for k in range(count):
        gaps[k] = np.inf
        for j in range(count):
            if positions[j] < positions[k]:
                gaps[k] = min(gaps[k], positions[k] - positions[j])
        within, fresh = gap_densities(gaps[k], priors, chain.pitch[0])
        bursts += fresh / (within + fresh)
    learn_chain(priors, bursts, max(2 * frame.data.reach - count, bursts), bursts, float(count))


@inner_loop
def _draw_pitch(priors: Priors, chain: Chain, gaps: np.ndarray, rng: RandomStream) -> None:
    """Propose another pitch or none, each half of the time."""
    now, pitch = chain.pitch[0], 0.0
    if uniform(rng) < 0.5:
        pitch = _LEAST_PITCH_CELLS * (_MOST_PITCH_CELLS / _LEAST_PITCH_CELLS) ** uniform(rng)
    if pitch == now:
        return
    ratio = (_REGULAR_PROBABILITY if pitch else 1 - _REGULAR_PROBABILITY) / (
        _REGULAR_PROBABILITY if now else 1 - _REGULAR_PROBABILITY
    )
    for gap in gaps:
        ratio *= gap_density(gap, priors, pitch) / gap_density(gap, priors, now)
    if uniform(rng) < ratio:
        chain.pitch[0] = pitch


@inner_loop
def _learn_gains(frame: Frame, priors: Priors, chain: Chain, seen: np.ndarray) -> None:
    """Update the prior on gains in the same way. `seen` is scratch, an entry for each channel."""
    for c in range(seen.size):
        energy = seen[c] = faint = 0.0
        for k in range(chain.used[0]):
            if chain.gains[k, c] != 0:
                own = squared(chain.gains[k, c])
                own += frame.last_row.size * chain.points[k, FADING] if c == 0 else 0.0
                typical, weak = gain_shapes(own, priors, c)
                energy, faint = energy + own, faint + weak / (typical + weak)
                seen[c] += 1
        learn_faint(priors, c, faint, seen[c])
        learn_power(priors, c, energy, seen[c] - faint, gain_noise(frame.data, chain.noise, c))
    learn_shares(frame, priors, seen, float(chain.used[0]))
