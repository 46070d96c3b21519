"""The compiled loops over the matched filter's grid, whose axes are rate, angle and delay."""

import numpy as np

from jpotdce.compiled.jit import compiled


@compiled
def add_snr(snr: np.ndarray, parts: np.ndarray, shares: np.ndarray, by_delay: np.ndarray) -> None:
    """Add the power of real and imaginary `parts`, over the energies `shares @ by_delay`."""
    energy = np.empty(snr.shape[2], np.float32)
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


@compiled
def local_maxima(
    spectrum: np.ndarray, candidates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the grid points of those flat indices that are local maxima along each axis.

    A parabola through the amplitudes on each axis gives their offsets from there, and their
    heights.
    """
    flat, total = spectrum.ravel(), 0
    points, offsets = np.empty((candidates.size, 3), np.int64), np.empty((candidates.size, 3))
    heights = np.empty(candidates.size)
    for at in candidates:
        top, stride = np.sqrt(np.float64(flat[at])), 1
        height, highest = top, True
        for axis in range(2, -1, -1):
            length = spectrum.shape[axis]
            index = at // stride % length
            before = np.sqrt(np.float64(flat[at + stride * ((index - 1) % length - index)]))
            after = np.sqrt(np.float64(flat[at + stride * ((index + 1) % length - index)]))
            if before > top or after > top:
                highest = False
                break
            offset = (after - before) / (2 * (2 * top - before - after) + 1e-30)
            height *= 1 + (after - before) * offset / (4 * top)
            points[total, axis], offsets[total, axis] = index, offset
            stride *= length
        heights[total] = height * height
        total += highest
    return points[:total], offsets[:total], heights[:total]


@compiled
def window_sums(
    spectrum: np.ndarray,
    centres: np.ndarray,
    points: np.ndarray,
    own: np.ndarray,
    bounds: np.ndarray,
    kept: np.ndarray,
) -> np.ndarray:
    """Return (K, W) sums of the lowest range-Doppler cells, each summed over its angles."""
    sums, reach = np.zeros((len(centres), len(bounds))), own.shape[2] // 2
    at, ranked = np.empty((3, 2 * reach + 1), np.int64), np.empty((2 * reach + 1) ** 2, np.float32)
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
    return sums
