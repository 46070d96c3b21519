"""Directions of unknown signals, from samples in memory."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from jpotdce.checks import InputError, checked_seed, finite_array, flag, real_number, whole_number
from jpotdce.model.array import MAX_ANTENNAS
from jpotdce.model.estimate import CaveatWarning
from jpotdce.passive.covariance import Window
from jpotdce.passive.finder import Finder, Source
from jpotdce.passive.geometry import Geometry, even_line

__all__ = ["Source", "find_sources"]


def find_sources(
    samples: ArrayLike,
    spacing_wavelengths: float = 0.5,
    array_error_db: float = -25.0,
    seed: int = 0,
    positions_wavelengths: ArrayLike | None = None,
    keep_dc: bool = False,
) -> list[Source]:
    """Return the sources in (snapshots, M) samples, strongest first; their number is inferred.

    They may be independent or coherent. Faults of the receivers are corrected or named in a
    warning, and a dead antenna is left out.

    Args:
        spacing_wavelengths: between the antennas of an evenly spaced line.
        array_error_db: how far under the signal the array departs from an ideal one. However
            long the recording, no misfit smaller than that is taken for another source.
        seed: has no effect, since nothing is drawn at random.
        positions_wavelengths: (M, 2 or 3) x, y and z of any other array, in place of the spacing.
        keep_dc: take the samples' constant part for a signal, whether or not it fits a direction.
    """
    snapshots = np.atleast_2d(finite_array("samples", samples))
    if snapshots.ndim != 2 or not snapshots.size:
        raise InputError(f"samples must have shape (snapshots, antennas), not {snapshots.shape}")
    antennas = whole_number("antennas", snapshots.shape[1], 2, MAX_ANTENNAS)
    checked_seed(seed)
    if positions_wavelengths is None:
        geometry = even_line(antennas, real_number("spacing_wavelengths", spacing_wavelengths))
    elif (geometry := Geometry.at(positions_wavelengths)).antennas != antennas:
        raise InputError(f"there are {geometry.antennas} positions for {antennas} antennas")
    finder = Finder(geometry, array_error_db, keep_dc=flag("keep_dc", keep_dc))
    for caveat in (finding := finder.find(Window.whole(snapshots))).warnings:
        warnings.warn(caveat.text, CaveatWarning, stacklevel=2)
    return finding.sources
