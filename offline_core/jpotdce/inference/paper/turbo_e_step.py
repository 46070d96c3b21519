"""The paper's E step: modules A and B trade extrinsic messages about all M grid points."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_banded

from jpotdce.compiled.jit import compiled
from jpotdce.inference.lmmse import extrinsic
from jpotdce.inference.paper.columns import squared
from jpotdce.inference.priors import Priors
from jpotdce.inference.support import MAX_LOG_RATIO, Support, gaussian_log_ratio, infer_support
from jpotdce.powers import inner_product

LMMSE_FORMS = ("exact", "five-diagonal", "oamp")

# A message is at most this many times as wide as an active gain's prior.
_WIDEST_RATIO = 10.0
# The new message's share in what module A is sent. Undamped, the turbo iteration can oscillate.
_DAMPING = 0.7
# Keeps the precision positive definite where two points coincide and rounding spoils F^H F.
_ROUNDING_SHARE = 1e-12
# Conjugate gradients stop when the error would cost less log-likelihood than this...
_MENDED_NATS = 0.1
# ...or after so many steps, which keeps the cost at O(M^2).
_MAX_MENDING_STEPS = 30


class Gaussians(NamedTuple):
    """Independent beliefs about the gains, (C, N) each."""

    mean: np.ndarray
    variance: np.ndarray


class GridBeliefs(NamedTuple):
    """The E step's result: the posterior of the gains and of the support."""

    gains: Gaussians  # module B's posterior
    support: Support
    to_a: Gaussians  # module B's last message, from which the next E step goes on


def first_message(priors: Priors, points: int) -> Gaussians:
    """Return the prior's own mean and variance."""
    rate = priors.share * priors.chain[0] / priors.chain.sum()
    variance = np.outer(priors.power * rate, np.ones(points))
    return Gaussians(np.zeros(variance.shape, complex), variance)


def e_step(
    grams: np.ndarray, matched: np.ndarray, priors: Priors, to_a: Gaussians, form: str, rounds: int
) -> GridBeliefs:
    """Run `rounds` turbo iterations between modules A and B, starting from the message `to_a`.

    `grams` and `matched` are each channel's `F^H F / noise` and `F^H y / noise`.
    """
    module_a = {"exact": exact, "five-diagonal": five_diagonal, "oamp": _oamp}[form]
    for _ in range(rounds):
        from_a = Gaussians(*map(np.array, zip(*map(module_a, grams, matched, *to_a))))
        to_b = Gaussians(*_extrinsics(*from_a, *to_a))
        posterior, support = module_b(to_b, priors)
        from_b = posterior
        if form == "oamp":
            from_b = from_b._replace(variance=_evened(from_b.variance))
        to_a = _damped(to_a, from_b, to_b, priors.power[:, None])
    return GridBeliefs(posterior, support, to_a)


def module_b(message: Gaussians, priors: Priors) -> tuple[Gaussians, Support]:
    """Return the HMM-MMSE posterior of gains that are seen through the virtual AWGN channel."""
    support = _support(*message, priors)
    probability, power = support.probability, priors.power[:, None]
    shrinkage = power / (power + message.variance)
    if_active = shrinkage * message.mean
    variance = probability * (
        shrinkage * message.variance + (1 - probability) * abs(if_active) ** 2
    )
    least = 1e-12 * message.variance * shrinkage
    return Gaussians(probability * if_active, variance + least), support


def _damped(
    old: Gaussians, posterior: Gaussians, message: Gaussians, power: np.ndarray
) -> Gaussians:
    """Return module B's extrinsic message, its variance clipped where it would be negative."""
    widest = 1 / (1 / message.variance + 1 / (_WIDEST_RATIO * power))
    clipped = np.minimum(posterior.variance, widest)
    mean, variance = _extrinsics(posterior.mean, clipped, *message)
    return Gaussians(
        _DAMPING * mean + (1 - _DAMPING) * old.mean,
        _DAMPING * variance + (1 - _DAMPING) * old.variance,
    )


def exact(
    gram: np.ndarray, matched: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Module A in O(M^3): `V = (F^H F / noise + diag(1 / variance))^-1`, by Cholesky's factor."""
    precision = gram.copy(order="F")
    np.einsum("ii->i", precision)[:] += 1 / variance + _ROUNDING_SHARE * gram.diagonal().real.max()
    factor, _ = lapack.zpotrf(precision, lower=True, overwrite_a=True)
    root, _ = lapack.ztrtri(factor, lower=True, overwrite_c=True)  # V = root^H root
    step = (root @ (matched - gram @ mean)).conj() @ root
    return mean + step.conj(), squared(root).sum(axis=0)


def five_diagonal(
    gram: np.ndarray, matched: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Module A in O(M^2): `V = 2 B^-1 - B^-1 A B^-1`, for the precision A and its band B."""
    size = matched.size
    precision = gram + np.diag(1 / variance)
    bands = np.zeros((5, size), complex)
    for offset in range(-min(2, size - 1), min(2, size - 1) + 1):
        bands[2 - offset, max(offset, 0) : size + min(offset, 0)] = precision.diagonal(offset)
    inverse, product = np.hsplit(
        solve_banded((2, 2), bands, np.hstack([np.eye(size), precision])), 2
    )
    spread = (2 * inverse.diagonal() - np.einsum("ij,ji->i", product, inverse)).real
    # Expanded about the prior mean, so that the series' error scales with the residual alone.
    pull = matched - gram @ mean
    first = inverse @ pull
    # The series fails where grid points crowd. A true variance is no less than if all other gains
    # were known, and no more than a matched filter's, which takes them for noise.
    energy = gram.diagonal().real + 1e-150
    interference = np.abs(gram - np.diag(gram.diagonal())) ** 2 @ variance
    loosest = 1 / (1 / variance + energy / (1 + interference / energy))
    tightest = 1 / (1 / variance + energy)
    spread = np.where((tightest <= spread) & (spread <= loosest), spread, tightest)
    return mean + _mended(2 * first - product @ first, pull, precision), spread


def _oamp(
    gram: np.ndarray, matched: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Turbo-OAMP's module A, which takes `F^H F` for a multiple of the identity."""
    spread = _evened(1 / (gram.diagonal().real.mean() + 1 / variance))
    pull = matched - gram @ mean
    return mean + _mended(spread * pull, pull, gram + np.diag(1 / variance)), spread


def _mended(step: np.ndarray, pull: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Take an approximate solution of `precision @ step = pull` on by conjugate gradients.

    Both approximations diverge once grid points crowd. Where they hold, this changes nothing; and
    a bounded number of steps keeps module A at O(M^2).
    """
    scale, left = 1 / precision.diagonal().real, pull - precision @ step
    if inner_product(step, pull + left).real < 0:  # worse than no step at all
        step, left = np.zeros_like(step), pull
    direction, error = scale * left, inner_product(left, scale * left).real
    for _ in range(_MAX_MENDING_STEPS):
        if error < _MENDED_NATS:
            break
        image = precision @ direction
        length = error / inner_product(direction, image).real
        step, left, before = step + length * direction, left - length * image, error
        error = inner_product(left, scale * left).real
        direction = scale * left + error / before * direction
    return step


def _evened(variance: np.ndarray) -> np.ndarray:
    """Replace each channel's variances by their mean."""
    return np.zeros_like(variance) + variance.mean(axis=-1, keepdims=True)


@compiled
def _extrinsics(
    mean: np.ndarray, variance: np.ndarray, prior_mean: np.ndarray, prior_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Apply `extrinsic` to each entry."""
    new_mean, new_variance = np.empty_like(mean), np.empty_like(variance)
    for at in np.ndindex(mean.shape):
        new_mean[at], new_variance[at] = extrinsic(
            mean[at], variance[at], prior_mean[at], prior_variance[at]
        )
    return new_mean, new_variance


@compiled
def _support(mean: np.ndarray, variance: np.ndarray, priors: Priors) -> Support:
    """Return the support's posterior, given Gaussian messages on the gains."""
    ratios = np.empty(mean.shape)
    for c, n in np.ndindex(mean.shape):
        log_ratio = gaussian_log_ratio(abs(mean[c, n]) ** 2, variance[c, n], priors.power[c])
        ratios[c, n] = np.exp(min(log_ratio, MAX_LOG_RATIO))
    return infer_support(ratios, priors.share, priors.chain[0], priors.chain[1])
