"""Algorithm 1 of the paper: EM over a dynamic grid with one point to a cell."""

from itertools import pairwise

import numpy as np

from jpotdce.inference.measurements import Measurements
from jpotdce.inference.paper.columns import Columns, channel_columns, grams
from jpotdce.inference.paper.turbo_e_step import e_step
from jpotdce.inference.paper.turbo_m_step import expected_misfit, m_step
from jpotdce.inference.priors import Priors, initial_priors, learn_noise, learn_power, learn_support
from jpotdce.inference.report import Findings, channel_edges

_MAX_ITERATIONS = 40
_SAME_POINT_CELLS = 0.6
# An off-grid scatterer leaks into its neighbours, which EM takes for longer bursts, and that
# lets in more leakage. So the HMM's parameters are held partly at their starting values.
_TRUST = 0.25
_SETTLED_CELLS = 1e-3
_CELL_INFORMATION = 12.0  # of a position that is uniform over its cell


def infer(data: Measurements, joint: bool, form: str) -> Findings:
    """Without `joint`, each channel has a chain and a grid of its own: the SD-SBI baseline."""
    if joint:
        return _run(data, False, form)
    return side_by_side([_run(one_channel(data, c), True, form) for c in range(data.noise.size)])


def one_channel(data: Measurements, channel: int) -> Measurements:
    own, only = slice(*data.first_row[channel : channel + 2]), slice(channel, channel + 1)
    return data._replace(
        rows=data.rows[own],
        pilots=data.pilots[own],
        first_row=np.array([0, own.stop - own.start]),
        noise=data.noise[only],
        noise_dof=data.noise_dof[only],
    )


def side_by_side(parts: list[Findings]) -> Findings:
    """Join single channels' findings, with their maps on the first one's grid."""
    grid, most = parts[0].grid, max(part.scatterers.shape[1] for part in parts)
    rows = [
        np.pad(p.scatterers, [(0, 0), (0, most - p.scatterers.shape[1]), (0, 0)]) for p in parts
    ]
    return Findings(
        np.vstack(rows),
        np.vstack([part.edges for part in parts]),
        grid,
        np.array([np.interp(grid, part.grid, part.probability[0]) for part in parts]),
        np.concatenate([part.noise for part in parts]),
        np.zeros(0),
    )


def _run(data: Measurements, alone: bool, form: str) -> Findings:
    points = max(round(2 * data.reach), 2)
    positions = (np.arange(points) - points // 2) * 2 * data.reach / points
    noise = np.where(data.noise_dof > 0, data.noise, 0.5)
    samples = np.diff(data.first_row) * data.live.sum()
    priors = initial_priors(data, noise)
    typical = priors.chain.copy(), priors.share.copy()
    for iteration in range(_MAX_ITERATIONS):
        if alone:
            priors.share[:] = 1
        columns = channel_columns(data, positions)
        gains, support = e_step(
            [gram / power for gram, power in zip(grams(data, positions, columns), noise)],
            [channel.matched(channel.rows) / power for channel, power in zip(columns, noise)],
            priors,
            form,
        )
        if iteration == _MAX_ITERATIONS - 1:
            break
        moved = m_step(data, positions, columns, gains, noise)
        misfit = expected_misfit(columns, gains)
        before = noise
        noise = np.array([learn_noise(data, c, misfit[c], samples[c]) for c in range(noise.size)])
        learn_support(priors, support)
        for learnt, start in zip((priors.chain, priors.share), typical):
            learnt += (1 - _TRUST) * (start - learnt)
        _learn_powers(priors, abs(gains.mean) ** 2 + gains.variance, support.probability, noise)
        if np.linalg.norm(moved - positions) <= _SETTLED_CELLS and np.allclose(noise, before, 0.02):
            break
        positions = moved

    probability = support.probability
    information = sum(map(Columns.position_information, columns, gains.mean, noise))
    spread = 1 / np.sqrt(information + _CELL_INFORMATION)
    if_active = gains.mean / np.maximum(probability, 0.5)
    listed = positions, spread, probability * (probability > 0.5), if_active.real, if_active.imag
    edges = channel_edges(positions, gains.mean, data.live.size)
    rows = np.stack(np.broadcast_arrays(*listed), axis=-1)
    for own in rows:
        _join_coincident(own)
    return Findings(rows, edges, positions, probability, noise, positions[probability.max(0) > 0.5])


def _join_coincident(rows: np.ndarray) -> None:
    """Two grid points that have run together onto one scatterer are reported once."""
    found = np.flatnonzero(rows[:, 2])
    for left, right in pairwise(found):
        if rows[right, 0] - rows[left, 0] < _SAME_POINT_CELLS:
            pair = rows[[left, right]]
            weights = np.hypot(pair[:, 3], pair[:, 4]) + 1e-300
            rows[right, :2] = np.average(pair[:, :2], axis=0, weights=weights)
            rows[right, 2:], rows[left, 2] = (pair[:, 2].max(), *pair[:, 3:].sum(axis=0)), 0


def _learn_powers(
    priors: Priors, energy: np.ndarray, probability: np.ndarray, noise: np.ndarray
) -> None:
    for c in range(noise.size):
        learn_power(priors, c, energy[c].sum(), probability[c].sum(), noise[c])
