"""Model order selection: the sources that explain a signal subspace.

There is one for each component, unless the component is diffuse: no plane wave at all. Sources
that are coherent share a component, so more are added for as long as the evidence grows.
"""

from dataclasses import replace

import numpy as np

from jpotdce.passive.arrivals import Arrivals
from jpotdce.passive.components import Components
from jpotdce.passive.evidence import POOR_FIT, Likelihood
from jpotdce.passive.fitting import SubspaceFit, alternating_projection, music, uncorrelated
from jpotdce.passive.geometry import Geometry

# The prior log odds that a component is diffuse: if noisy, alone, one of several, and at most. They
# rise with each decibel under the strongest, and faster among many, as multipath leaves them.
_NOISY, _ALONE, _AMONG_OTHERS, _MOST_DIFFUSE, _PER_DB = -4.5, -6.2, -11.5, 4.6, 0.45
# The log odds that a component at the threshold is noise. Past the margin, it surely is not.
_NOISE_LOG_ODDS, _CLEAR_MARGIN = 2.0, 6.0
# What a source must earn, in log evidence, if no eigenvalue speaks for it. Less would part closer
# coherent pairs, and would split more single sources on imperfect arrays.
_COHERENT_COST, _UNCOUNTED_COST, _FIRST_UNCOUNTED_COST = 4.5, 1.0, 3.0
# Many sources of one strength explain little until most of them are in.
_PATIENCE, _MOST_SOURCES, _MOST_PROJECTED = 3, 32, 8
# Sources that are together this much stronger than their sum only cancel each other.
_CANCELLING, _ONE_PLACE = 20.0, 0.97
_EVEN = 0.1  # levels are even if they vary by less than this share of the misfit
_RAISED_SINE, _IN_LINE_BEAMS = 0.3, 0.1


def arrivals_in(
    geometry: Geometry, components: Components, array_error: float, coherent: bool = True
) -> Arrivals:
    """`array_error` is the misfit to expect, as a share of the signal's power."""
    powers, kept = components.powers, np.ones(components.count, bool)
    clear = components.margins > _CLEAR_MARGIN
    coherent = coherent and bool(clear.any() or not components.noise.any())
    rise = _PER_DB * 10 * np.log10(powers.max(initial=0) / powers) * (kept.size - 1)
    while kept.any():
        model = Likelihood(geometry, components.only(kept), array_error)
        directions, lead = _most_probable(model, coherent)
        if not model.counted:
            return _polished(model, directions, np.full(len(directions), np.inf), lead)
        least = _NOISY if model.noisy else _AMONG_OTHERS if kept.sum() > 1 else _ALONE
        diffuse = np.minimum(least + rise, _MOST_DIFFUSE)
        against = np.logaddexp(diffuse, _NOISE_LOG_ODDS - 2 * components.margins)
        belief = model.evidence(directions)[1] - against[kept]
        if _cancelling(model, directions):
            belief[-1] = -np.inf
        if belief.min() > 0:
            # A source is no surer than the component that it shows in most.
            sure = belief[(np.abs(model.fit(directions).gains) ** 2 * model.powers).argmax(axis=1)]
            found = _polished(model, directions, sure, lead)
            return replace(found, diffuse=powers[clear & ~kept].sum() / powers.sum())
        doubted = np.flatnonzero(kept)[belief <= 0]
        kept[doubted[-max(doubted.size // 2, 1) :]] = False  # these may have spoilt the others
    return Arrivals(diffuse=float(clear.any()))


def _most_probable(model: Likelihood, coherent: bool) -> tuple[np.ndarray, float]:
    """Return the directions, and the lead of their log evidence over that of any fewer."""
    geometry, vectors, known = model.geometry, model.weighted(model.array_error), model.counted
    by_chance = model.powers.size + np.log(geometry.antennas) + 2  # what a source gains of noise

    def settled(fit: SubspaceFit) -> SubspaceFit:
        poor = fit.count > 1 and fit.cost > model.freedom(fit.count) + by_chance
        return alternating_projection(fit) if poor and known <= _MOST_PROJECTED else fit

    fit = settled(music(geometry, vectors, known))
    tried = [fit.directions]
    if known > 1 and model.misfit_left(fit.directions) > POOR_FIT * model.array_error:
        signal = model.vectors * np.sqrt(model.powers / model.powers.sum() / model.array_error)
        start = fit.directions[: 0 if _cancelling(model, fit.directions) else None]
        tried = [uncorrelated(SubspaceFit(geometry, signal, start))]
    scores = [model.evidence(tried[0])[0] + (0 if known else _FIRST_UNCOUNTED_COST)]
    while coherent and fit.count < _MOST_SOURCES and fit.cost > by_chance:
        if model.freedom(fit.count + 1) < (1 if fit.count else 0.5):
            break
        more, left = fit.extended(fit.residual), fit.cost / model.freedom(fit.count)
        in_vain = len(scores) - 1 - np.argmax(scores) >= _PATIENCE
        if fit.cost - more.cost < by_chance * (left if in_vain else left < 2):
            break
        fit = settled(more.refined())
        tried.append(_merged(model, fit.directions))
        cost = len(scores) * (_COHERENT_COST if known else _UNCOUNTED_COST)
        spurious = _cancelling(model, tried[-1]) or _stacked(geometry, fit.directions)
        scores.append(-np.inf if spurious else model.evidence(fit.directions)[0] - cost)
    best = int(np.argmax(scores))
    if best and known and _only_phases_are_off(model, tried[0], tried[best]):
        best = 0
    return tried[best], float(scores[best] - np.logaddexp.reduce(scores[:best], initial=-np.inf))


def _only_phases_are_off(model: Likelihood, plain: np.ndarray, coherent: np.ndarray) -> bool:
    """Coherent sources make the level vary along the array as much as the phase."""
    levels = np.sqrt(np.abs(model.vectors) ** 2 @ model.powers)
    even = levels.var() < _EVEN * levels.mean() ** 2 * model.misfit_left(plain)
    return even and model.misfit_left(coherent) > _EVEN * model.array_error


def _merged(model: Likelihood, directions: np.ndarray) -> np.ndarray:
    """Two sources in one place are how a fit describes one that is spread. Keep one of them."""
    overlap = np.triu(np.abs(model.fit(directions).gram), 1)
    return directions[(overlap < _ONE_PLACE).all(axis=1)]


def _cancelling(model: Likelihood, directions: np.ndarray) -> bool:
    return bool(model.source_powers(directions).sum() > _CANCELLING * model.powers.sum())


def _stacked(geometry: Geometry, directions: np.ndarray) -> bool:
    """Coupling in a ring changes each phase mode's gain, as waves above one another would."""
    if not geometry.is_ring or len(directions) < 2 or directions[:, 2].max() < _RAISED_SINE:
        return False
    return bool(np.linalg.svd(directions[:, :2])[1][1] < _IN_LINE_BEAMS * geometry.beamwidth)


def _polished(model: Likelihood, directions: np.ndarray, odds: np.ndarray, lead: float) -> Arrivals:
    if not (count := len(directions)):
        return Arrivals()
    # `lead` vouches for the last source that was added. Any before it must still be needed.
    added, last = count - model.counted, model.source_powers(directions).argmin()
    if added > 1:
        fewer = [model.evidence(np.delete(directions, k, axis=0))[0] for k in range(count)]
        needed = model.evidence(directions)[0] - np.array(fewer)
        odds, last = np.minimum(odds, needed), needed.argmin()
    odds[last] = min(odds[last], lead)
    # The search allowed for misfit that may not be there, and that blurs the angles.
    if (misfit := model.misfit_left(directions)) < POOR_FIT * model.array_error or added:
        fit = SubspaceFit(model.geometry, model.weighted(max(misfit, 1e-9)), directions).refined()
        met = added > 0 and len(_merged(model, fit.directions)) < count
        directions = directions if met or _cancelling(model, fit.directions) else fit.directions
    return Arrivals.at(model, directions, odds)
