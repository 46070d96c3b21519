"""What one more scatterer would explain of the residual, for every direction at once."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.inference.measurements import squared
from jpotdce.inference.narrowband.model.effect_prior import chance_among
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.motion import RowEchoes, best_motion, match_gain
from jpotdce.inference.narrowband.model.points import DOPPLER, FADING
from jpotdce.inference.spectrum import FineGrid, fft, fine_grid


class Directions(NamedTuple):
    """The grid of N angles that is searched, and the radar's beams on it."""

    grid: FineGrid
    beams: np.ndarray  # (N, P): how the radar's pilots illuminate each grid point
    late_beams: np.ndarray  # (N, P)


class ResidualScan(NamedTuple):
    """The matched filter of some rows, over the grid."""

    snr: np.ndarray  # (C, N): log-likelihood to be gained, less the cost of any motion
    variance: np.ndarray  # (C, N): of the gain
    measured: np.ndarray  # (N, R): the amplitude in each row...
    noise: np.ndarray  # (R,): ...and its variance


@subroutine
def directions_of(frame: Frame) -> Directions:
    grid, pilots = fine_grid(frame.data), frame.last_row.size
    beams = np.zeros((grid.positions.size, pilots), np.complex128)
    for n in range(grid.positions.size):
        for r in range(pilots):
            beams[n, r] = grid.beams[r, n]
    late = spectra(grid, frame.late_pilots, 1.0) if pilots > 1 else beams
    return Directions(grid, beams, late)


@subroutine
def spectra(grid: FineGrid, rows: np.ndarray, scale: float) -> np.ndarray:
    """Return (N, rows): each row matched with the plane wave from each grid point."""
    matched = np.zeros((grid.positions.size, len(rows)), np.complex128)
    scale /= np.sqrt(rows.shape[1])
    for r in range(len(rows)):
        spectrum = fft(rows[r], grid.size)
        for n in range(len(matched)):
            matched[n, r] = spectrum[grid.bins[n]] * scale
    return matched


@subroutine
def scan_rows(
    frame: Frame,
    directions: Directions,
    rows: np.ndarray,
    noise: np.ndarray,
    chances: tuple[float, float],
) -> ResidualScan:
    """Return the matched filter's SNR, |sum_r conj(b_r) a^H y_r / n_r|^2 / sum_r (|b_r|^2 / n_r).

    `noise` is n_r. An echo that may move gets its best motion, given the `chances` of a Doppler
    phase and of fading.
    """
    data, shape = frame.data, directions.grid.energy.shape
    live_share = data.live.sum() / data.live.size
    measured = spectra(directions.grid, rows, 1 / live_share)
    scan = ResidualScan(np.zeros(shape), np.zeros(shape), measured, noise.copy())
    for r in range(noise.size):
        scan.noise[r] /= live_share
    _weigh_directions(frame, directions, scan, chances)
    return scan


@inner_loop
def motion_chances(points: np.ndarray, seen: np.ndarray, but: int) -> tuple[float, float]:
    """Return the prior probabilities that point `but` has a Doppler phase, and that it fades."""
    return chance_among(points, seen, DOPPLER, but), chance_among(points, seen, FADING, but)


@inner_loop
def look_toward(directions: Directions, scan: ResidualScan, n: int) -> RowEchoes:
    """Return the `RowEchoes` of an echo from grid point n."""
    pilots = directions.beams.shape[1]
    measured, noise = scan.measured[n][:pilots], scan.noise[:pilots]
    return RowEchoes(measured, noise, directions.beams[n], directions.late_beams[n])


@inner_loop
def _weigh_directions(
    frame: Frame, directions: Directions, scan: ResidualScan, chances: tuple[float, float]
) -> None:
    """Fill in the scan's SNRs and variances, from its amplitudes in each row."""
    for c in range(len(scan.snr)):
        r, radar = frame.data.first_row[c], c == 0 and frame.last_row.size > 0
        for n in range(scan.snr.shape[1]):
            if radar and frame.last_row.size > 1:
                look = look_toward(directions, scan, n)
                precision, match, _ = match_gain(look, 0.0, 0.0)
                scan.snr[c, n], scan.variance[c, n] = squared(match) / precision, 1 / precision
                if frame.may_move:
                    scan.snr[c, n] = best_motion(look, 0.0, chances[0], chances[1])[2]
            else:
                beam_power = squared(directions.beams[n, 0]) + 1e-12 if radar else 1.0
                scan.snr[c, n] = squared(scan.measured[n, r]) / scan.noise[r]
                scan.variance[c, n] = scan.noise[r] / beam_power
