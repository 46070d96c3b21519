"""The state of the sampler's Markov chain, and the weight of one scatterer in it."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.measurements import squared
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.memory import recall
from jpotdce.inference.narrowband.model.motion import RowEchoes, faded_gain, match_gain, phasor
from jpotdce.inference.narrowband.model.noise import Noise
from jpotdce.inference.narrowband.model.points import (
    COLUMNS,
    DOPPLER,
    FADING,
    FITTED,
    MAX_POINTS,
    POSITION,
    TX_ERROR,
    copy_row,
)
from jpotdce.inference.narrowband.model.scatterer_prior import (
    first_user,
    gain_shape,
    gap_density,
    reaching,
)
from jpotdce.inference.narrowband.model.wavefront import (
    leaves_mirrored,
    transmit_gain,
    write_wavefront,
)
from jpotdce.inference.narrowband.sampler.random_stream import RandomStream, complex_normal, uniform
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.priors import Priors

# Room for births, beyond twice the fit's scatterers.
_SPARE_SLOTS = 16
# Exponents are cut off here, so that no weight overflows.
_MOST_NATS = 200.0


class Chain(NamedTuple):
    """The first `used[0]` slots hold the scatterers, and the next one a proposal."""

    used: np.ndarray
    points: np.ndarray  # (slots, COLUMNS)
    gains: np.ndarray  # (slots, C): zero where a channel sees nothing
    amplitudes: np.ndarray  # (slots, R)
    responses: np.ndarray  # (slots, M)
    beams: np.ndarray  # (slots, 2 P): a `RowEchoes`'s beams, then its late ones
    steps: np.ndarray  # (slots, FITTED): how far a proposal goes
    residual: np.ndarray
    noise: Noise
    measured: np.ndarray  # (R,): the residual's amplitudes toward the slot being weighed
    variance: np.ndarray  # (R,): of those
    pitch: np.ndarray  # (1,): the usual gap in a burst, or zero if there is none
    live_share: float


@subroutine
def chain_from(frame: Frame, fit: JointFit) -> Chain:
    """Return a chain whose first state is a fit."""
    (channels, count), (rows, antennas) = fit.active.shape, fit.residual.shape
    slots = min(2 * count, MAX_POINTS) + _SPARE_SLOTS
    chain = Chain(
        np.full(1, count),
        np.zeros((slots, COLUMNS)),
        np.zeros((slots, channels), np.complex128),
        np.zeros((slots, rows), np.complex128),
        np.zeros((slots, antennas), np.complex128),
        np.zeros((slots, 2 * frame.last_row.size), np.complex128),
        np.zeros((slots, FITTED)),
        fit.residual.copy(),
        fit.learnt,
        np.zeros(rows, np.complex128),
        np.zeros(rows),
        np.zeros(1),
        frame.data.live.sum() / antennas,
    )
    for k in range(count):
        copy_row(fit.points[k], chain.points[k])
        copy_row(fit.amplitudes[k], chain.amplitudes[k])
        for c in range(channels):
            chain.gains[k, c] = fit.messages.gains[c, k]
        place(frame, chain, k)
    return chain


@inner_loop
def place(frame: Frame, chain: Chain, slot: int) -> None:
    """Work out the response and the beams of a slot's point."""
    point, response, pilots = chain.points[slot], chain.responses[slot], frame.last_row.size
    write_wavefront(point, frame.aperture, response)
    mirrored = leaves_mirrored(point, frame.symmetric)
    for r in range(pilots):
        chain.beams[slot, r] = transmit_gain(frame.data.pilots[r], response, response, mirrored)
        late = (
            transmit_gain(frame.late_pilots[r], response, response, mirrored)
            if point[DOPPLER]
            else 0j
        )
        chain.beams[slot, pilots + r] = late


@inner_loop
def copy_slot(chain: Chain, source: int, target: int) -> None:
    copy_row(chain.points[source], chain.points[target])
    for table in (chain.gains, chain.amplitudes, chain.responses, chain.beams):
        copy_row(table[source], table[target])


@inner_loop
def apply(frame: Frame, chain: Chain, slot: int, sign: float) -> None:
    """Add a scatterer to the residual (+1), or take it out (-1)."""
    for r in range(len(chain.residual)):
        if chain.amplitudes[slot, r] != 0:
            add_scaled(chain.residual[r], sign * chain.amplitudes[slot, r], chain.responses[slot])
            if chain.live_share < 1:
                for m in range(frame.data.live.size):
                    chain.residual[r, m] *= frame.data.live[m]


@inner_loop
def intensity(frame: Frame, priors: Priors, chain: Chain, position: float, without: int) -> float:
    """Return the prior density of one more scatterer at `position`, given all but slot `without`.

    It parts a gap a + b in two, so this is f(a) f(b) / f(a + b), plus what memory adds.
    """
    before = after = np.inf
    for k in range(chain.used[0]):
        if k != without:
            gap = position - chain.points[k, POSITION]
            before, after = (min(before, gap), after) if gap >= 0 else (before, min(after, -gap))
    pitch = chain.pitch[0]
    joined = gap_density(before + after, priors, pitch)
    new = gap_density(before, priors, pitch) * gap_density(after, priors, pitch) / joined
    return new + recall(frame.remembered, chain.points[: chain.used[0]], without, position)[0]


@inner_loop
def weigh(
    frame: Frame, priors: Priors, chain: Chain, slot: int, rng: RandomStream, redraw: bool
) -> float:
    """Return a slot's log importance weight against no scatterer at all.

    With `redraw`, the residual must not account for the slot, and its gains are first drawn from
    the Gaussian part of their conditional. Without, the residual must account for it.
    """
    for r in range(len(chain.residual)):
        chain.measured[r] = inner(chain.responses[slot], chain.residual[r]) * (1 / chain.live_share)
        chain.measured[r] += 0j if redraw else chain.amplitudes[slot, r]
        chain.variance[r] = chain.noise.rows[r] / chain.live_share
    radar = _weigh_radar(frame, priors, chain, slot, rng, redraw) if first_user(frame) else 0.0
    return radar + _weigh_users(frame, priors, chain, slot, rng, redraw)


@inner_loop
def _weigh_users(
    frame: Frame, priors: Priors, chain: Chain, slot: int, rng: RandomStream, redraw: bool
) -> float:
    """Several users' gains keep their Gaussian draws: corrected for all, no move would pass."""
    users, nats = range(first_user(frame), chain.gains.shape[1]), 0.0
    for c in users:
        r = frame.data.first_row[c]
        message = 1 / chain.variance[r], chain.measured[r] * (1 / chain.variance[r]), 0.0, 0.0
        exponent, weight, correction = _weigh_gain(
            priors, c, message, chain.gains[slot], rng, redraw
        )
        nats += exponent + np.log(weight * correction if len(users) == 1 else weight)
        chain.amplitudes[slot, r] = chain.gains[slot, c]
    if reaching(frame) == 1:
        return nats
    reached = nats + np.log(reaching(frame))
    either = np.logaddexp(reached, np.log(1 - reaching(frame)))
    if redraw and uniform(rng) > np.exp(reached - either):
        for c in users:
            chain.gains[slot, c] = chain.amplitudes[slot, frame.data.first_row[c]] = 0
    return either


@inner_loop
def _weigh_radar(
    frame: Frame, priors: Priors, chain: Chain, slot: int, rng: RandomStream, redraw: bool
) -> float:
    """Return the radar's part of a slot's log weight. With `redraw`, draw its fades too."""
    point, pilots, beams = chain.points[slot], frame.last_row.size, chain.beams[slot]
    look = RowEchoes(
        chain.measured[:pilots], chain.variance[:pilots], beams[:pilots], beams[pilots:]
    )
    fading = point[FADING] + point[TX_ERROR]
    precision, match, faded = match_gain(look, point[DOPPLER], fading)
    message = precision, match, faded, pilots * fading
    exponent, weight, correction = _weigh_gain(priors, 0, message, chain.gains[slot], rng, redraw)
    if redraw:
        gain, change = chain.gains[slot, 0], phasor(point[DOPPLER]) - 1
        for r in range(pilots):
            amplitude = gain * (look.beams[r] + change * look.late_beams[r])
            if fading > 0 and gain != 0:
                share = fading / (fading + look.noise[r])
                amplitude += share * (look.measured[r] - amplitude)
                amplitude += complex_normal(rng, share * look.noise[r])
            chain.amplitudes[slot, r] = amplitude
    return exponent + np.log(weight * correction)


@inner_loop
def _weigh_gain(
    priors: Priors, c: int, message: tuple, gains: np.ndarray, rng: RandomStream, redraw: bool
) -> tuple[float, float, float]:
    """Return a channel's weight, seen or not, as exponent and factor; and its gain's correction.

        weight = 1 - share + share (2 variance / power) exp(|mean|^2 / variance) E[gain_shape]

    `message` is what `match_gain` gives, and then the energy of the fades.
    """
    precision, match, faded, fade_energy = message
    variance = 1 / (precision + 2 / priors.power[c])
    mean = match * variance
    exponent = squared(mean) / variance + faded
    expected_shape = gain_shape(squared(mean) + variance + fade_energy, priors, c)
    # Both weights are over exp(exponent), which would overflow.
    on = priors.share[c] * 2 * variance / priors.power[c] * expected_shape
    off = (1 - priors.share[c]) * np.exp(min(max(-exponent, -_MOST_NATS), _MOST_NATS))
    if redraw:
        gains[c] = mean + complex_normal(rng, variance) if uniform(rng) * (on + off) < on else 0j
    shape = gain_shape(squared(gains[c]) + fade_energy, priors, c) if gains[c] else expected_shape
    return max(exponent, -_MOST_NATS), on + off, shape / expected_shape


@inner_loop
def last_gain(frame: Frame, chain: Chain, slot: int) -> complex:
    """Return a slot's radar gain as the last pilot met it."""
    point, response, pilots = chain.points[slot], chain.responses[slot], frame.last_row.size
    gain = chain.gains[slot, 0] * phasor(point[DOPPLER])
    if gain == 0 or point[FADING] + point[TX_ERROR] == 0:
        return gain
    beam = transmit_gain(
        frame.last_pilot, response, response, leaves_mirrored(point, frame.symmetric)
    )
    echo = 0j
    for r in range(pilots):
        echo += frame.last_row[r] * chain.amplitudes[slot, r]
    return gain + faded_gain(echo - gain * beam, beam, pilots)
