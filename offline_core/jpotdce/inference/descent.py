"""The Levenberg-Marquardt method, for every nonlinear least-squares fit that runs in NumPy.

D. W. Marquardt, "An algorithm for least-squares estimation of nonlinear parameters", J. SIAM 11(2),
1963. A fit may have its linear parameters projected out, as in variable projection.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

# Of the diagonal, after the first step that fails.
_FIRST_DAMPING = 0.3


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


Fit = TypeVar("Fit", bound=Linearised)


def levenberg_marquardt(
    fit: Fit,
    moved: Callable[[Fit, np.ndarray], Fit],
    tolerance: float,
    most_steps: int,
) -> Fit:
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
            gained, fit, damping = fit.cost - trial.cost, trial, damping / 4
            if gained < tolerance:
                break
        else:
            damping = max(10 * damping, _FIRST_DAMPING)
    return fit
