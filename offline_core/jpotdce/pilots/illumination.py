"""Where a tracked wideband frame's power should go, as gains over the angles.

A gain of one is an isotropic pilot's, and the gains of any pilot have a mean of one. Faint tracks
get the gain that they lack. Where they are faint, most of the rest goes to a window that moves over
the sector from frame to frame, since a faint newcomer is found sooner by a bright look now and then
than by dim looks always.
"""

import numpy as np

from jpotdce.model.array import LinearArray
from jpotdce.model.prior import Prior
from jpotdce.model.scene import SECTOR_DEG

# A track is lit until it is due at this SNR, at which fading seldom hides it.
_WANTED_SNR = 25.0
# A bright track still gets this gain, which keeps it out of the nulls and its errors small.
_LEAST_GAIN = 1.0
# No track gets more than this share of the array's full gain.
_MOST_OF_FULL_GAIN = 0.5
# A tentative track is lit in full from this probability on. Confirming it saves many frames.
_WORTH_CONFIRMING = 0.1
# Clutter that has never moved, and whose range rate is under this, gets this share of its light.
_STILL_M_PER_S, _FOR_CLUTTER = 0.2, 0.3
# The window's width in the sine of the angle. It is at least one resolution cell.
_WINDOW_SINES = 0.25
# It gets at most this share of the search's power, and this share of that if nothing moves yet.
_MOST_FOR_THE_WINDOW, _WITH_NO_MOVERS = 0.85, 0.2
# The window moves on by this share of the sector, which leaves no gap unvisited for long.
_GOLDEN_STEP = (5**0.5 - 1) / 2


def track_gains(
    prior: Prior, array: LinearArray, cells: np.ndarray, first_gains: np.ndarray | None = None
) -> np.ndarray:
    """Return the gain that the tracks need at each of some angles, given in `cells`.

    For Stage 2, `first_gains` are those that Stage 1 had at these angles.
    """
    tracks = prior.targets
    places = tracks.places[:, 0] * array.aperture_wavelengths
    needs = _WANTED_SNR / 10 ** (tracks.snr_db / 10)
    if first_gains is not None:  # a frame's SNR follows the mean of the two stages' gains
        needs = 2 * needs - np.interp(places, cells, first_gains, period=array.antennas)
    needs = needs.clip(_LEAST_GAIN, _MOST_OF_FULL_GAIN * array.antennas)
    needs *= np.minimum(tracks.probability / _WORTH_CONFIRMING, 1)
    clutter = tracks.still & (tracks.track > 0) & (np.abs(tracks.places[:, 2]) < _STILL_M_PER_S)
    needs[clutter] *= _FOR_CLUTTER
    lit = needs > 0.1
    apart = (
        cells[:, None] - places[lit] + array.antennas / 2
    ) % array.antennas - array.antennas / 2
    return np.max(np.sinc(apart) ** 2 * needs[lit], axis=1, initial=0)


def search_window(prior: Prior, array: LinearArray, cells: np.ndarray) -> np.ndarray:
    """Return gains with a mean of one, on the part of the sector whose turn it is."""
    edge = float(array.to_cells(SECTOR_DEG))
    half = max(_WINDOW_SINES * array.aperture_wavelengths, 1) / 2
    middle = (2 * (prior.warm_start.frames * _GOLDEN_STEP % 1) - 1) * max(edge - half / 2, 0)
    window = np.exp(-(((cells - middle) / half) ** 4))
    return window / window.mean()


def window_share(prior: Prior) -> float:
    """Return the share of the search's power that the window gets.

    Newcomers are taken to be like the known movers. Where those are bright, an even look finds them
    at once, and a window would only make them wait their turn.
    """
    tracks = prior.targets
    snr = 10 ** (tracks.snr_db[(tracks.track > 0) & ~tracks.still] / 10)
    faintness = _WANTED_SNR / np.median(snr) if snr.size else _WITH_NO_MOVERS
    return _MOST_FOR_THE_WINDOW * min(float(faintness), 1.0)
