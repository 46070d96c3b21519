"""Fisher information about the angles, per square degree, and the Cramer-Rao bounds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jpotdce.checks import InputError, finite_array, positive_number
from jpotdce.model.scene import Scene, orthogonal_uplink_pilots

# A target and a path whose angles differ only by rounding are one unknown.
_SAME_ANGLE_DEG = 1e-9
# An eigenvalue under this, of information with a diagonal of ones, is rounding error.
_SINGULAR = 1e-13
# A pseudo-inverse leaves out directions under this share of the strongest.
_LEAST_SINGULAR_SHARE = 1e-14


@dataclass(frozen=True, eq=False)
class FisherMatrix:
    """The paper's J: radar-only angles first, then the common ones, then the uplink-only ones.

    Attributes:
        matrix: (N, N) information per square degree.
        angles_deg: (N,) the angle of each row.
        target_rows: the row of each of the scene's targets.
        radar_only: how many angles only the radar sees; `common` and `uplink_only` likewise.
    """

    matrix: np.ndarray
    angles_deg: np.ndarray
    target_rows: np.ndarray
    radar_only: int
    common: int
    uplink_only: int


def fisher_matrix(
    scene: Scene,
    pilots: ArrayLike,
    uplink_pilots: ArrayLike | None = None,
    echo_noise_power: float = 1.0,
    uplink_noise_power: float = 1.0,
    known_gains: bool = True,
) -> FisherMatrix:
    """Return the information that (P, M) pilots and the uplink give about a scene's angles.

    The noise is white and circular, and the number of scatterers is known. A target and a path at
    the same angle are one unknown. `uplink_pilots` is as in `Observation`; None is one of power one
    for each user. The paper takes the gains as known. Without `known_gains` they are unknown
    constants, and their share of the information is taken out.
    """
    if scene.subcarriers_hz is not None:
        raise InputError(
            "the paper's bound is for narrowband scenes: use wideband_crb for this one"
        )
    pilots = finite_array("pilots", pilots)
    if pilots.ndim != 2 or pilots.shape[1] != scene.array.antennas:
        raise InputError(f"pilots must be (P, {scene.array.antennas}), not {pilots.shape}")
    if uplink_pilots is None:
        uplink_pilots = orthogonal_uplink_pilots(scene.users, scene.users)
    symbols = finite_array("uplink_pilots", uplink_pilots)
    energies = np.atleast_1d(np.sum(np.abs(symbols) ** 2, axis=0))
    if energies.shape != (scene.users,):
        raise InputError(f"uplink_pilots must have a column for each of {scene.users} users")

    angles, target_rows, path_rows = _unknowns(scene)
    matrix = np.zeros((angles.size, angles.size))
    echo_weight = 2 / positive_number("echo_noise_power", echo_noise_power)
    uplink_weight = 2 / positive_number("uplink_noise_power", uplink_noise_power)
    channels = [(target_rows, scene.targets_deg, scene.target_gains, pilots, echo_weight)]
    for user, energy in enumerate(energies):
        own = scene.path_users == user
        seen = path_rows[own], scene.paths_deg[own], scene.path_gains[own]
        channels.append((*seen, None, uplink_weight * energy))  # type: ignore[arg-type]
    for rows, seen_deg, gains, sent, weight in channels:
        information = _channel_information(scene, seen_deg, gains, sent, known_gains)
        np.add.at(matrix, np.ix_(rows, rows), weight * information)
    common = np.intersect1d(target_rows, path_rows).size
    targets = target_rows.size
    return FisherMatrix(
        matrix, angles, target_rows, targets - common, common, angles.size - targets
    )


def equivalent_fisher_matrix(fisher: FisherMatrix) -> np.ndarray:
    """Return the paper's J_eff, with rows in the order of the scene's targets."""
    matrix, targets = fisher.matrix, fisher.target_rows
    rest = np.arange(targets.size, len(matrix))
    across = matrix[np.ix_(targets, rest)]
    lost = across @ _pseudo_inverse(matrix[np.ix_(rest, rest)]) @ across.T
    return matrix[np.ix_(targets, targets)] - lost


def crb(fisher: FisherMatrix) -> np.ndarray:
    """Return the least covariance of unbiased estimates of the targets' angles, in square degrees.

    It is infinite throughout if some angles cannot be told apart at all.
    """
    information = equivalent_fisher_matrix(fisher)
    scale = np.sqrt(np.abs(information.diagonal()))
    if scale.size and (
        not scale.all() or np.linalg.eigvalsh(information / np.outer(scale, scale))[0] < _SINGULAR
    ):
        return np.full(information.shape, np.inf)
    return np.linalg.inv(information)


def _unknowns(scene: Scene) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct angles in the paper's order, and each target's and path's row."""
    targets, paths = scene.targets_deg, scene.paths_deg
    same = np.abs(paths[:, None] - targets) <= _SAME_ANGLE_DEG
    order = np.argsort(same.any(axis=0), kind="stable")
    target_rows, shared = np.argsort(order), same.any(axis=1)
    others, other_rows = np.unique(paths[~shared], return_inverse=True)
    path_rows = np.empty(paths.size, int)
    path_rows[~shared] = targets.size + other_rows
    path_rows[shared] = [target_rows[row.argmax()] for row in same[shared]]
    return np.r_[targets[order], others], target_rows, path_rows


def _channel_information(
    scene: Scene,
    angles_deg: np.ndarray,
    gains: np.ndarray,
    pilots: np.ndarray | None,
    known_gains: bool,
) -> np.ndarray:
    """Return `Re(D^H D)` for the slopes D of one channel's signal; with no pilots, a user's."""
    count = angles_deg.size
    receive = np.hstack([scene.array.response(angles_deg), scene.array.response_slope(angles_deg)])
    transmit = (
        np.r_[np.ones(count), np.zeros(count)][None] if pilots is None else pilots @ receive.conj()
    )
    (plain, once), (swapped, twice) = _blocks(receive, count)
    (neither, right), (left, both) = _blocks(transmit, count)
    curvature = both * plain + left * once + right * swapped + neither * twice
    if not known_gains:
        cross = right * plain + neither * once
        curvature = curvature - cross.conj().T @ _pseudo_inverse(neither * plain) @ cross
    return (gains.conj()[:, None] * curvature * gains).real


def _blocks(columns: np.ndarray, count: int) -> np.ndarray:
    """Return the Gram matrix of `count` responses and then their slopes, as 2 by 2 blocks."""
    return (columns.conj().T @ columns).reshape(2, count, 2, count).swapaxes(1, 2)


def _pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(matrix, _LEAST_SINGULAR_SHARE, hermitian=True) if matrix.size else matrix
