"""The compiled loops over the matched filter's grid, whose axes are rate, angle and delay."""

import numpy as np

from jpotdce.compiled.stack import compiled_in_place

# A Gaussian this far under its peak counts as zero, which saves its exponential.
_NEGLIGIBLE_NATS = 50


@compiled_in_place
def add_snr(
    snr: np.ndarray, parts: np.ndarray, shares: np.ndarray, by_delay: np.ndarray, energy: np.ndarray
) -> None:
    """Add `|matched|^2 / energy` to `snr`, where the energies are `shares @ by_delay`.

    `parts` has the matched filter's real and imaginary parts in turn.

    `energy` is scratch space for one row of those.
    """
    for rate in range(snr.shape[0]):
        for angle in range(snr.shape[1]):
            for delay in range(energy.size):
                energy[delay] = 1e-30
            for block in range(len(by_delay)):
                share = shares[rate % shares.shape[0], angle % shares.shape[1], block]
                for delay in range(energy.size):
                    energy[delay] += share * by_delay[block, delay]
            for delay in range(energy.size):
                real, imag = parts[rate, angle, 2 * delay], parts[rate, angle, 2 * delay + 1]
                snr[rate, angle, delay] += (real * real + imag * imag) / energy[delay]


@compiled_in_place
def local_maxima(
    flat: np.ndarray, shape: np.ndarray, candidates: np.ndarray, peaks: np.ndarray
) -> int:
    """Find the `candidates` that are local maxima along each axis, and return their number.

    They index the `flat` form of a spectrum of this `shape`. Each gets a row of `peaks`: its point
    on each axis and its height, both refined by parabolas through the amplitudes.
    """
    total = 0
    for at in candidates:
        top, stride = np.sqrt(np.float64(flat[at])), 1
        height, highest = top, True
        for axis in range(2, -1, -1):
            length = shape[axis]
            index = at // stride % length
            before = np.sqrt(np.float64(flat[at + stride * ((index - 1) % length - index)]))
            after = np.sqrt(np.float64(flat[at + stride * ((index + 1) % length - index)]))
            if before > top or after > top:
                highest = False
                break
            offset = (after - before) / (2 * (2 * top - before - after) + 1e-30)
            height *= 1 + (after - before) * offset / (4 * top)
            peaks[total, axis] = index + offset
            stride *= length
        peaks[total, 3] = height * height
        total += highest
    return total


@compiled_in_place
def window_sums(
    spectrum: np.ndarray,
    centres: np.ndarray,
    points: np.ndarray,
    own: np.ndarray,
    bounds: np.ndarray,
    kept: np.ndarray,
    sums: np.ndarray,
    at: np.ndarray,
    ranked: np.ndarray,
) -> None:
    """Add to `sums`, (K, W), the trimmed sum of each reference window around each place.

    A window's range-Doppler cells are summed over their angles, and the `kept` lowest count. `own`
    is each place's own sidelobes along each axis, in amplitude, which are taken out first.

    `at` and `ranked` are scratch space, for one place's indices and one window's cells.
    """
    reach = own.shape[2] // 2
    for k in range(len(centres)):
        for axis in range(3):  # the spectrum's axes are rate, angle and delay
            for n in range(2 * reach + 1):
                point = centres[k, axis] + (n - reach) * points[axis]
                at[axis, n] = point % spectrum.shape[(axis + 1) % 3]
        for w in range(len(bounds)):
            total = 0
            for r in range(reach + bounds[w, 2, 0], reach + bounds[w, 2, 1] + 1):
                for d in range(reach + bounds[w, 1, 0], reach + bounds[w, 1, 1] + 1):
                    level, sidelobe = np.float32(0), own[k, 2, r] * own[k, 1, d]
                    for a in range(reach + bounds[w, 0, 0], reach + bounds[w, 0, 1] + 1):
                        cell = spectrum[at[2, r], at[0, a], at[1, d]]
                        if sidelobe > 0:
                            root = np.sqrt(cell) - sidelobe * own[k, 0, a]
                            cell = root * root
                        if a != reach or d != reach or r != reach:
                            level += cell
                    n = total
                    while n and ranked[n - 1] > level:  # an insertion sort
                        ranked[n] = ranked[n - 1]
                        n -= 1
                    ranked[n] = level
                    total += 1
            for n in range(kept[w]):
                sums[k, w] += ranked[n]


@compiled_in_place
def scale_by_nearness(
    densities: np.ndarray,
    apart: np.ndarray,
    errors: np.ndarray,
    spreads: np.ndarray,
    spans: np.ndarray,
) -> None:
    """Multiply the (K, N) `densities` of N tracks at K scatterers by how near each pair is.

    That is a Gaussian in the (3, K, N) distances in angle, delay and rate, over a uniform density
    on the axes' `spans`. Its variance is the scatterers' (K,) `errors` plus the tracks' (N, 3)
    `spreads`. An axis along which it is flatter than the uniform one gives a factor of one.
    """
    for k in range(densities.shape[0]):
        for n in range(densities.shape[1]):
            exponent, scale = 0.0, 1.0
            for axis in range(3):
                variance = errors[k] + spreads[n, axis]
                sharpness = spans[axis] * spans[axis] / (2 * np.pi * variance)
                if sharpness > 1:
                    scale *= sharpness
                    exponent += apart[axis, k, n] * apart[axis, k, n] / (2 * variance)
            densities[k, n] *= (
                np.sqrt(scale) * np.exp(-exponent) if exponent < _NEGLIGIBLE_NATS else 0.0
            )
