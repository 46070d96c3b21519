"""Algorithm 1 of the paper: EM over a dynamic grid with one point to a cell, until it settles."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.groups import channels_of, side_by_side
from jpotdce.inference.measurements import Measurements
from jpotdce.inference.paper.columns import MeasurementMatrix, squared
from jpotdce.inference.paper.grid import crowding, refilled, tidied, uniform_grid
from jpotdce.inference.paper.turbo_e_step import Gaussians, GridBeliefs, e_step, first_message
from jpotdce.inference.paper.turbo_m_step import expected_misfit, m_step
from jpotdce.inference.priors import Priors, initial_priors, learn_noise, learn_power, learn_support
from jpotdce.inference.report import (
    CENTRE,
    CHANCE,
    GAIN_IMAG,
    GAIN_REAL,
    NarrowbandFindings,
    channel_edges,
)

CELL_INFORMATION = 12.0  # of a position that is uniform over its cell

# Bounds the time of a run that does not settle.
_MAX_ITERATIONS = 300
# EM goes on after an empty point has been moved to an unexplained peak, up to this many runs.
_MAX_RUNS = 5
# Turbo iterations in the first E step.
_FIRST_ROUNDS = 4
# Each later one starts where the last ended, and so needs fewer.
_LATER_ROUNDS = 1
# Turbo-OAMP starts afresh in every E step, and so needs more.
_COLD_ROUNDS = 6
# EM has settled when no angle moves by this many of its standard deviations...
_SETTLED_STDS = 0.055
# ...and no noise power by this share.
_SETTLED_NOISE_SHARE = 0.01
# At a low noise power the first grid's leakage makes every point active, and EM stalls there. So
# the noise starts at this share of the received power...
_FIRST_NOISE_SHARE = 0.5
# ...and keeps at least this share of itself in each iteration.
_COOLING = 0.85
# An off-grid scatterer leaks into its neighbours, which EM takes for longer bursts, and that
# lets in more leakage. So the HMM's parameters are held partly at their starting values.
_LEARNT_SHARE = 0.25
# Two points that share a scatterer stop just short of being merged.
_REPORTING_MARGIN_CELLS = 0.05


def infer(data: Measurements, joint: bool, form: str) -> NarrowbandFindings:
    """Run Turbo-SBI, with module A in one of the `LMMSE_FORMS`.

    Without `joint`, each channel has a chain and a grid of its own: the SD-SBI baseline.
    """
    if joint:
        return _run(data, False, form)
    alone = (channels_of(data, range(c, c + 1)) for c in range(data.noise.size))
    return side_by_side([_run(channel, True, form) for channel in alone])


class EmState(NamedTuple):
    """What one EM iteration hands to the next."""

    columns: MeasurementMatrix
    to_a: Gaussians
    noise: np.ndarray


def _run(data: Measurements, alone: bool, form: str) -> NarrowbandFindings:
    """Run EM from a uniform grid, and again whenever a peak is left that no point explains."""
    columns = uniform_grid(data)
    noise = np.maximum(np.where(data.noise_dof > 0, data.noise, 0), _FIRST_NOISE_SHARE)
    priors = initial_priors(data, noise)
    if alone:
        priors.share[:] = 1
    typical = priors._replace(chain=priors.chain.copy(), share=priors.share.copy())
    state = EmState(columns, first_message(priors, columns.positions.size), noise)
    for _ in range(_MAX_RUNS):
        (columns, _, noise), beliefs = _em(state, priors, typical, form)
        if (better := refilled(columns, beliefs, noise)) is None:
            break
        state = EmState(*better, noise)
    return _findings(columns, beliefs, noise)


def _em(state: EmState, priors: Priors, typical: Priors, form: str) -> tuple[EmState, GridBeliefs]:
    """Iterate until settled, and return the last E step's beliefs with what they rest on."""
    for iteration in range(_MAX_ITERATIONS):
        used = columns, to_a, noise = state
        grams = columns.grams() * (1 / noise)[:, None, None]
        matched = columns.matched(columns.data.rows) / noise[:, None]
        rounds = _LATER_ROUNDS if iteration else _FIRST_ROUNDS
        if form == "oamp":  # its messages drift once the grid is uneven, so they start afresh
            to_a, rounds = first_message(priors, columns.positions.size), _COLD_ROUNDS
        beliefs = e_step(grams, matched, priors, to_a, form, rounds)

        moved = m_step(columns, beliefs.gains, noise)
        cooler = _next_noise(columns.data, expected_misfit(moved, beliefs.gains), noise)
        _learn_priors(priors, typical, beliefs, cooler)

        information = columns.position_information(beliefs.gains.mean, noise)
        travel = np.sqrt(information) * np.abs(moved.positions - columns.positions)
        if travel.max() < _SETTLED_STDS and np.abs(cooler / noise - 1).max() < _SETTLED_NOISE_SHARE:
            break
        state = EmState(*tidied(moved, beliefs.gains, beliefs.to_a, noise), cooler)
    return used, beliefs


def _next_noise(data: Measurements, misfit: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return EM's estimate of the noise, but lowered only gradually.

    A stated power is used once the misfit is down to it.
    """
    samples = np.diff(data.first_row) * data.live.sum()
    learnt = [learn_noise(data, c, misfit[c], samples[c]) for c in range(noise.size)]
    return np.maximum(learnt, np.clip(misfit / samples, _COOLING * noise, noise))


def _learn_priors(priors: Priors, typical: Priors, beliefs: GridBeliefs, noise: np.ndarray) -> None:
    """Update the priors by EM, and pull the chain's back toward their `typical` values."""
    learn_support(priors, beliefs.support)
    for learnt, start in ((priors.chain, typical.chain), (priors.share, typical.share)):
        learnt += (1 - _LEARNT_SHARE) * (start - learnt)
    priors.share[typical.share == 1] = 1  # a channel that is alone sees all that there is
    energies = np.sum(squared(beliefs.gains.mean) + beliefs.gains.variance, axis=1)
    for c, count in enumerate(beliefs.support.probability.sum(axis=1)):
        learn_power(priors, c, energies[c], count, noise[c])


def _findings(
    columns: MeasurementMatrix, beliefs: GridBeliefs, noise: np.ndarray
) -> NarrowbandFindings:
    """Report each point that is more likely active than not, as the paper does."""
    data, positions = columns.data, columns.positions
    gains, probability = beliefs.gains.mean, beliefs.support.probability
    spread = 1 / np.sqrt(columns.position_information(gains, noise) + CELL_INFORMATION)
    if_active = gains / np.maximum(probability, 0.5)
    listed = positions, spread, probability * (probability > 0.5), if_active.real, if_active.imag
    rows = np.stack(np.broadcast_arrays(*listed), axis=-1)
    for own, snr in zip(rows, squared(if_active) * columns.energies / noise[:, None]):
        _join_coincident(own, snr)
    edges = channel_edges(positions, gains, data.live.size)
    stated_or_learnt = np.where(data.noise_dof == np.inf, data.noise, noise)
    return NarrowbandFindings(rows, edges, positions, probability, stated_or_learnt)


def _join_coincident(rows: np.ndarray, snr: np.ndarray) -> None:
    """Merge the rows of two points that this channel cannot tell apart."""
    found = np.flatnonzero(rows[:, CHANCE])
    for n in np.flatnonzero(crowding(rows[found, CENTRE], snr[found]) > -_REPORTING_MARGIN_CELLS):
        left, right = found[n : n + 2]
        pair = rows[[left, right]]
        weights = np.hypot(pair[:, GAIN_REAL], pair[:, GAIN_IMAG]) + 1e-300
        rows[right, :CHANCE] = np.average(pair[:, :CHANCE], axis=0, weights=weights)
        rows[right, CHANCE:] = pair[:, CHANCE].max(), *pair[:, GAIN_REAL:].sum(axis=0)
        rows[left, CHANCE] = 0
