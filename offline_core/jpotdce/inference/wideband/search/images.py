"""Peaks that are true points in the samples, and still no targets: images, sidebands and ghosts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.axis import phasors
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.powers import power

# An image or a sideband lies at least this far under its source, and at most this far over its
# partner. So many of the strongest echoes are tried as sources.
_UNDER_SOURCE, _OVER_PARTNER, _SOURCES = 0.1, 4.0, 3
_SATELLITE, _ON_LINE_CELLS = 0.5, 0.3
# The orders (n, m) of the products `n a + m b` of the two strongest.
_PRODUCTS = np.array(
    [(n, m) for m in range(-2, 3) for n in range(-15, 16) if abs(n) <= (5 if m else 15)]
)
_PRODUCTS = _PRODUCTS[(np.abs(_PRODUCTS).sum(axis=1) > 1) | (_PRODUCTS.sum(axis=1) < 0)]
# Two places agree within this many cells and standard deviations...
_SAME_CELLS, _SIGMAS = 0.05, 3.0
# ...and that counts if chance would seldom do it.
_COINCIDENCE, _SHARED = 0.004, 0.25
# What a ghost must explain beyond a target, in noise powers. With fewer pilots one fits anything.
_GHOST_COST, _FEWEST_PILOTS = 4.0, 4
# It leaves at least so many cells aside, and explains this share of what comes from its place.
_LEAST_DETOUR, _GHOST_SHARE, _GHOST_POINTS = 0.75, 0.8, 12


class _Suspects(NamedTuple):
    """N places at which an artefact may lie."""

    places: np.ndarray  # (N, 3)
    variances: np.ndarray  # (N, 3)
    centre: np.ndarray  # (3,): the echo or the origin that they lie about
    allowed: np.ndarray  # (K, N): whether each scatterer is weak enough to be each


def images(fit: Fit, snr: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return which lie, beyond chance, where a stronger echo's distortion would put a peak."""
    cube, places = fit.cube, fit.scatterers.places[:, :3]
    false, slack = np.zeros(snr.size, bool), _SAME_CELLS + _SIGMAS * np.sqrt(variances)
    kinds = list(_suspects(fit, snr, variances))
    # Few agree with any suspect in delay, and fewer on every axis. That is quick to see.
    suspected = np.concatenate([each.places for each in kinds])
    doubts = _SIGMAS * np.sqrt(np.concatenate([each.variances for each in kinds]))
    gaps = np.abs(cube.band.wrapped(places[:, DELAY, None] - suspected[:, DELAY]))
    allowed = np.concatenate([each.allowed for each in kinds], axis=1)
    rows, columns = np.nonzero(allowed & (gaps < slack[:, DELAY, None] + doubts[:, DELAY]))
    gaps = np.abs(cube.apart(places[rows] - suspected[columns], np.zeros((1, 3)))[:, :, 0].T)
    near = np.all(gaps < slack[rows] + doubts[columns], axis=1)
    kind_of = np.repeat(range(len(kinds)), [len(each.places) for each in kinds])[columns]
    for kind in set(kind_of[near].tolist()):
        own = rows[near & (kind_of == kind)]
        false[own] |= _coincide(cube, places[own], variances[own], kinds[kind], own)
    return false


def _suspects(fit: Fit, snr: np.ndarray, variances: np.ndarray) -> Iterator[_Suspects]:
    """Yield the places at which each kind of distortion would put a peak."""
    places, order, origin = fit.scatterers.places[:, :3], np.argsort(-snr), np.zeros(3)
    others, ratios = ~np.eye(snr.size, dtype=bool), snr[:, None] / snr
    under = ratios < _UNDER_SOURCE
    # Real-valued samples give each echo an equal image about zero. The nearer is then the echo.
    nearer = places[:, DELAY] < places[:, DELAY, None]
    yield _Suspects(-places, variances, origin, others & (ratios < np.where(nearer, 2, 0.5)))
    # Each chain has an I/Q imbalance of its own, so that image may come from any angle.
    yield _Suspects(-places, variances + np.array([1e6, 0, 0]), origin, under & ~fit.still)
    # Whatever lies on a line through a stronger echo may be a part of that one.
    on_line = np.sum(np.abs(fit.cube.apart(places, places)) < _ON_LINE_CELLS, axis=0) >= 2
    order = order[~np.any(on_line & (ratios < 1), axis=1)[order]]
    # Ripple, vibration or a spur gives sidebands in pairs.
    for k in order[:_SOURCES]:
        partners = others & others[k] & under[:, k, None] & (ratios < _OVER_PARTNER)
        yield _Suspects(2 * places[k] - places, variances, places[k], partners)
    if order.size < 2:
        return
    # Clipping gives harmonics and intermodulation.
    two = order[:2]
    sources = under[:, two][:, (_PRODUCTS[:, 1] != 0) * 1]
    yield _Suspects(_PRODUCTS @ places[two], _PRODUCTS**2 @ variances[two], origin, sources)
    # An error of the receivers gives every echo the same satellites.
    for k, other in (two, two[::-1]):
        satellites = on_line & (ratios < _SATELLITE)
        weak = satellites[:, k, None] & satellites[:, other]
        spread = variances + variances[k] + variances[other]
        yield _Suspects(places + places[k] - places[other], spread, places[k], weak)


def _coincide(
    cube: Cube, places: np.ndarray, variances: np.ndarray, suspects: _Suspects, rows: np.ndarray
) -> np.ndarray:
    """Return which places agree with a suspect, where chance would seldom make them agree.

    Agreement along an axis on which a place also agrees with the centre proves little: `_SHARED`
    of all scatterers do, and in rate all that stand still.
    """
    spread = variances.T[:, :, None] + suspects.variances.T[:, None]
    slack, allowed = _SAME_CELLS + _SIGMAS * np.sqrt(spread), suspects.allowed[rows]
    agree = np.abs(cube.apart(places, suspects.places)) < slack
    aside = np.abs(cube.apart(places, suspects.centre[None])) > slack
    shared = np.array([_SHARED, _SHARED, 1 if abs(suspects.centre[RATE]) < 0.5 else _SHARED])
    chances = np.where(
        aside, np.minimum(2 * slack / cube.spans[:, None, None], 1), agree * shared[:, None, None]
    )
    seldom = np.sum(chances.prod(axis=0) * allowed, axis=1) < _COINCIDENCE
    return seldom & np.any(agree.all(axis=0) & allowed, axis=1)


def still_ghosts(fit: Fit) -> np.ndarray:
    """Return which are better explained as still echoes that left at another angle.

    Under changing pilots such an echo changes from one pilot to the next, just as motion does.
    """
    cube, echoes, (places, gains, *_) = fit.cube, fit.echoes, fit.scatterers
    changing = [len(cube.pilots[each.rows]) for each in cube.stages if not each.turns]
    if max(changing, default=0) < _FEWEST_PILOTS:
        return fit.in_clutter & ~fit.still & (cube.turns > 1)
    arriving = phasors(np.outer(cube.antennas.positions, places[:, ANGLE])).conj()
    own = np.einsum("pmk,mk->pk", echoes.over_space, arriving) * gains.T[cube.stage_of]
    together = np.abs(cube.apart(places, places)[:2]).max(axis=0) < 0.2
    left = np.einsum("pmk,mk->pk", fit.residual @ echoes.over_band[0].conj(), arriving)
    heard = own @ together + left / len(echoes.over_band[0])
    angles = np.arange(-cube.aperture, cube.aperture, 1 / _GHOST_POINTS)
    light = cube.pilots @ phasors(np.outer(cube.senders, angles))
    as_ghost = as_mover = np.zeros(len(places))
    for rows in (stage.rows for stage in cube.stages):
        norms = power(light[rows]).sum(axis=0)[:, None] + 1e-30
        as_ghost = as_ghost + power(light[rows].conj().T @ heard[rows]) / norms
        overlap = np.sum(own[rows].conj() * heard[rows], axis=0)
        as_mover = as_mover + power(overlap) / (power(own[rows]).sum(axis=0) + 1e-30)
    noise = fit.background.noise * len(arriving) / len(echoes.over_band[0])
    aside = np.abs(cube.antennas.wrapped(angles[:, None] - places[:, ANGLE])) > _LEAST_DETOUR
    best, total = np.max(as_ghost * aside, axis=0), power(heard).sum(axis=0) - len(heard) * noise
    return (best > as_mover + _GHOST_COST * noise) & (best > _GHOST_SHARE * total)
