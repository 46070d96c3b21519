"""The compiled loops that build echoes and match samples against them. `Echoes` calls them.

K counts scatterers, S stages, P pilots, M antennas, N transmitters, F subcarriers and J nodes in
the band. Scatterers are always the last axis, so that the innermost loops vectorise.
"""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.compiled.stack import compiled_in_place
from jpotdce.model.wavefront import path_difference

# The rows of `columns`, as in `points.py`, and then the echo itself in what `matched_terms` gives.
_ANGLE, _DELAY, _RATE, _WALK, _SQUINT, _CURVATURE, _DRIFT, _ACCELERATION, _ECHO = range(9)
# A steady beam is divided by its own value, but by none under this share of the mean power: an echo
# from so deep a null must have left at another angle.
_DEEPEST_NULL_SHARE = 1e-3
# Keeps the field finite for a scatterer that stands on an element, as a share of its range squared.
_LEAST_SQUARE_LENGTH = 0.01


@inner_loop
def _phasor(turns: float) -> complex:
    """Return `exp(-2j pi turns)`, to 1e-8. Unlike the library's sine, this series vectorises."""
    a = -0.5 * np.pi * (turns - np.floor(turns + 0.5))  # a quarter of the angle
    b = a * a
    sin = a * (1 + b * (-1 / 6 + b * (1 / 120 + b * (-1 / 5040 + b / 362880))))
    cos = 1 + b * (-1 / 2 + b * (1 / 24 + b * (-1 / 720 + b * (1 / 40320 - b / 3628800))))
    cos, sin = cos * cos - sin * sin, 2 * sin * cos
    return complex(cos * cos - sin * sin, 2 * sin * cos)


@inner_loop
def _small_turn(radians: float) -> complex:
    """Return `exp(j radians)` to second order, for drift within a stage: at most 0.3 radians."""
    return complex(np.float32(1) - np.float32(0.5) * radians * radians, radians)


@inner_loop
def _wrapped(cells: float, period: float) -> float:
    """Return the alias that is nearest to zero."""
    return cells - period * np.floor(cells / period + 0.5)


@inner_loop
def _sine(angle: float, period: float, aperture: float) -> float:
    """Return the sine of an angle that is given in cells."""
    return min(max(_wrapped(angle, period) / aperture, -1.0), 1.0)


@compiled_in_place
def radial_columns(
    places: np.ndarray, period: float, aperture: float, frequency: float, curved: bool
) -> None:
    """Fill the walk, squint and curvature of (K, 8) places, from their angle, delay and rate.

        walk = rate / frequency,    squint = angle / frequency,    curvature = aperture^2 / (2
        range)

    The frequency is in bandwidths, and the aperture and the range are in wavelengths.
    """
    for k in range(len(places)):
        places[k, _WALK] = places[k, _RATE] / frequency
        places[k, _SQUINT] = _wrapped(places[k, _ANGLE], period) / frequency
        # What is nearer than the array is long is the leak, or stands for a plane wave.
        apertures = max(places[k, _DELAY], 0.0) * (frequency / 2 / aperture)
        cubed = apertures * apertures * apertures
        places[k, _CURVATURE] = aperture / 2 * cubed / (1 + cubed * apertures) if curved else 0.0


@compiled_in_place
def spherical_factors(
    positions: np.ndarray, period: float, aperture: float, columns: np.ndarray, factors: np.ndarray
) -> None:
    """Fill `factors`, (positions, K), with spherical waves over plane ones.

    Their mean phase over the array is left out: that is `curvature cos(angle)^2 x^2`, and the mean
    of `x^2` is 1/12.
    """
    for n in range(positions.size):
        x = aperture * positions[n]  # in wavelengths
        for k in range(columns.shape[1]):
            sine, curvature = _sine(columns[_ANGLE, k], period, aperture), columns[_CURVATURE, k]
            nearness = 2 * curvature / (aperture * aperture)  # 1 / r
            further, length = path_difference(x, sine, nearness, _LEAST_SQUARE_LENGTH)
            mean = curvature * (1 - sine * sine) / 12
            factors[n, k] = _phasor(further - x * sine - mean) * (1 / length)


@compiled_in_place
def band_factors(
    delays: np.ndarray,
    f: np.ndarray,
    response: np.ndarray,
    weights: np.ndarray,
    over_stage: np.ndarray,
    by_node: np.ndarray,
    by_stage: np.ndarray,
) -> None:
    """Fill `by_node`, (F, J, K), with each echo's factor over the band, weighted for each node.

    That is the phase of its delay, times the receivers' `response`, times the nodes' (F, J)
    interpolation `weights`. `by_stage`, (S, F, K), gets their sum over the nodes, weighted by
    `over_stage`.
    """
    last = weights.shape[1] - 1
    for n in range(f.size):
        for k in range(delays.size):  # the last node's row holds the phases until its turn
            by_node[n, last, k] = _phasor(f[n] * delays[k]) * response[n]
        for j in range(last + 1):
            for k in range(delays.size):
                by_node[n, j, k] = by_node[n, last, k] * weights[n, j]
            for s in range(len(by_stage)):
                for k in range(delays.size):
                    by_stage[s, n, k] += by_node[n, j, k] * over_stage[s, j + 1, k]


@compiled_in_place
def antenna_factors(
    columns: np.ndarray,
    x: np.ndarray,
    curved: np.ndarray,
    middles: np.ndarray,
    nodes: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Fill `factors`, (S, M, J, K), with the phases at antennas `x`, times the (M, K) `curved`.

    In each stage the angle is moved by drift, and at each node by squint.
    """
    count = columns.shape[1]
    for s in range(middles.size):
        for m in range(x.size):
            for j in range(nodes.size):
                for k in range(count):
                    aside = middles[s] * columns[_DRIFT, k] + nodes[j] * columns[_SQUINT, k]
                    factors[s, m, j, k] = (
                        _phasor(x[m] * (columns[_ANGLE, k] + aside)) * curved[m, k]
                    )


@compiled_in_place
def time_factors(
    columns: np.ndarray,
    local: np.ndarray,
    stage_of: np.ndarray,
    middles: np.ndarray,
    steady: np.ndarray,
    pilots: np.ndarray,
    senders: np.ndarray,
    leaving: np.ndarray,
    nodes: np.ndarray,
    factors: np.ndarray,
    over_stage: np.ndarray,
    beams: np.ndarray,
) -> None:
    """Fill `factors`, (P, 2, J, K), with motion times the pilot's beam, and times its slope.

    `leaving` is `antenna_factors` at the `senders`, and the first node is the band's middle. In a
    `steady` stage the beam is divided by its value there, which the gain then holds.

    `over_stage`, (S, J, K), gets the part of that which is the same for all of a stage's pilots: a
    steady beam, and the range walk up to the stage's middle. `beams` is scratch space.
    """
    count = columns.shape[1]
    for p in range(local.size):
        s = stage_of[p]
        first = p == 0 or s != stage_of[p - 1]
        if first or not steady[s]:
            _form_beams(beams, pilots[p], senders, leaving[s], steady[s])
        for j in range(nodes.size if first else 0):
            for k in range(count):
                walked = _phasor(middles[s] * nodes[j] * columns[_WALK, k])
                over_stage[s, j, k] = walked * beams[0, j, k] if steady[s] else walked
        t = local[p] + middles[s]
        squared_time = t * t - middles[s] * middles[s]
        for j in range(nodes.size):
            for k in range(count):
                turns = local[p] * columns[_RATE, k] + squared_time * columns[_ACCELERATION, k]
                motion = _phasor(turns + t * nodes[j] * columns[_WALK, k])
                factors[p, 0, j, k] = motion * beams[0, j, k]
                factors[p, 1, j, k] = motion * beams[1, j, k]


@inner_loop
def _form_beams(
    beams: np.ndarray, pilot: np.ndarray, senders: np.ndarray, leaving: np.ndarray, steady: bool
) -> None:
    """Fill `beams`, (2, J, K), with what one pilot sends toward each scatterer, and its slope."""
    nodes, count = beams.shape[1], beams.shape[2]
    for j in range(nodes):
        for k in range(count):
            beams[0, j, k] = beams[1, j, k] = 0
        for n in range(senders.size):
            if pilot[n] != 0:
                sloped = np.complex64(pilot[n] * senders[n])
                for k in range(count):
                    beams[0, j, k] += pilot[n] * leaving[n, j, k]
                    beams[1, j, k] += sloped * leaving[n, j, k]
    for k in range(count if steady else 0):
        middle = beams[0, 0, k]
        scale = middle.conjugate() * (1 / (middle.real**2 + middle.imag**2 + _DEEPEST_NULL_SHARE))
        for j in range(nodes):
            beams[0, j, k] = 1 + (beams[0, j, k] - middle) * scale
            beams[1, j, k] *= scale


@compiled_in_place
def node_amplitudes(
    over_time: np.ndarray,
    over_antennas: np.ndarray,
    gains: np.ndarray,
    stage_of: np.ndarray,
    local: np.ndarray,
    x: np.ndarray,
    drifts: np.ndarray,
    amplitudes: np.ndarray,
) -> None:
    """Fill `amplitudes`, (P, M, J, K), with each echo at the nodes after the first."""
    nodes, count = over_time.shape[2] - 1, over_time.shape[3]
    for p in range(local.size):
        s = stage_of[p]
        for j in range(nodes):
            for m in range(x.size):
                radians = np.float32(-2 * np.pi * local[p] * x[m])
                for k in range(count):
                    drifted = _small_turn(radians * drifts[k])
                    illuminated = over_time[p, 0, j + 1, k] * gains[s, k]
                    amplitudes[p, m, j, k] = illuminated * over_antennas[s, m, j + 1, k] * drifted


@compiled_in_place
def matched_terms(
    by_node: np.ndarray,
    over_time: np.ndarray,
    by_antenna: np.ndarray,
    local: np.ndarray,
    stage_of: np.ndarray,
    middles: np.ndarray,
    steady: np.ndarray,
    x: np.ndarray,
    nodes: np.ndarray,
    drifts: np.ndarray,
    matched: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add to `matched`, (S, 9, K), the samples matched to each column's slope and to the echo.

    `by_node` is (P, M, J, K): the samples matched over the band, at the nodes after the first.
    `moments` is (3, K) scratch space, for sums over the antennas with weights 1, x and x^2 - 1/12.
    """
    count = by_node.shape[3]
    for p in range(local.size):
        s = stage_of[p]
        t = local[p] + middles[s]
        squared_time, changing = t * t - middles[s] * middles[s], 0.0 if steady[s] else 1.0
        for j in range(1, nodes.size):
            for k in range(count):
                moments[0, k] = moments[1, k] = moments[2, k] = 0
            for m in range(x.size):
                first, second = np.float32(x[m]), np.float32(x[m] * x[m] - 1 / 12)
                radians = np.float32(2 * np.pi * local[p] * x[m])
                for k in range(count):
                    value = by_node[p, m, j - 1, k] * by_antenna[s, m, j, k].conjugate()
                    value *= _small_turn(radians * drifts[k])
                    moments[0, k] += value
                    moments[1, k] += complex(value.real * first, value.imag * first)
                    moments[2, k] += complex(value.real * second, value.imag * second)
            for k in range(count):
                in_time = over_time[p, 0, j, k].conjugate()
                echo, arriving = moments[0, k] * in_time, moments[1, k] * in_time
                sent = moments[0, k] * over_time[p, 1, j, k].conjugate()
                matched[s, _ANGLE, k] += arriving + changing * sent
                matched[s, _DELAY, k] += nodes[j] * echo
                matched[s, _RATE, k] += local[p] * echo
                matched[s, _WALK, k] += t * nodes[j] * echo
                matched[s, _SQUINT, k] += nodes[j] * (arriving + sent)
                matched[s, _CURVATURE, k] += moments[2, k] * in_time
                matched[s, _DRIFT, k] += t * arriving
                matched[s, _ACCELERATION, k] += squared_time * echo
                matched[s, _ECHO, k] += echo


@compiled_in_place
def wrapped_gaps(
    these: np.ndarray, those: np.ndarray, periods: np.ndarray, gaps: np.ndarray
) -> None:
    """Fill `gaps`, (3, K, L), with the shortest ways from (L, 3) places to (K, 3) places."""
    for axis in range(3):
        for k in range(len(these)):
            for n in range(len(those)):
                gaps[axis, k, n] = _wrapped(these[k, axis] - those[n, axis], periods[axis])
