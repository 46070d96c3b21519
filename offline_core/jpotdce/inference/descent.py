"""The Levenberg-Marquardt method, for every nonlinear least-squares fit that runs in NumPy.

D. W. Marquardt, "An algorithm for least-squares estimation of nonlinear parameters", J. SIAM 11(2),
1963. A fit may have its linear parameters projected out, as in variable projection.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

# The damping after the first step that fails, as a share of the diagonal.
_FIRST_DAMPING = 0.3
# A step that succeeds divides the damping by this...
_EASING = 4
# ...and one that fails multiplies it by this, so that it settles between.
_STIFFENING = 10


class Linearised(Protocol):
    """A fit at some parameters, with the Gauss-Newton model of its cost around them."""

    @property
    def cost(self) -> float: ...

    @property
    def gradient(self) -> np.ndarray:
        """(N,), of minus the cost."""

    @property
    def information(self) -> np.ndarray:
        """(N, N), the cost's Hessian without its second-order terms. It must be invertible."""


AnyFit = TypeVar("AnyFit", bound=Linearised)


def levenberg_marquardt(
    fit: AnyFit,
    moved: Callable[[AnyFit, np.ndarray], AnyFit],
    tolerance: float,
    most_steps: int,
) -> AnyFit:
    """Take steps `(J + damping diag J)^-1 g` until one would lower the cost by under `tolerance`.

    `moved(fit, step)` fits again at the parameters plus the step, which it may shorten.
    """
    damping = 0.0
    for _ in range(most_steps if fit.gradient.size else 0):
        damped = fit.information.copy()
        damped.flat[:: len(damped) + 1] *= 1 + damping
        _, step, indefinite = lapack.dposv(damped, fit.gradient)  # Cholesky's method is the quicker
        if indefinite:
            step = np.linalg.solve(damped, fit.gradient)
        if step @ fit.gradient / 2 < tolerance:
            break
        trial = moved(fit, step)
        if trial.cost < fit.cost:
            gained, fit, damping = fit.cost - trial.cost, trial, damping / _EASING
            if gained < tolerance:
                break
        else:
            damping = max(_STIFFENING * damping, _FIRST_DAMPING)
    return fit
