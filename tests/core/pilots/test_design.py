from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpotdce import (
    LinearArray,
    PilotProblem,
    Scene,
    Scheme,
    burst_scene,
    crb,
    equivalent_fisher_matrix,
    fisher_matrix,
)
from jpotdce.pilots.limit import limit_amplitude
from support import dense_response, gaussian


@pytest.mark.parametrize("known_gains", [True, False])
def test_fisher_matrix_and_bound_equal_finite_differences(known_gains):
    rng = np.random.default_rng(0)
    angles, gains = np.array([40.0, -10, 15, -50]), gaussian(rng, 6)  # radar, 2 common, uplink
    pilots, symbols, noise = gaussian(rng, 2, 8), gaussian(rng, 3), (0.5, 2.0)

    def whitened_signal(parameters):
        a, x = dense_response(8, 0.4, parameters[:4]), parameters[4:10] + 1j * parameters[10:]
        echoes = pilots @ (a[:, :3] * x[:3] @ a[:, :3].conj().T).T
        uplink = np.outer(symbols, a[:, 1:] @ x[3:])
        return np.r_[echoes.ravel() / noise[0] ** 0.5, uplink.ravel() / noise[1] ** 0.5]

    at = np.r_[angles, gains.real, gains.imag]
    steps = 1e-6 * np.eye(16)[: 4 if known_gains else 16]
    slopes = np.array([(whitened_signal(at + s) - whitened_signal(at - s)) / 2e-6 for s in steps])
    covariance = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)

    order = [1, 0, 2]
    scene = Scene(LinearArray(8, 0.4), angles[order], gains[order], angles[1:], gains[3:])
    fisher = fisher_matrix(scene, pilots, symbols, *noise, known_gains)
    assert (fisher.radar_only, fisher.common, fisher.uplink_only) == (1, 2, 1)
    assert np.array_equal(fisher.angles_deg, angles)
    assert np.allclose(fisher.matrix, np.linalg.inv(covariance[:4, :4]), atol=1e-7)
    assert np.allclose(crb(fisher), covariance[np.ix_(order, order)], rtol=1e-4)


def test_coincident_targets_have_no_finite_bound():
    scene = Scene(LinearArray(8), [5, 5], [1, 1])
    assert np.isinf(crb(fisher_matrix(scene, Scheme(antennas=8).search_pilots()))).all()


def posed(seed, antennas=32):
    scene = burst_scene(LinearArray(antennas), np.random.default_rng(seed))
    search = Scheme("jdrp", antennas, seed=seed).search_pilots()
    return scene, search, PilotProblem(scene, search)


@pytest.mark.parametrize("count", [1, 2])
def test_solvers_climb_to_the_relaxations_bound(count):
    shares = []
    for seed in range(5):
        scene, search, problem = posed(seed)
        sdr, mm, direct = problem.sdr(count), problem.mm(count), problem.direct(count)
        assert np.all(np.diff(mm.history) >= 0) and mm.history[0] < mm.history[-1] <= sdr.bound
        for design in (sdr, mm, direct):
            assert np.allclose(np.linalg.norm(design.pilots, axis=1), np.ones(count))
            both = fisher_matrix(scene, np.vstack([search, design.pilots]))
            least = np.linalg.eigvalsh(equivalent_fisher_matrix(both))[0]
            assert design.objective == pytest.approx(least) and least <= sdr.bound
        shares.append([mm.objective / sdr.bound, direct.objective / sdr.bound])
    assert np.all(np.median(shares, axis=0) > [0.98, 0.95])


def test_the_targets_span_loses_nothing_against_the_full_size_program():
    array, search = LinearArray(8), Scheme(antennas=8).search_pilots()
    scene = Scene(array, [-20, 25], [9, 5j])
    a, d = array.response(scene.targets_deg).T, array.response_slope(scene.targets_deg).T
    turned = [
        x * (np.outer(dk, ak.conj()) + np.outer(ak, dk.conj()))
        for x, ak, dk in zip(scene.target_gains, a, d)
    ]
    v = cvxpy.Variable((8, 8), hermitian=True)
    added = cvxpy.bmat(
        [[2 * cvxpy.real(cvxpy.trace(k.conj().T @ n @ v)) for n in turned] for k in turned]
    )
    least = cvxpy.lambda_min((added + added.T) / 2 + fisher_matrix(scene, search).matrix)
    best = cvxpy.Problem(cvxpy.Maximize(least), [v >> 0, cvxpy.real(cvxpy.trace(v)) <= 1]).solve(
        "CLARABEL"
    )
    assert PilotProblem(scene, search).sdr().bound == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("solver", ["sdr", "mm", "direct"])
def test_no_targets_and_coincident_targets(solver):
    scene, search, _ = posed(0, 16)
    empty = getattr(PilotProblem(Scene(scene.array), search), solver)(2)
    assert np.allclose(abs(empty.pilots), np.full((2, 16), 0.25))
    twins = replace(scene, targets_deg=[10, 10, -30], target_gains=[20, 20, 20])
    design = getattr(PilotProblem(twins, search), solver)()
    assert design.objective > 0 and scene.array.beam_gain(design.pilots, [10, -30]).min() > 1


@pytest.mark.parametrize("solver", ["sdr", "mm"])
def test_a_failing_solver_gives_way_to_the_direct_one(solver, monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError("out of order")

    problem = posed(0, 16)[2]
    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.warns(RuntimeWarning, match="out of order"):
        assert np.array_equal(getattr(problem, solver)().pilots, problem.direct().pilots)


def test_default_pilots_are_flat_and_then_aimed():
    scheme, rng = Scheme(), np.random.default_rng(0)
    search = scheme.search_pilots()
    assert np.all(abs(10 * np.log10(scheme.array.beam_gain(search, np.arange(-55, 56)))) < 5)
    scene = burst_scene(scheme.array, rng, 10)
    observation = scene.observe(search, rng)
    aimed = scheme.design_pilots(observation, scheme.estimate(observation))
    assert scheme.array.beam_gain(aimed, scene.targets_deg).min() > 1.5


@given(st.integers(2, 64), st.floats(0.05, 0.9), st.integers(0, 99))
def test_an_amplitude_limit_keeps_phase_and_what_power_fits(antennas, limit, seed):
    pilots = gaussian(np.random.default_rng(seed), 2, antennas) ** 3
    pilots /= np.linalg.norm(pilots, axis=1, keepdims=True)
    limited = limit_amplitude(pilots, limit)
    assert abs(limited).max() <= limit * (1 + 1e-9)
    assert np.allclose(np.linalg.norm(limited, axis=1) ** 2, min(1, antennas * limit**2))
    assert np.allclose(np.angle(limited / pilots), 0)
