"""Each module of Turbo-SBI against something independent."""

import itertools

import numpy as np
import pytest

from jpotdce import LinearArray, Observation
from jpotdce.inference.lmmse import lmmse
from jpotdce.inference.measurements import measure
from jpotdce.inference.paper.columns import MeasurementMatrix
from jpotdce.inference.paper.turbo_e_step import Gaussians, exact, five_diagonal, module_b
from jpotdce.inference.paper.turbo_m_step import m_step, surrogate, surrogate_gradient
from jpotdce.inference.priors import Priors
from support import dense_response, gaussian

ANTENNAS, SPACING = 6, 0.4


def problem(seed, dead=()):
    rng, array = np.random.default_rng(seed), LinearArray(ANTENNAS, SPACING)
    drawn = (gaussian(rng, *shape) for shape in [(3, ANTENNAS), (3, ANTENNAS), (1,), (1, ANTENNAS)])
    data, _ = measure(Observation(*drawn, dead_antennas=dead), array)
    angles = np.sort(rng.uniform(-70, 70, 5))
    return rng, data, angles, array.to_cells(angles)


def kronecker_model(pilots, angles):
    """The paper's F^r: V times the chosen columns of conj(A) kron A."""
    responses = dense_response(ANTENNAS, SPACING, angles)
    chosen = np.kron(responses.conj(), responses)[:, :: len(angles) + 1]
    return np.vstack([np.kron(pilot[None], np.eye(ANTENNAS)) for pilot in pilots]) @ chosen


@pytest.mark.parametrize("dead", [(), (2,)])
@pytest.mark.parametrize("seed", range(3))
def test_lmmse_equals_the_dense_kronecker_model(seed, dead):
    rng, data, angles, positions = problem(seed, dead)
    columns, noise = MeasurementMatrix(data, positions), 0.3
    prior_mean, prior_variance = gaussian(rng, 5), rng.uniform(0.5, 2, 5)
    gram, matched = columns.grams()[0], columns.matched(data.rows)[0]
    mean, covariance, log_determinant = lmmse(
        gram / noise, matched / noise, prior_mean, prior_variance
    )

    live = np.tile(data.live, 3) > 0
    model, heard = kronecker_model(data.pilots[:3], angles)[live], data.rows[:3].ravel()[live]
    prior = np.diag(prior_variance)
    gain = (
        prior
        @ model.conj().T
        @ np.linalg.inv(model @ prior @ model.conj().T + noise * np.eye(live.sum()))
    )
    assert np.allclose(mean, prior_mean + gain @ (heard - model @ prior_mean))
    assert np.allclose(covariance, prior - gain @ model @ prior)
    papers = exact(gram / noise, matched / noise, prior_mean, prior_variance)
    assert np.allclose(papers, [mean, covariance.diagonal()])
    assert np.isclose(log_determinant, np.linalg.slogdet(prior - gain @ model @ prior)[1])


def test_five_diagonal_form_is_the_first_order_expansion():
    rng = np.random.default_rng(0)
    responses = dense_response(
        16, 0.5, np.degrees(np.arcsin((np.arange(16) - 7.5 + rng.uniform(-0.1, 0.1, 16)) / 8))
    )
    gram, matched, variance = responses.conj().T @ responses, gaussian(rng, 16), np.full(16, 3.0)
    precision = gram + np.diag(1 / variance)
    band = np.linalg.inv(np.triu(np.tril(precision, 2), -2))
    expansion = 2 * band - band @ precision @ band
    mean, spread = five_diagonal(gram, matched, np.zeros(16), variance)
    assert np.allclose(mean, expansion @ matched)
    assert np.allclose(spread, expansion.diagonal().real, rtol=0.01)
    assert np.allclose(mean, np.linalg.solve(precision, matched), atol=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_module_b_equals_enumeration(seed):
    rng, cells = np.random.default_rng(seed), 4
    heard = Gaussians(2 * gaussian(rng, 2, cells), rng.uniform(0.3, 2, (2, cells)))
    power, share, (start, end) = rng.uniform(2, 6, 2), *rng.uniform(0.1, 0.9, (2, 2))
    unused = np.zeros(2)
    posterior, support = module_b(
        heard, Priors(power, share, unused, unused, unused, np.array([start, end]))
    )

    step = np.array([[1 - start, start], [end, 1 - end]])
    total, active, occupied, transitions = (
        0,
        np.zeros((2, cells)),
        np.zeros(cells),
        np.zeros((2, 2)),
    )
    for bits in itertools.product((0, 1), repeat=3 * cells):
        chain, seen = np.array(bits[:cells]), np.reshape(bits[cells:], (2, cells))
        weight = (end, start)[chain[0]] * step[chain[:-1], chain[1:]].prod()
        weight *= np.where(seen, chain * share[:, None], 1 - chain * share[:, None]).prod()
        variance = heard.variance + seen * power[:, None]
        weight *= (np.exp(-(abs(heard.mean) ** 2) / variance) / variance).prod()
        total, active, occupied = total + weight, active + weight * seen, occupied + weight * chain
        np.add.at(transitions, (chain[:-1], chain[1:]), weight)
    assert np.allclose(support.probability, active / total)
    assert np.allclose(support.occupied, occupied / total)
    assert np.allclose(support.transitions, transitions / total)

    variance = 1 / (1 / heard.variance + 1 / power[:, None])
    mean = variance * heard.mean / heard.variance
    assert np.allclose(posterior.mean, active / total * mean)
    second_moment = active / total * (variance + abs(mean) ** 2)
    assert np.allclose(posterior.variance, second_moment - abs(posterior.mean) ** 2)


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_equals_finite_differences_and_armijo_climbs(seed):
    rng, data, _, positions = problem(seed, dead=(1,) * (seed == 2))
    gains, noise = Gaussians(gaussian(rng, 2, 5), rng.uniform(0, 1, (2, 5))), np.array([0.4, 0.9])

    def dense_q(at):
        degrees = LinearArray(ANTENNAS, SPACING).to_degrees(at)
        radar = kronecker_model(data.pilots[:3], degrees) * np.tile(data.live, 3)[:, None]
        uplink = dense_response(ANTENNAS, SPACING, degrees) * data.live[:, None]
        channels = zip((radar, uplink), (data.rows[:3], data.rows[3]), *gains, noise)
        return -sum(
            (np.linalg.norm(y.ravel() - f @ x) ** 2 + np.trace(f @ np.diag(v) @ f.conj().T).real)
            / n
            for f, y, x, v, n in channels
        )

    columns = MeasurementMatrix(data, positions)
    assert surrogate(columns, gains, noise) == pytest.approx(dense_q(positions))
    differences = [
        (dense_q(positions + s) - dense_q(positions - s)) / 2e-6 for s in 1e-6 * np.eye(5)
    ]
    assert np.allclose(surrogate_gradient(columns, gains, noise), differences, atol=1e-5)
    assert dense_q(m_step(columns, gains, noise).positions) > dense_q(positions)


@pytest.mark.parametrize("dead", [(), (0, 4)])
def test_the_slopes_equal_finite_differences(dead):
    _, data, _, positions = problem(1, dead)
    columns = MeasurementMatrix(data, positions)
    higher, lower = (MeasurementMatrix(data, positions + step).dense()[0] for step in (1e-6, -1e-6))
    plain, slopes = columns.dense()
    radar = slice(3 * ANTENNAS)
    assert np.allclose(slopes, (higher - lower) / 2e-6, atol=1e-6)
    assert np.allclose(columns.slope_energies[0], np.sum(abs(slopes[radar]) ** 2, axis=0))
    assert np.allclose(columns.own_slopes[0], np.sum(plain.conj()[radar] * slopes[radar], axis=0))
