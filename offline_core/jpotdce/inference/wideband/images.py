"""Peaks that are true points in the samples, and still no targets: images, sidebands and ghosts."""

import numpy as np

from jpotdce.inference.wideband.axis import phasors, power
from jpotdce.inference.wideband.cube import Cube
from jpotdce.inference.wideband.echo import ANGLE, DELAY
from jpotdce.inference.wideband.fit import Fit

# An image or a sideband lies at least this far under its source, and at most this far over its
# partner. So many of the strongest echoes are tried as sources.
_UNDER_SOURCE, _OVER_PARTNER, _SOURCES = 0.1, 4.0, 3
_SATELLITE = 0.25
# The orders (n, m) of the products `n a + m b` of the two strongest.
_PRODUCTS = np.array(
    [(n, m) for m in range(-2, 3) for n in range(-15, 16) if abs(n) <= (5 if m else 15)]
)
_PRODUCTS = _PRODUCTS[(np.abs(_PRODUCTS).sum(axis=1) > 1) | (_PRODUCTS.sum(axis=1) < 0)]
# Two places agree within this many cells and standard deviations...
_SAME_CELLS, _SIGMAS = 0.05, 3.0
# ...and that counts if chance would seldom do it.
_COINCIDENCE = 0.05
# What a ghost must explain beyond a target, in noise powers. With fewer pilots one fits anything.
_GHOST_COST, _FEWEST_PILOTS = 4.0, 4
# It leaves at least so many cells aside, and explains this share of what comes from its place.
_LEAST_DETOUR, _GHOST_SHARE, _GHOST_POINTS = 0.75, 0.8, 12


def images(fit: Fit, snr: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return which lie where a stronger echo's distortion or modulation would put a peak.

    An I/Q imbalance mirrors an echo about zero, clipping gives harmonics and intermodulation, and
    ripple, vibration or a spur gives sidebands in pairs.
    """
    cube, places, order = fit.cube, fit.scatterers.places[:, :3], np.argsort(-snr)
    others = ~np.eye(len(places), dtype=bool)
    # Real-valued samples make an echo and its image equal. The nearer is then the echo.
    nearer = places[:, DELAY] < places[:, DELAY, None]
    equal = others & (snr > snr[:, None] * np.where(nearer, 0.5, 2))
    false = _coincide(cube, places, variances, -places, variances, equal, np.zeros(3))
    # Each chain has an imbalance of its own, so that image may come from any angle.
    vague, under = variances + np.array([1e6, 0, 0]), snr[:, None] < _UNDER_SOURCE * snr
    false |= _coincide(cube, places, variances, -places, vague, under & ~fit.still, np.zeros(3))
    if len(places) > 2:
        products, spread = _PRODUCTS @ places[order[:2]], _PRODUCTS**2 @ variances[order[:2]]
        sources = np.where(_PRODUCTS[:, 1], under[:, order[1], None], under[:, order[0], None])
        false |= _coincide(cube, places, variances, products, spread, sources, np.zeros(3))
    for k in order[:_SOURCES]:
        partners = others & under[:, k, None] & (_OVER_PARTNER * snr > snr[:, None]) & others[k]
        mirrored = 2 * places[k] - places
        false |= _coincide(cube, places, variances, mirrored, variances, partners, places[k])
    # An error of the receivers gives every echo the same satellites, which the second confirms.
    for k, other in (order[:2], order[1::-1]) if len(places) > 3 else ():
        weak = snr[:, None] < _SATELLITE * snr[[k, other]]
        moved, spread = (
            places + places[k] - places[other],
            variances + variances[k] + variances[other],
        )
        false |= _coincide(
            cube, places, variances, moved, spread, others & weak[:, :1] & weak[:, 1], places[k]
        )
    return false


def _coincide(
    cube: Cube,
    places: np.ndarray,
    variances: np.ndarray,
    suspect: np.ndarray,
    suspect_variances: np.ndarray,
    allowed: np.ndarray,
    centre: np.ndarray,
) -> np.ndarray:
    """Return which of K places agree, beyond chance, with an allowed one of N `suspect` ones.

    Along an axis on which a place agrees with the `centre`, so does much else: that is no evidence.
    """
    if not allowed.any():
        return np.zeros(len(places), bool)
    slack = _SAME_CELLS + _SIGMAS * np.sqrt(variances.T[:, :, None] + suspect_variances.T[:, None])
    agree = np.abs(cube.apart(places, suspect)) < slack
    aside = np.abs(cube.apart(places, centre[None])) > slack
    spans = np.array([axis.span for axis in cube.axes])[:, None, None]
    chance = np.prod(np.where(aside, np.minimum(2 * slack / spans, 1), agree), axis=0)
    return np.any(agree.all(axis=0) & allowed, axis=1) & (
        np.sum(chance * allowed, 1) < _COINCIDENCE
    )


def still_ghosts(fit: Fit) -> np.ndarray:
    """Return which are better explained as still echoes that left at another angle.

    Under changing pilots such an echo changes from one pilot to the next, just as motion does.
    """
    cube, echoes, (places, gains, *_) = fit.cube, fit.echoes, fit.scatterers
    if not cube.ridged or max(each.distinct_pilots for each in cube.stages) < _FEWEST_PILOTS:
        return fit.in_clutter & ~fit.still
    arriving = phasors(np.outer(cube.antennas.positions, places[:, ANGLE])).conj()
    own = np.einsum("pmk,mk->pk", echoes.over_space, arriving) * gains.T[cube.stage_of]
    together = np.abs(cube.apart(places, places)[:2]).max(axis=0) < 0.2
    left = np.einsum("pmk,mk->pk", fit.residual @ echoes.over_band.conj(), arriving)
    heard = own @ together + left / len(echoes.over_band)
    angles = np.arange(-cube.aperture, cube.aperture, 1 / _GHOST_POINTS)
    light = cube.pilots @ phasors(np.outer(cube.senders, angles))
    as_ghost = as_mover = np.zeros(len(places))
    for rows in (stage.rows for stage in cube.stages):
        norms = power(light[rows]).sum(axis=0)[:, None] + 1e-30
        as_ghost = as_ghost + power(light[rows].conj().T @ heard[rows]) / norms
        overlap = np.sum(own[rows].conj() * heard[rows], axis=0)
        as_mover = as_mover + power(overlap) / (power(own[rows]).sum(axis=0) + 1e-30)
    noise = fit.background.noise * len(arriving) / len(echoes.over_band)
    aside = np.abs(cube.antennas.wrapped(angles[:, None] - places[:, ANGLE])) > _LEAST_DETOUR
    best, total = np.max(as_ghost * aside, axis=0), power(heard).sum(axis=0) - len(heard) * noise
    return (best > as_mover + _GHOST_COST * noise) & (best > _GHOST_SHARE * total)
