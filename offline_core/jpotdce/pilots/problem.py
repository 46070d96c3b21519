"""The paper's pilot design problem: maximise the smallest eigenvalue of J_eff."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth

from jpotdce.checks import positive_number, whole_number
from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene
from jpotdce.pilots.direct import ascend
from jpotdce.pilots.fisher import equivalent_fisher_matrix, fisher_matrix
from jpotdce.pilots.sdp import Relaxation, SolverFailure, dominant_pilots, majorize
from jpotdce.pilots.search import chirps

# A solve's time grows with about the fourth power of the number of targets.
_MAX_TARGETS = 24
# Targets this close count as one: no pilot could raise the information that tells them apart.
_COINCIDENT_CELLS = 0.05
# A target under this share of the strongest amplitude cannot be measured, whatever is sent.
_WEAKEST_SHARE = 1e-6
# Nor can an angle beyond this, since the response has no slope at endfire.
_WIDEST_DEG = 89
# A direction with under this share of the largest singular value is left out of the span.
_SPAN_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class PilotDesign:
    """A solver's answer. Objectives are the smallest eigenvalue of J_eff, per square degree.

    Attributes:
        pilots: (count, M), each row of power one.
        objective: what those pilots reach.
        bound: from SDR, the relaxation's optimum, which no pilots can exceed; else None.
        history: from MM, the objective at its start and after each iteration; else empty.
    """

    pilots: np.ndarray
    objective: float
    bound: float | None = None
    history: tuple[float, ...] = ()


class PilotProblem:
    """Choose Stage 2's pilots for a scene, true or estimated. The arguments are `fisher_matrix`'s.

    Power outside the span of the targets' responses and slopes is wasted, so all solvers work in
    that span. Coincident targets count as one, and only the 24 strongest count. With no targets,
    the answer is a chirp. If the SDP solvers fail, `direct` answers, with a warning.
    """

    def __init__(
        self,
        scene: Scene,
        pilots: ArrayLike,
        uplink_pilots: ArrayLike | None = None,
        echo_noise_power: float = 1.0,
        uplink_noise_power: float = 1.0,
    ) -> None:
        scene = _distinct_targets(scene)
        fisher = fisher_matrix(scene, pilots, uplink_pilots, echo_noise_power, uplink_noise_power)
        self._antennas, self._targets = scene.array.antennas, scene.targets_deg.size
        if not self._targets:
            return
        responses = scene.array.response(scene.targets_deg)
        slopes = scene.array.response_slope(scene.targets_deg)
        self._basis = orth(np.hstack([responses, slopes / np.abs(slopes).max()]), _SPAN_TOLERANCE)
        responses, slopes = (self._basis.conj().T @ responses).T, (self._basis.conj().T @ slopes).T
        turning = slopes[:, :, None] * responses.conj()[:, None, :]
        weights = scene.target_gains * np.sqrt(2 / echo_noise_power)
        # A pilot w adds Re((D_k w)^H D_l w) to entry (k, l) of the Fisher matrix.
        derivatives = weights[:, None, None] * (turning + turning.conj().swapaxes(1, 2))
        known = equivalent_fisher_matrix(fisher)
        # Solvers want numbers near one: the unit is what the weakest target could gain alone.
        self._unit = float(np.min(np.linalg.norm(derivatives, axis=(1, 2)) ** 2)) / self._targets
        self._derivatives = np.ascontiguousarray(derivatives / np.sqrt(self._unit))
        self._known = (known + known.T) / (2 * self._unit)
        self._beams = responses / np.sqrt(np.abs(weights))[:, None]

    def objective(self, pilots: ArrayLike) -> float:
        """Return the smallest eigenvalue of J_eff with these (P2, M) pilots added."""
        if not self._targets:
            return 0.0
        turned = self._derivatives @ (self._basis.conj().T @ np.asarray(pilots).T)
        added = np.einsum("kip,lip->kl", turned.conj(), turned).real
        return float(np.linalg.eigvalsh(self._known + added)[0] * self._unit)

    def sdr(self, count: int = 1) -> PilotDesign:
        """Drop the rank constraint, and keep the solution's dominant eigenvectors."""
        if not self._solvable(count):
            return self.direct(count)
        try:
            relaxation = Relaxation(self._known, self._derivatives, 1, power=count)
            (total,), _ = relaxation.solve()
        except SolverFailure as failure:
            return self._instead(failure, count)
        bound = relaxation.bound() * self._unit
        return replace(self._design(dominant_pilots(total, count)), bound=bound)

    def mm(self, count: int = 1, iterations: int = 10, epsilon: float = 2.0) -> PilotDesign:
        """Algorithm 2: majorization-minimization on the log-det surrogate of the rank.

        A small `epsilon` makes the surrogate tight, but the steps so short that MM stalls.
        """
        whole_number("iterations", iterations, 1)
        positive_number("epsilon", epsilon)
        if not self._solvable(count):
            return self.direct(count)
        try:
            relaxation = Relaxation(self._known, self._derivatives, count, power=1)
            covariances, history = majorize(relaxation, self._start(count), iterations, epsilon)
        except SolverFailure as failure:
            return self._instead(failure, count)
        design = self._design(np.vstack([dominant_pilots(each, 1) for each in covariances]))
        return replace(design, history=tuple(value * self._unit for value in history))

    def direct(self, count: int = 1) -> PilotDesign:
        """Climb the same objective over the pilots themselves, with no SDP."""
        if not self._solvable(count):
            return PilotDesign(chirps(count, self._antennas).conj(), 0.0)
        return self._design(ascend(self._known, self._derivatives, self._start(count)))

    def _solvable(self, count: int) -> bool:
        return bool(whole_number("count", count, 1) and self._targets)

    def _start(self, count: int) -> np.ndarray:
        """Beams toward all targets, more for the weak, at phases that differ between pilots."""
        phases = np.random.default_rng(0).random((count, self._targets))
        beams = np.exp(2j * np.pi * phases) @ self._beams
        return np.ascontiguousarray(beams / np.linalg.norm(beams, axis=1, keepdims=True))

    def _design(self, weights: np.ndarray) -> PilotDesign:
        """Return the design whose pilots have these coordinates in the targets' span."""
        pilots = weights @ self._basis.T
        pilots /= np.linalg.norm(pilots, axis=1, keepdims=True)
        return PilotDesign(pilots, self.objective(pilots))

    def _instead(self, failure: SolverFailure, count: int) -> PilotDesign:
        """Warn that the SDP solvers failed, and answer with `direct`."""
        warnings.warn(f"{failure}; using the direct solver instead", RuntimeWarning, stacklevel=3)
        return self.direct(count)


def problem_from(
    array: LinearArray, observation: Observation, estimate: Estimate, repeats: int = 1
) -> PilotProblem:
    """Pose the problem for Stage 1's estimate, as if it were the truth.

    Each pilot is to be sent `repeats` times. A wideband frame's targets count as if in one bin.
    """
    targets, paths, symbols = estimate.targets, estimate.paths, observation.uplink_pilots
    scene = Scene(
        array,
        np.array([target.angle_deg for target in targets]),
        np.array([target.gain for target in targets]),
        np.array([path.angle_deg for path in paths]),
        np.array([path.gain for path in paths]),
        np.array([path.user for path in paths]),
        1 if symbols is None or symbols.ndim == 1 else symbols.shape[1],
    )
    sent = np.zeros((1, array.antennas)) if observation.pilots is None else observation.pilots
    echo_noise, uplink_noise = estimate.echo_noise_power or 1.0, estimate.uplink_noise_power or 1.0
    return PilotProblem(scene, sent / np.sqrt(repeats), symbols, echo_noise / repeats, uplink_noise)


def _distinct_targets(scene: Scene) -> Scene:
    """Leave out what would hold the objective at zero whatever the pilots."""
    cells, strengths = scene.array.to_cells(scene.targets_deg), np.abs(scene.target_gains)
    kept: list[int] = []
    for k in np.argsort(-strengths):
        measurable = (
            strengths[k] > _WEAKEST_SHARE * strengths.max()
            and abs(scene.targets_deg[k]) < _WIDEST_DEG
        )
        if measurable and np.all(np.abs(cells[kept] - cells[k]) > _COINCIDENT_CELLS):
            kept.append(k)
    kept = sorted(kept[:_MAX_TARGETS])
    return replace(
        scene, targets_deg=scene.targets_deg[kept], target_gains=scene.target_gains[kept]
    )
