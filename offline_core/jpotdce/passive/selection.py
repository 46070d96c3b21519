"""Choosing the sources that explain some components.

There is one for each component, unless the component is stray: no plane wave at all. Sources that
are coherent share a component, so more are added for as long as the evidence grows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from jpotdce.passive.components import Components
from jpotdce.passive.evidence import Evidence, Model
from jpotdce.passive.fitting import Fit, best_addition, fit_at, one_for_each, refined, reseated
from jpotdce.passive.geometry import Geometry

# The prior odds that a component is stray. Under the array's error, most are the receivers' doing.
_STRAY_ODDS, _FAINT_STRAY_ODDS = 0.005, 100.0
# A misfit up to this many times the array's error raises no doubt of the calibration.
_TOLERATED = 2.0
# The log odds that a component at the threshold is noise. Past the margin, it surely is not.
_NOISE_LOG_ODDS, _CLEAR_MARGIN = 2.0, 6.0
# What a source must earn, in log evidence, if no eigenvalue speaks for it. Less would part closer
# coherent pairs, and would split more single sources on imperfect arrays.
_COHERENT_COST, _UNCOUNTED_COST = 2.0, 1.0
_FIRST_UNCOUNTED_COST = 3.0
# Many sources of one strength explain little until most of them are in.
_PATIENCE, _MOST_UNCOUNTED = 3, 32
# A residual within this factor of what noise and array error give is explained.
_EXPLAINED = 2.0
# Sources that are together this much stronger than their sum only cancel each other.
_CANCELLING, _ONE_PLACE = 20.0, 0.97
# Levels are even if they vary by less than this share of the misfit.
_EVEN = 0.1


@dataclass(frozen=True)
class Explanation:
    """Sources, in no order. Their places are a `Geometry`'s coordinates."""

    at: np.ndarray
    deviations: np.ndarray
    probabilities: np.ndarray
    powers: np.ndarray  # at one antenna
    components: int = 0  # how many they explain; zero if the samples were too few to count them
    misfit: float = 0.0  # as a share of the signal's power
    stray: float = 0.0  # the share of the signal's power in stray components

    @property
    def strongest(self) -> float:
        return float(self.powers.max(initial=0))

    def only(self, kept: np.ndarray) -> "Explanation":
        names = "at", "deviations", "probabilities", "powers"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})


def explain(
    geometry: Geometry,
    components: Components,
    array_error: float,
    coherent: bool = True,
    calibrated: bool = False,
) -> Explanation:
    """`array_error` is the misfit to expect, as a share of the signal's power."""
    powers, kept = components.powers, np.ones(components.count, bool)
    odds = np.where(powers < array_error * powers.max(initial=0), _FAINT_STRAY_ODDS, _STRAY_ODDS)
    against = np.logaddexp(np.log(odds), _NOISE_LOG_ODDS - 2 * components.margins)
    clear = components.margins > _CLEAR_MARGIN
    coherent = coherent and bool(clear.any() or not components.noise.any())
    while kept.any():
        model = Model(geometry, components.only(kept), array_error)
        at, evidence, lead = _most_probable(model, coherent)
        if not model.noise_is_known:
            return _described(model, at, np.full(at.size, np.inf), 0.0, lead)
        belief = evidence.of_components - against[kept]
        if not calibrated:  # the worse the fit, the likelier that the phases are arbitrary
            belief -= np.log(max(evidence.misfit / (_TOLERATED * array_error), 1))
        if _cancelling(model, at):
            belief[-1] = -np.inf
        if belief.min() > 0:
            # A source is no surer than the component that it shows in most.
            shown = np.abs(model.fit(at).gains) ** 2 * model.powers
            sure = belief[shown.argmax(axis=1)]
            return _described(model, at, sure, powers[clear & ~kept].sum() / powers.sum(), lead)
        doubted = np.flatnonzero(kept)[belief <= 0]
        kept[doubted[-max(doubted.size // 2, 1) :]] = False  # these may have spoilt the others
    nothing = np.zeros(0)
    return Explanation(nothing, nothing, nothing, nothing, stray=float(clear.any()))


def _most_probable(model: Model, coherent: bool) -> tuple[np.ndarray, Evidence, float]:
    """Return the sources, their evidence, and its lead in log odds over any fewer of them."""
    geometry, vectors = model.geometry, model.weighted(model.array_error)
    known, count = model.noise_is_known, model.powers.size
    fit = one_for_each(geometry, vectors) if known else fit_at(geometry, vectors, np.zeros(0))
    by_chance = count + np.log(geometry.antennas) + 2  # what a source gains from noise alone

    def settled(fit: Fit) -> Fit:
        poor = fit.cost > model.freedom(fit.at.size) + by_chance
        return reseated(geometry, vectors, fit) if poor and fit.at.size > 1 else fit

    fit = settled(fit)
    tried = [(fit.at, model.evidence(fit.at))]
    scores = [tried[0][1].total + (0 if known else _FIRST_UNCOUNTED_COST)]
    while coherent and _has_room(model, fit.at.size) and fit.cost > by_chance:
        place, gain = best_addition(geometry, fit, fit.residual)
        left = fit.cost / model.freedom(fit.at.size)
        in_vain = len(scores) - 1 - np.argmax(scores) >= _PATIENCE
        if (gain < by_chance and left < _EXPLAINED) or (in_vain and gain < by_chance * left):
            break
        fit = settled(refined(geometry, vectors, np.append(fit.at, place)))
        tried.append((_merged(model, fit.at), model.evidence(fit.at)))
        cost = len(scores) * (_COHERENT_COST if known else _UNCOUNTED_COST)
        scores.append(-np.inf if _cancelling(model, tried[-1][0]) else tried[-1][1].total - cost)
    best = int(np.argmax(scores))
    if best and known and _only_phases_are_off(model, tried[0][0], tried[best][0]):
        best = 0
    lead = scores[best] - np.logaddexp.reduce(scores[:best], initial=-np.inf)
    return *tried[best], float(lead)


def _only_phases_are_off(model: Model, plain: np.ndarray, coherent: np.ndarray) -> bool:
    """Coherent sources make the level vary along the array as much as the phase."""
    levels = np.sqrt(np.abs(model.vectors) ** 2 @ model.powers)
    even = levels.var() < _EVEN * levels.mean() ** 2 * model.misfit_left(plain)
    return even and model.misfit_left(coherent) > _EVEN * model.array_error


def _has_room(model: Model, sources: int) -> bool:
    return sources < _MOST_UNCOUNTED and model.freedom(sources + 1) >= (1 if sources else 0.5)


def _powers(model: Model, at: np.ndarray) -> np.ndarray:
    return np.abs(model.fit(at).gains) ** 2 @ model.powers


def _merged(model: Model, at: np.ndarray) -> np.ndarray:
    """Two sources in one place are how a fit describes one that is spread. Keep one of them."""
    while at.size > 1:
        responses = model.fit(at).responses
        overlap = np.abs(responses.conj().T @ responses) - np.eye(at.size)
        if overlap.max() < _ONE_PLACE:
            break
        at = np.delete(at, overlap.max(axis=0).argmax())
    return at


def _cancelling(model: Model, at: np.ndarray) -> bool:
    return bool(_powers(model, at).sum() > _CANCELLING * model.powers.sum())


def _described(
    model: Model, at: np.ndarray, log_odds: np.ndarray, stray: float, lead: float
) -> Explanation:
    geometry = model.geometry
    if not at.size:
        return Explanation(at, at, at, at)
    # `lead` vouches for the last source that was added. Any before it must still be needed.
    added = at.size - model.powers.size * model.noise_is_known
    if added == 1:
        weakest = _powers(model, at).argmin()
        log_odds[weakest] = min(log_odds[weakest], lead)
    elif added > 1:
        whole = model.evidence(at).total
        needed = np.array([whole - model.evidence(np.delete(at, k)).total for k in range(at.size)])
        log_odds = np.minimum(log_odds, needed)
        log_odds[needed.argmin()] = min(log_odds[needed.argmin()], lead)
    # The search allowed for misfit that may not be there, and that blurs the angles.
    polished = refined(geometry, model.weighted(max(model.misfit_left(at), 1e-9)), at).at
    met = added > 0 and _merged(model, polished).size < at.size
    at = at if met or _cancelling(model, polished) else polished
    misfit = model.misfit_left(at)
    deviations = model.deviations(at, max(misfit, model.array_error))
    powers = _powers(model, at) / geometry.antennas
    if not model.noise_is_known:  # then nothing was counted, and the misfit is mostly noise
        return Explanation(at, deviations, expit(log_odds), powers)
    return Explanation(at, deviations, expit(log_odds), powers, model.powers.size, misfit, stray)
