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
from jpotdce.powers import to_db

# The prior log odds that the strongest component is diffuse: if it is noisy...
_NOISY_LOG_ODDS = -4.5
# ...if it is clear and alone...
_ALONE_LOG_ODDS = -6.2
# ...and if it is one of several.
_AMONG_OTHERS_LOG_ODDS = -11.5
# A weaker component's are higher, as multipath leaves them, up to these.
_MOST_DIFFUSE_LOG_ODDS = 4.6
# They rise by this much for each decibel under the strongest, and for each other component.
_LOG_ODDS_PER_DB = 0.45
# The log odds that a component at the eigenvalue test's threshold is noise.
_NOISE_LOG_ODDS = 2.0
# So many Tracy-Widom units past it, it surely is not.
_CLEAR_MARGIN = 6.0
# The evidence that a source must earn if no eigenvalue speaks for it. Less would resolve closer
# coherent pairs, and would split more single sources on imperfect arrays.
_COHERENT_COST_NATS = 4.5
# The same where the snapshots are too few for the eigenvalues to count sources.
_UNCOUNTED_COST_NATS = 1.0
# The first source must then earn this much more, so that noise alone gives none.
_FIRST_UNCOUNTED_COST_NATS = 3.0
# So many more are tried after the best, since many of one strength explain little until most are
# in.
_PATIENCE = 3
# Bounds the time of adding coherent sources.
_MOST_SOURCES = 32
# Alternating projection is too slow for more sources than this.
_MOST_PROJECTED = 8
# Sources that are together this much stronger than their sum only cancel each other.
_CANCELLING_RATIO = 20.0
# Two whose steering vectors are this alike are in one place.
_ONE_PLACE_CORRELATION = 0.97
_EVEN_SHARE = 0.1  # levels are even if they vary by less than this share of the misfit
# Sources on a ring are stacked if one has an elevation with this sine or more...
_RAISED_SINE = 0.3
# ...and all lie this near to one vertical plane.
_IN_LINE_BEAMS = 0.1


def arrivals_in(
    geometry: Geometry, components: Components, array_error: float, coherent: bool = True
) -> Arrivals:
    """Return the sources that explain some components, leaving out those that are diffuse.

    `array_error` is the misfit to expect, as a share of the signal's power. Unless `coherent`,
    there is one source to a component.
    """
    powers, kept = components.powers, np.ones(components.count, bool)
    clear = components.margins > _CLEAR_MARGIN
    coherent = coherent and bool(clear.any() or not components.noise.any())
    rise = _LOG_ODDS_PER_DB * to_db(powers.max(initial=0) / powers) * (kept.size - 1)
    while kept.any():
        model = Likelihood(geometry, components.only(kept), array_error)
        directions, lead = _most_probable(model, coherent)
        if not model.counted:
            return _polished(model, directions, np.full(len(directions), np.inf), lead)
        least = (
            _NOISY_LOG_ODDS
            if model.noisy
            else _AMONG_OTHERS_LOG_ODDS
            if kept.sum() > 1
            else _ALONE_LOG_ODDS
        )
        diffuse = np.minimum(least + rise, _MOST_DIFFUSE_LOG_ODDS)
        against = np.logaddexp(diffuse, _NOISE_LOG_ODDS - 2 * components.margins)
        belief = model.evidence(directions)[1] - against[kept]
        if _cancelling(model, directions):
            belief[-1] = -np.inf
        if belief.min() > 0:
            # A source is no surer than the component that it shows in most.
            sure = belief[(np.abs(model.fit(directions).gains) ** 2 * model.powers).argmax(axis=1)]
            found = _polished(model, directions, sure, lead)
            return replace(found, diffuse=powers[clear & ~kept].sum() / powers.sum())
        rejected = np.flatnonzero(kept)[belief <= 0]
        kept[rejected[-max(rejected.size // 2, 1) :]] = False  # these may have spoilt the others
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
    scores = [model.evidence(tried[0])[0] + (0 if known else _FIRST_UNCOUNTED_COST_NATS)]
    while coherent and fit.count < _MOST_SOURCES and fit.cost > by_chance:
        if model.freedom(fit.count + 1) < (1 if fit.count else 0.5):
            break
        more, left = fit.extended(fit.residual), fit.cost / model.freedom(fit.count)
        in_vain = len(scores) - 1 - np.argmax(scores) >= _PATIENCE
        if fit.cost - more.cost < by_chance * (left if in_vain else left < 2):
            break
        fit = settled(more.refined())
        tried.append(_merged(model, fit.directions))
        cost = len(scores) * (_COHERENT_COST_NATS if known else _UNCOUNTED_COST_NATS)
        spurious = _cancelling(model, tried[-1]) or _stacked(geometry, fit.directions)
        scores.append(-np.inf if spurious else model.evidence(fit.directions)[0] - cost)
    best = int(np.argmax(scores))
    if best and known and _only_phases_are_off(model, tried[0], tried[best]):
        best = 0
    return tried[best], float(scores[best] - np.logaddexp.reduce(scores[:best], initial=-np.inf))


def _only_phases_are_off(model: Likelihood, plain: np.ndarray, coherent: np.ndarray) -> bool:
    """Return whether the extra `coherent` sources only stand for errors of phase.

    Real ones make the level vary along the array as much as the phase.
    """
    levels = np.sqrt(np.abs(model.vectors) ** 2 @ model.powers)
    even = levels.var() < _EVEN_SHARE * levels.mean() ** 2 * model.misfit_left(plain)
    return even and model.misfit_left(coherent) > _EVEN_SHARE * model.array_error


def _merged(model: Likelihood, directions: np.ndarray) -> np.ndarray:
    """Keep one of any two sources in one place, which is how a fit describes a spread one."""
    overlap = np.triu(np.abs(model.fit(directions).gram), 1)
    return directions[(overlap < _ONE_PLACE_CORRELATION).all(axis=1)]


def _cancelling(model: Likelihood, directions: np.ndarray) -> bool:
    """Return whether the sources fit only by being strong and cancelling one another."""
    return bool(model.source_powers(directions).sum() > _CANCELLING_RATIO * model.powers.sum())


def _stacked(geometry: Geometry, directions: np.ndarray) -> bool:
    """Return whether a ring's sources lie above one another, and so may be its coupling.

    Coupling in a ring changes each phase mode's gain, as such waves would.
    """
    if not geometry.is_ring or len(directions) < 2 or directions[:, 2].max() < _RAISED_SINE:
        return False
    return bool(np.linalg.svd(directions[:, :2])[1][1] < _IN_LINE_BEAMS * geometry.beamwidth)


def _polished(model: Likelihood, directions: np.ndarray, odds: np.ndarray, lead: float) -> Arrivals:
    """Refine the chosen directions against the misfit that they leave, and give each its odds."""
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
