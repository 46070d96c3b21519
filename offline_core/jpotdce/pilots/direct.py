"""The max-min problem solved over the pilots themselves: conjugate gradients on unit spheres.

The smallest eigenvalue has corners, so a power mean of all of them stands in for it, and is
sharpened by stages.
"""

import numpy as np

from jpotdce.compiled.jit import compiled, subroutine
from jpotdce.compiled.simd import add_scaled, inner

# The power mean's exponent in each stage. A high one is near the minimum, but hard to climb.
_SHARPNESS = (6.0, 24.0, 96.0)
# A fixed count, so that the time is known and the answer repeats.
_STEPS_PER_STAGE = 40
# The length of the first step, for pilots of norm one.
_FIRST_STEP = 0.3
# A longer step would leave the sphere too far for the gradient to hold.
_LONGEST_STEP = 0.5
# A step that succeeds lengthens the next by this factor. One that fails halves it.
_STEP_GROWTH = 1.3
# Bounds Polak and Ribiere's factor on the last direction.
_MOST_MOMENTUM = 2.0
# An eigenvalue with less weight in the mean is left out of the gradient, which saves time.
_NEGLIGIBLE_SHARE = 1e-4


@compiled
def ascend(known: np.ndarray, derivatives: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the (P2, size) unit pilots that maximise J_eff's least eigenvalue, from `start`.

    `known` and `derivatives` are as `PilotProblem` keeps them.
    """
    pilots, length = start.copy(), _FIRST_STEP
    for sharpness in _SHARPNESS:
        value, gradient = _soft_minimum(known, derivatives, pilots, sharpness)
        direction = gradient.copy()
        for _ in range(_STEPS_PER_STAGE):
            norm = np.sqrt(inner(direction.ravel(), direction.ravel()).real) + 1e-300
            trial = pilots + direction * (length / norm)
            for p in range(len(trial)):
                add_scaled(trial[p], 1 / np.sqrt(inner(trial[p], trial[p]).real) - 1, trial[p])
            new_value, new_gradient = _soft_minimum(known, derivatives, trial, sharpness)
            if new_value <= value:
                direction, length = gradient.copy(), length * 0.5
                continue
            old, new = gradient.ravel(), new_gradient.ravel()
            turn = (inner(new, new) - inner(new, old)).real / (inner(old, old).real + 1e-300)
            direction = new_gradient + direction * min(max(turn, 0.0), _MOST_MOMENTUM)
            pilots, value, gradient = trial, new_value, new_gradient
            length = min(length * _STEP_GROWTH, _LONGEST_STEP)
    return pilots


@subroutine
def _soft_minimum(
    known: np.ndarray, derivatives: np.ndarray, pilots: np.ndarray, sharpness: float
) -> tuple[float, np.ndarray]:
    """Return `-log(sum(eigenvalue^-sharpness)) / sharpness`, and its gradient along the spheres."""
    (targets, size, _), count = derivatives.shape, len(pilots)
    turned = np.zeros((targets, count, size), np.complex128)
    for k, p, i in np.ndindex(turned.shape):
        for j in range(size):
            turned[k, p, i] += derivatives[k, i, j] * pilots[p, j]
    flat, information = turned.reshape(targets, count * size), known.copy()
    for k, n in np.ndindex(information.shape):
        information[k, n] += inner(flat[k], flat[n]).real
    values, vectors = np.linalg.eigh(information)

    least, total = max(values[0], 1e-12), 0.0
    conjugate_gradient = np.zeros((count, size), np.complex128)
    pulled = np.zeros((targets, count * size), np.complex128)
    for e in range(targets):
        eigenvalue = max(values[e], least)
        share = (least / eigenvalue) ** sharpness
        total += share
        if share > _NEGLIGIBLE_SHARE:
            along = np.zeros(count * size, np.complex128)
            for k in range(targets):
                add_scaled(along, vectors[k, e] + 0j, flat[k])
            for k in range(targets):
                add_scaled(pulled[k], share / eigenvalue * vectors[k, e] + 0j, along)
    for k, p, i in np.ndindex(turned.shape):
        add_scaled(conjugate_gradient[p], pulled[k, p * size + i].conjugate(), derivatives[k, i])
    gradient = np.conjugate(conjugate_gradient)
    for p in range(count):
        add_scaled(gradient[p], -inner(pilots[p], gradient[p]), pilots[p])
    return np.log(least) - np.log(total) / sharpness, gradient
