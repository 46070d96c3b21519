"""The columns of the measurement matrix for some points, and their slopes, as two factors each."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.inference.measurements import squared
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.motion import phasor
from jpotdce.inference.narrowband.model.points import DOPPLER, FITTED, POSITION
from jpotdce.inference.narrowband.model.wavefront import (
    leaves_mirrored,
    transmit_gain,
    write_slope,
    write_wavefront,
)


class Columns(NamedTuple):
    """The K points' columns, and then the slope by each of their U unknowns."""

    vectors: np.ndarray  # (K + U, M): what the array receives
    beams: np.ndarray  # (K + U, P): how the radar's pilots illuminate it
    owner: np.ndarray  # (K + U,): the point
    column: np.ndarray  # (K + U,): the unknown's column


@subroutine
def columns_of(frame: Frame, points: np.ndarray) -> Columns:
    """Return the points' columns, and their slopes by position and by each effect they have."""
    count, live = len(points), frame.data.live
    owner, column = (
        np.zeros((FITTED + 1) * count, np.int64),
        np.zeros((FITTED + 1) * count, np.int64),
    )
    size = count
    for k in range(count):
        owner[k] = k
        for unknown in range(FITTED):
            if unknown == POSITION or points[k, unknown] != 0:
                owner[size], column[size], size = k, unknown, size + 1
    columns = Columns(
        np.zeros((size, live.size), np.complex128),
        np.zeros((size, frame.last_row.size), np.complex128),
        owner[:size],
        column[:size],
    )
    _fill(frame, points, columns)
    return columns


@inner_loop
def _fill(frame: Frame, points: np.ndarray, columns: Columns) -> None:
    """Work out the vectors and beams of columns whose owners and unknowns are set."""
    vectors, beams, live = columns.vectors, columns.beams, frame.data.live
    for n in range(len(vectors)):
        k, is_slope = columns.owner[n], n >= len(points)
        rotation, mirrored = phasor(points[k, DOPPLER]), leaves_mirrored(points[k], frame.symmetric)
        if is_slope and columns.column[n] == DOPPLER:
            for r in range(beams.shape[1]):
                beams[n, r] = (
                    1j
                    * rotation
                    * transmit_gain(frame.late_pilots[r], vectors[k], vectors[k], mirrored)
                )
        else:
            if is_slope:
                write_slope(points[k], columns.column[n], frame.aperture, vectors[k], vectors[n])
            else:
                write_wavefront(points[k], frame.aperture, vectors[n])
            for r in range(beams.shape[1]):
                beams[n, r] = transmit_gain(frame.data.pilots[r], vectors[n], vectors[k], mirrored)
                if points[k, DOPPLER] != 0:
                    beams[n, r] += (rotation - 1) * transmit_gain(
                        frame.late_pilots[r], vectors[n], vectors[k], mirrored
                    )
        if is_slope:
            _remove_phase_slope(beams[k], beams[n])
    for m in range(live.size):
        if live[m] == 0:
            for n in range(len(vectors)):
                vectors[n, m] = 0


@inner_loop
def _remove_phase_slope(beam: np.ndarray, slope: np.ndarray) -> None:
    """Drop the part of a slope that only turns the gain's phase, to which the prior is blind."""
    energy, turning = 1e-12, 0.0
    for r in range(beam.size):
        energy += squared(beam[r])
        turning += (beam[r].conjugate() * slope[r]).imag
    for r in range(beam.size):
        slope[r] -= complex(0, turning / energy) * beam[r]
