"""The compiled loops that build echoes and match samples against them. `Echoes` calls them.

K counts scatterers, S stages, P pilots, M antennas, N transmitters, F subcarriers and J nodes in
the band. Scatterers are always the last axis, so that the innermost loops vectorise.
"""

import numpy as np

from jpotdce.compiled.jit import compiled, inner_loop

# The rows of `columns`, as in `points.py`, and then the echo itself in what `matched_terms` gives.
_ANGLE, _DELAY, _RATE, _WALK, _SQUINT, _CURVATURE, _DRIFT, _ACCELERATION, _ECHO = range(9)
# In a null that is deeper than this share of the mean power, an echo must have left at another
# angle.
_DEEPEST_NULL = 1e-3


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


@compiled
def spherical_factors(
    positions: np.ndarray, aperture: float, sines: np.ndarray, curvatures: np.ndarray
) -> np.ndarray:
    """Return the (positions, K) spherical waves over plane ones, less their mean phase.

    From range r, the way to x is `r sqrt(1 + (x / r) (2 sine + x / r))`, by the law of cosines.
    """
    factors = np.empty((positions.size, sines.size), np.complex64)
    for n in range(positions.size):
        x = aperture * positions[n]  # in wavelengths
        for k in range(sines.size):
            nearness = 2 * curvatures[k] / (aperture * aperture)  # 1 / r
            excess = x * (2 * sines[k] + nearness * x)
            length = np.sqrt(max(1 + nearness * excess, 0.01))
            mean = curvatures[k] * (1 - sines[k] * sines[k]) / 12
            factors[n, k] = _phasor(excess / (length + 1) - x * sines[k] - mean) * (1 / length)
    return factors


@compiled
def band_factors(
    columns: np.ndarray, f: np.ndarray, response: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (F, 2, K): each delay's phases, plain and times f; and (F, J, K): times `weights`."""
    count = columns.shape[1]
    factors = np.empty((f.size, 2, count), np.complex64)
    by_node = np.empty((f.size, weights.shape[1], count), np.complex64)
    for n in range(f.size):
        for k in range(count):
            value = _phasor(f[n] * columns[_DELAY, k]) * response[n]
            factors[n, 0, k] = value
            factors[n, 1, k] = complex(value.real * f[n], value.imag * f[n])
        for j in range(weights.shape[1]):
            for k in range(count):
                by_node[n, j, k] = factors[n, 0, k] * weights[n, j]
    return factors, by_node


@compiled
def antenna_factors(
    columns: np.ndarray, x: np.ndarray, curved: np.ndarray, middles: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """Return (S, M, J, K): the phases across antennas at `x`, times the (M, K) `curved`.

    In each stage the angle is moved by drift, and at each node by squint.
    """
    count = columns.shape[1]
    factors = np.empty((middles.size, x.size, nodes.size, count), np.complex64)
    for s in range(middles.size):
        for m in range(x.size):
            for j in range(nodes.size):
                for k in range(count):
                    aside = middles[s] * columns[_DRIFT, k] + nodes[j] * columns[_SQUINT, k]
                    factors[s, m, j, k] = (
                        _phasor(x[m] * (columns[_ANGLE, k] + aside)) * curved[m, k]
                    )
    return factors


@compiled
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
) -> tuple[np.ndarray, np.ndarray]:
    """Return (P, 2, J, K): motion times the pilot's beam, and times that beam's slope in angle.

    `leaving` is `antenna_factors` at the `senders`, and the first node is the band's middle. In a
    `steady` stage the beam is divided by its value there, which the gain then holds. Also
    return (K, S): by how much such a beam differs from that, toward the band's edge.
    """
    count = columns.shape[1]
    factors = np.empty((local.size, 2, nodes.size, count), np.complex64)
    beams = np.zeros((2, nodes.size, count), np.complex64)
    tilts = np.zeros((count, middles.size), np.complex64)
    for p in range(local.size):
        s = stage_of[p]
        if p == 0 or s != stage_of[p - 1] or not steady[s]:
            _form_beams(beams, pilots[p], senders, leaving[s], steady[s])
            for k in range(count if steady[s] else 0):
                tilts[k, s] = beams[0, 1, k] - 1
        t = local[p] + middles[s]
        bent = t * t - middles[s] * middles[s]
        for j in range(nodes.size):
            for k in range(count):
                turns = local[p] * columns[_RATE, k] + bent * columns[_ACCELERATION, k]
                motion = _phasor(turns + t * nodes[j] * columns[_WALK, k])
                factors[p, 0, j, k] = motion * beams[0, j, k]
                factors[p, 1, j, k] = motion * beams[1, j, k]
    return factors, tilts


@inner_loop
def _form_beams(
    beams: np.ndarray, pilot: np.ndarray, senders: np.ndarray, leaving: np.ndarray, steady: bool
) -> None:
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
        scale = middle.conjugate() * (1 / (middle.real**2 + middle.imag**2 + _DEEPEST_NULL))
        for j in range(nodes):
            beams[0, j, k] = 1 + (beams[0, j, k] - middle) * scale
            beams[1, j, k] *= scale


@compiled
def node_amplitudes(
    over_time: np.ndarray,
    over_antennas: np.ndarray,
    gains: np.ndarray,
    stage_of: np.ndarray,
    local: np.ndarray,
    x: np.ndarray,
    drifts: np.ndarray,
) -> np.ndarray:
    """Return (P, M, J, K): each echo with its (S, K) gains, at the nodes after the first."""
    nodes, count = over_time.shape[2] - 1, over_time.shape[3]
    amplitudes = np.empty((local.size, x.size, nodes, count), np.complex64)
    lit = np.empty(count, np.complex64)
    for p in range(local.size):
        s = stage_of[p]
        for j in range(nodes):
            for k in range(count):
                lit[k] = over_time[p, 0, j + 1, k] * gains[s, k]
            for m in range(x.size):
                radians = np.float32(-2 * np.pi * local[p] * x[m])
                for k in range(count):
                    drifted = _small_turn(radians * drifts[k])
                    amplitudes[p, m, j, k] = lit[k] * over_antennas[s, m, j + 1, k] * drifted
    return amplitudes


@compiled
def matched_terms(
    by_node: np.ndarray,
    over_time: np.ndarray,
    by_antenna: np.ndarray,
    stage_of: np.ndarray,
    local: np.ndarray,
    middles: np.ndarray,
    steady: np.ndarray,
    x: np.ndarray,
    nodes: np.ndarray,
    drifts: np.ndarray,
) -> np.ndarray:
    """Return (S, 9, K): samples matched to the slope of each column, and then to the echo.

    `by_node` is (P, M, J, K): the samples matched over the band, at the nodes after the first.
    """
    count = by_node.shape[3]
    heard = np.zeros((middles.size, 9, count), np.complex128)
    moments = np.empty((3, count), np.complex64)  # over the antennas: of 1, x and x^2 - 1/12
    for p in range(local.size):
        s = stage_of[p]
        t = local[p] + middles[s]
        bent, changing = t * t - middles[s] * middles[s], 0.0 if steady[s] else 1.0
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
                lit = over_time[p, 0, j, k].conjugate()
                echo, arriving = moments[0, k] * lit, moments[1, k] * lit
                sent = moments[0, k] * over_time[p, 1, j, k].conjugate()
                heard[s, _ANGLE, k] += arriving + changing * sent
                heard[s, _DELAY, k] += nodes[j] * echo
                heard[s, _RATE, k] += local[p] * echo
                heard[s, _WALK, k] += t * nodes[j] * echo
                heard[s, _SQUINT, k] += nodes[j] * (arriving + sent)
                heard[s, _CURVATURE, k] += moments[2, k] * lit
                heard[s, _DRIFT, k] += t * arriving
                heard[s, _ACCELERATION, k] += bent * echo
                heard[s, _ECHO, k] += echo
    return heard
