"""What the tracker remembers, as arrays with a row for each track, and the model behind it."""

from dataclasses import dataclass

import numpy as np

# A state is polar, so that a measurement is linear in it. SWEEP is the speed across the line of
# sight: in m/s in the plane, and otherwise in radians a second. ALIAS is what the true range rate
# has over the measured one, a whole number of periods.
ANGLE, RANGE, RATE, SWEEP, ALIAS = range(5)
VELOCITY = slice(RATE, ALIAS)
# The modes of the interacting multiple model (IMM) filter.
STILL, STEADY, MANOEUVRING = range(3)
# Nearer than this, an angle no longer says where something is.
NEAREST_M = 0.5

# (K, 5) and (K, 5, 5): each track's mean and covariance over its modes.
Moments = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Model:
    """How scatterers of one kind move, come and go.

    Attributes:
        planar: whether they are objects in the plane, with an extent. Else each coordinate drifts.
        acceleration: each mode's white acceleration, as a density in (unit of SWEEP)^2 / s.
        sweep_std: of a new track in each mode.
        death_rate, hiding_rate: how often a second one leaves for good, and is hidden for a while.
        hidden_s: how long that lasts, on average.
        birth_share: of the echoes that no track explains, the share that a later frame sees again.
    """

    planar: bool
    acceleration: tuple[float, float, float]
    sweep_std: tuple[float, float, float]
    death_rate: float
    hiding_rate: float
    hidden_s: float
    birth_share: float


IN_PLANE = Model(True, (0.0, 0.25, 4.0), (0.0, 1.5, 8.0), 0.05, 0.1, 0.6, 0.3)
IN_ANGLE = Model(False, (0.0, 1e-5, 3e-2), (0.0, 0.03, 0.3), 0.2, 0.05, 0.4, 0.3)


@dataclass(eq=False)
class Tracks:
    """K Bernoulli components. A part that changes an array replaces it, so copies stay as they are.

    Attributes:
        id: zero until it is confirmed.
        user: whose path it is, or `TARGET`.
        visible, hidden: the probabilities that it exists and can be seen, and that it cannot.
        modes: (K, 3), the modes' probabilities.
        means, covariances: (K, 3, 5) and (K, 3, 5, 5), the state in each mode.
        snr, power: its mean SNR under isotropic pilots and its mean |gain|^2, over all its parts.
        scatterers: its mean number of detections in a frame that sees it.
        spread: (K, 2), the variances of its scatterers along its length and in range rate.
        spread_weight: (K, 2), the Fisher information behind each.
        pace: the speed that it has shown itself capable of, which says what kind of thing it is.
        hits: in how many frames it was seen.
        born_s: when it was first seen.
        unseen_s, moving_s: for how long frames have now missed it, and how long it was seen moving.
    """

    id: np.ndarray
    user: np.ndarray
    visible: np.ndarray
    hidden: np.ndarray
    modes: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    snr: np.ndarray
    power: np.ndarray
    scatterers: np.ndarray
    spread: np.ndarray
    spread_weight: np.ndarray
    pace: np.ndarray
    hits: np.ndarray
    born_s: np.ndarray
    unseen_s: np.ndarray
    moving_s: np.ndarray

    def __len__(self) -> int:
        return len(self.id)

    @property
    def existence(self) -> np.ndarray:
        return self.visible + self.hidden

    def rows(self, chosen: np.ndarray) -> "Tracks":
        """Return the tracks at these indices."""
        if len(chosen) == len(self) and (chosen[1:] > chosen[:-1]).all():
            return self
        return Tracks(*[each.take(chosen, axis=0) for each in vars(self).values()])

    def joined(self, more: "Tracks") -> "Tracks":
        return Tracks(*map(np.concatenate, zip(vars(self).values(), vars(more).values())))

    def moments(self) -> Moments:
        weights = self.modes[:, None]
        mean = weights @ self.means
        within = (self.covariances + outer(self.means - mean)).reshape(-1, 3, 25)
        return mean[:, 0], (weights @ within).reshape(-1, 5, 5)


def outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """Return a view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def measured(states: np.ndarray, axes: int) -> np.ndarray:
    """Return H x along the last axis: the angle, the range, and the range rate less its alias."""
    seen = states[..., :axes].copy()
    if axes > RATE:
        seen[..., RATE] -= states[..., ALIAS]
    return seen


def inverted(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return their inverses and determinants."""
    if covariances.shape[-1] == 1:
        return 1 / covariances, covariances[..., 0, 0]
    return np.linalg.inv(covariances), np.abs(np.linalg.det(covariances)) + 1e-300
