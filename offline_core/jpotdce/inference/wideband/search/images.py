"""Peaks that are true points in the samples, and still no targets: images, sidebands and ghosts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.axis import phasors
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.powers import power

# An image or a sideband has at most this share of its source's power.
_SHARE_OF_SOURCE = 0.1
# Sidebands come in pairs, of which one has at most this many times the other's power.
_RATIO_TO_PARTNER = 4.0
# So many of the strongest echoes are tried as sources of sidebands.
_MOST_SOURCES = 3
# A satellite, which an error of the receivers adds to an echo, has at most this share of it...
_SATELLITE_SHARE = 0.5
# ...and agrees with it this closely on two axes.
_ON_LINE_CELLS = 0.3
# The orders (n, m) of the products `n a + m b` of the two strongest. Clipping gives high harmonics
# of the strongest alone.
_PRODUCTS = np.array(
    [(n, m) for m in range(-2, 3) for n in range(-15, 16) if abs(n) <= (5 if m else 15)]
)
_PRODUCTS = _PRODUCTS[(np.abs(_PRODUCTS).sum(axis=1) > 1) | (_PRODUCTS.sum(axis=1) < 0)]
# Two places agree if they lie within this many cells...
_SAME_CELLS = 0.05
# ...plus so many standard deviations.
_SIGMAS = 3.0
# Agreement counts only if chance would give it less often than this.
_COINCIDENCE_PROBABILITY = 0.004
# The chance that a real scatterer shares an angle, a delay or a rate with another.
_SHARED_PROBABILITY = 0.25
# A ghost must explain this many noise powers more than a moving target would.
_GHOST_MARGIN_SNR = 4.0
# With fewer changing pilots, a ghost would fit anything.
_FEWEST_PILOTS = 4
# A ghost leaves the array at least this far from the angle at which it comes back.
_LEAST_DETOUR_CELLS = 0.75
# It explains this share of the energy that comes from its place.
_GHOST_SHARE = 0.8
# The angle at which it left is sought on a grid this fine.
_GHOST_POINTS_PER_CELL = 12
# Scatterers this close in angle and delay may together stand for one ghost.
_TOGETHER_CELLS = 0.2
# In square cells: wide enough for a place to agree with any angle.
_ANY_ANGLE_VARIANCES = np.array([1e6, 0, 0])


class _Suspects(NamedTuple):
    """N places at which an artefact may lie."""

    places: np.ndarray  # (N, 3)
    variances: np.ndarray  # (N, 3)
    centre: np.ndarray  # (3,): the echo or the origin that they lie about
    allowed: np.ndarray  # (K, N): whether each scatterer is weak enough to be each


def images(fit: Fit, snr: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return which scatterers lie where a stronger echo's distortion would put a peak.

    `variances` are the (K, 3) errors of their places. Agreement by chance does not count.
    """
    cube, places = fit.cube, fit.scatterers.places[:, :3]
    false, slack = np.zeros(snr.size, bool), _SAME_CELLS + _SIGMAS * np.sqrt(variances)
    kinds = list(_suspects(fit, snr, variances))
    # Few agree with any suspect in delay, and fewer on every axis. That is quick to see.
    suspected = np.concatenate([each.places for each in kinds])
    margins = _SIGMAS * np.sqrt(np.concatenate([each.variances for each in kinds]))
    gaps = np.abs(cube.band.wrapped(places[:, DELAY, None] - suspected[:, DELAY]))
    allowed = np.concatenate([each.allowed for each in kinds], axis=1)
    rows, columns = np.nonzero(allowed & (gaps < slack[:, DELAY, None] + margins[:, DELAY]))
    gaps = np.abs(cube.apart(places[rows] - suspected[columns], np.zeros((1, 3)))[:, :, 0].T)
    near = np.all(gaps < slack[rows] + margins[columns], axis=1)
    kind_of = np.repeat(range(len(kinds)), [len(each.places) for each in kinds])[columns]
    for kind in set(kind_of[near].tolist()):
        own = rows[near & (kind_of == kind)]
        false[own] |= _coincide(cube, places[own], variances[own], kinds[kind], own)
    return false


def _suspects(fit: Fit, snr: np.ndarray, variances: np.ndarray) -> Iterator[_Suspects]:
    """Yield the places at which each kind of distortion would put a peak."""
    places, order, origin = fit.scatterers.places[:, :3], np.argsort(-snr), np.zeros(3)
    others, ratios = ~np.eye(snr.size, dtype=bool), snr[:, None] / snr
    under = ratios < _SHARE_OF_SOURCE
    # Real-valued samples give each echo an equal image about zero. The nearer is then the echo.
    nearer = places[:, DELAY] < places[:, DELAY, None]
    yield _Suspects(-places, variances, origin, others & (ratios < np.where(nearer, 2, 0.5)))
    # Each chain has an I/Q imbalance of its own, so that image may come from any angle.
    yield _Suspects(-places, variances + _ANY_ANGLE_VARIANCES, origin, under & ~fit.still)
    # Whatever lies on a line through a stronger echo may be a part of that one.
    on_line = np.sum(np.abs(fit.cube.apart(places, places)) < _ON_LINE_CELLS, axis=0) >= 2
    order = order[~np.any(on_line & (ratios < 1), axis=1)[order]]
    # Ripple, vibration or a spur gives sidebands in pairs.
    for k in order[:_MOST_SOURCES]:
        partners = others & others[k] & under[:, k, None] & (ratios < _RATIO_TO_PARTNER)
        yield _Suspects(2 * places[k] - places, variances, places[k], partners)
    if order.size < 2:
        return
    # Clipping gives harmonics and intermodulation.
    two = order[:2]
    sources = under[:, two][:, (_PRODUCTS[:, 1] != 0) * 1]
    yield _Suspects(_PRODUCTS @ places[two], _PRODUCTS**2 @ variances[two], origin, sources)
    # An error of the receivers gives every echo the same satellites.
    for k, other in (two, two[::-1]):
        satellites = on_line & (ratios < _SATELLITE_SHARE)
        weak = satellites[:, k, None] & satellites[:, other]
        spread = variances + variances[k] + variances[other]
        yield _Suspects(places + places[k] - places[other], spread, places[k], weak)


def _coincide(
    cube: Cube, places: np.ndarray, variances: np.ndarray, suspects: _Suspects, rows: np.ndarray
) -> np.ndarray:
    """Return which places agree with a suspect, where chance would seldom make them agree.

    Agreement along an axis on which a place also agrees with the centre proves little:
    `_SHARED_PROBABILITY` of all scatterers do, and in rate all that stand still.
    """
    spread = variances.T[:, :, None] + suspects.variances.T[:, None]
    slack, allowed = _SAME_CELLS + _SIGMAS * np.sqrt(spread), suspects.allowed[rows]
    agree = np.abs(cube.apart(places, suspects.places)) < slack
    aside = np.abs(cube.apart(places, suspects.centre[None])) > slack
    shared = np.array(
        [
            _SHARED_PROBABILITY,
            _SHARED_PROBABILITY,
            1 if abs(suspects.centre[RATE]) < 0.5 else _SHARED_PROBABILITY,
        ]
    )
    chances = np.where(
        aside, np.minimum(2 * slack / cube.spans[:, None, None], 1), agree * shared[:, None, None]
    )
    seldom = np.sum(chances.prod(axis=0) * allowed, axis=1) < _COINCIDENCE_PROBABILITY
    return seldom & np.any(agree.all(axis=0) & allowed, axis=1)


def still_ghosts(fit: Fit) -> np.ndarray:
    """Return which scatterers are better explained as still multipath that left at another angle.

    Under changing pilots such an echo changes from one pilot to the next, just as motion does.
    """
    cube, echoes, (places, gains, *_) = fit.cube, fit.echoes, fit.scatterers
    changing = [len(cube.pilots[each.rows]) for each in cube.stages if not each.turns]
    if max(changing, default=0) < _FEWEST_PILOTS:
        return fit.in_clutter & ~fit.still & (cube.turns > 1)
    arriving = phasors(np.outer(cube.antennas.positions, places[:, ANGLE])).conj()
    own = np.einsum("pmk,mk->pk", echoes.over_space, arriving) * gains.T[cube.stage_of]
    together = np.abs(cube.apart(places, places)[:2]).max(axis=0) < _TOGETHER_CELLS
    left = np.einsum("pmk,mk->pk", fit.residual @ echoes.over_band[0].conj(), arriving)
    by_pilot = own @ together + left / len(echoes.over_band[0])
    angles = np.arange(-cube.aperture, cube.aperture, 1 / _GHOST_POINTS_PER_CELL)
    illumination = cube.pilots @ phasors(np.outer(cube.senders, angles))
    as_ghost = as_mover = np.zeros(len(places))
    for rows in (stage.rows for stage in cube.stages):
        norms = power(illumination[rows]).sum(axis=0)[:, None] + 1e-30
        as_ghost = as_ghost + power(illumination[rows].conj().T @ by_pilot[rows]) / norms
        overlap = np.sum(own[rows].conj() * by_pilot[rows], axis=0)
        as_mover = as_mover + power(overlap) / (power(own[rows]).sum(axis=0) + 1e-30)
    noise = fit.background.noise * len(arriving) / len(echoes.over_band[0])
    aside = np.abs(cube.antennas.wrapped(angles[:, None] - places[:, ANGLE])) > _LEAST_DETOUR_CELLS
    best, total = (
        np.max(as_ghost * aside, axis=0),
        power(by_pilot).sum(axis=0) - len(by_pilot) * noise,
    )
    return (best > as_mover + _GHOST_MARGIN_SNR * noise) & (best > _GHOST_SHARE * total)
