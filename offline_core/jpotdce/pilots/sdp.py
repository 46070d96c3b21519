"""The semidefinite programs behind SDR and Algorithm 2, in units where the power limit is one."""

import warnings

import numpy as np

from jpotdce.powers import inner_product

# They are tried in this order. SCS is the quicker, at a tolerance that is enough for a pilot.
_SOLVERS: tuple[tuple[str, dict], ...] = (
    ("SCS", {"eps_abs": 5e-4, "eps_rel": 5e-4, "max_iters": 2500, "scale": 5.0}),
    ("CLARABEL", {}),
)
# MM stops when an iteration gains less than this share, which is about the solver's tolerance.
_SETTLED_SHARE = 1e-3


class SolverFailure(RuntimeError):
    """No SDP solver reached an optimum."""

    pass


class Relaxation:
    """Maximise `J_eff(sum V_p)`'s least eigenvalue, with `tr V_p <= power`, `tr W_p V_p <= 1`.

    Each Hermitian V is held as a real X with `V = X11 + X22 + j (X21 - X12)`, which spares the
    solver the equalities that would tie X's blocks together.
    """

    def __init__(self, known: np.ndarray, derivatives: np.ndarray, count: int, power: int) -> None:
        import cvxpy as cp  # a second to import, which the default scheme need not pay

        targets, size = derivatives.shape[:2]
        self._known, self._power, self._size = known, power, size
        products = np.einsum("kji,ljm->klim", derivatives.conj(), derivatives)
        self._products = (products + products.conj().swapaxes(2, 3)) / 2
        # Whitening by a typical J_eff keeps the inequality, and makes the solver's tolerance
        # mean the same for strong targets and for weak or crowded ones.
        values, vectors = np.linalg.eigh(self.information([np.eye(size) * power * count / size]))
        values = np.maximum(values, 1e-12 * values[-1])
        self._whiten = whiten = vectors / np.sqrt(values)
        whitened = np.einsum("ka,lb,klij->abij", whiten, whiten, self._products, optimize=True)
        table = _lifted(whitened).reshape(targets**2, -1)

        self._lifts = [cp.Variable((2 * size, 2 * size), PSD=True) for _ in range(count)]
        self._weights = [cp.Parameter((2 * size, 2 * size)) for _ in range(count)]
        level = cp.Variable()
        added = cp.reshape(table @ cp.vec(sum(self._lifts), "C"), (targets, targets), "C")
        self._inequality = added + whiten.T @ known @ whiten >> level * np.diag(values[0] / values)
        limits = [cp.trace(lift) <= power for lift in self._lifts]
        limits += [cp.sum(cp.multiply(w, x)) <= 1 for w, x in zip(self._weights, self._lifts)]
        self._problem = cp.Problem(cp.Maximize(level), [self._inequality, *limits])

    def solve(self, weights: list[np.ndarray] | None = None) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the V_p, strictly feasible whatever the solver's tolerance, and their J_eff."""
        weights = weights or [np.zeros((self._size, self._size))] * len(self._lifts)
        for parameter, weight in zip(self._weights, weights):
            parameter.value = _lifted(weight)
        self._run()
        covariances, n = [], self._size
        for lift, weight in zip(self._lifts, weights):
            x = np.asarray(lift.value)
            values, vectors = np.linalg.eigh(x[:n, :n] + x[n:, n:] + 1j * (x[n:, :n] - x[:n, n:]))
            covariance = (vectors * np.maximum(values, 0)) @ vectors.conj().T
            used = max(
                np.trace(covariance).real / self._power, inner_product(weight, covariance).real
            )
            covariances.append(covariance / max(used, 1e-12))
        return covariances, self.information(covariances)

    def information(self, covariances: list[np.ndarray]) -> np.ndarray:
        """Return J_eff with pilots of these covariances added."""
        return self._known + np.einsum("klij,ji->kl", self._products, sum(covariances)).real

    def bound(self) -> float:
        """Return the value of the last solve's dual: an upper bound even if that was inexact."""
        values, vectors = np.linalg.eigh(self._inequality.dual_value)
        vectors = self._whiten @ vectors
        dual = (vectors * np.maximum(values, 0)) @ vectors.T
        best_beam = np.linalg.eigvalsh(np.einsum("kl,klij->ij", dual, self._products))[-1]
        return float((inner_product(dual, self._known) + self._power * best_beam) / np.trace(dual))

    def _run(self) -> None:
        """Solve with the first of the `_SOLVERS` that succeeds."""
        import cvxpy as cp

        outcomes = []
        for solver, options in _SOLVERS:
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    self._problem.solve(solver=solver, **options)
            except (cp.SolverError, ValueError, ArithmeticError) as error:
                outcomes.append(f"{solver}: {error}")
                continue
            if self._problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return
            outcomes.append(f"{solver}: {self._problem.status}")
        raise SolverFailure(f"no SDP solver succeeded ({'; '.join(outcomes)})")


def majorize(
    relaxation: Relaxation, start: np.ndarray, iterations: int, epsilon: float
) -> tuple[list[np.ndarray], list[float]]:
    """Run Algorithm 2 from (P2, size) unit pilots; return the last V_p and each objective."""
    covariances = [np.outer(pilot, pilot.conj()) for pilot in start]
    history = [float(np.linalg.eigvalsh(relaxation.information(covariances))[0])]
    for _ in range(iterations):
        trial, information = relaxation.solve([_tangent(each, epsilon) for each in covariances])
        level = float(np.linalg.eigvalsh(information)[0])
        if level < history[-1]:  # the last iterate was feasible, so this is the solver's tolerance
            break
        covariances = trial
        history.append(level)
        if level - history[-2] <= _SETTLED_SHARE * level:
            break
    return covariances, history


def _tangent(covariance: np.ndarray, epsilon: float) -> np.ndarray:
    """Return W such that `tr(W V) <= 1` is the rank surrogate's constraint, linearised here."""
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, 0)
    slack = np.log1p(1 / epsilon) - np.sum(np.log1p(values / epsilon))
    limit = slack + np.sum(values / (values + epsilon))
    return (vectors / (values + epsilon)) @ vectors.conj().T / limit


def dominant_pilots(covariance: np.ndarray, count: int) -> np.ndarray:
    """Return (count, size) pilots of equal power that share out the largest eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    strongest = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :count]
    mixing = np.exp(2j * np.pi * np.outer(np.arange(count), np.arange(strongest.shape[1])) / count)
    return mixing @ strongest.T


def _lifted(hermitian: np.ndarray) -> np.ndarray:
    """Return the real C with `tr(C X) = tr(hermitian V)`, over the last two axes."""
    return np.block([[hermitian.real, -hermitian.imag], [hermitian.imag, hermitian.real]])
