"""Where a tracked wideband frame's power should go, as gains over the angles.

A gain of one is an isotropic pilot's, and the gains of any pilot have a mean of one. Faint tracks
get the gain that they lack. Where they are faint, most of the rest goes to a window that moves over
the sector from frame to frame, since a faint newcomer is found sooner by a strong beam now and then
than by a weak one always.
"""

import numpy as np

from jpotdce.model.array import LinearArray
from jpotdce.model.prior import Prior
from jpotdce.model.scene import SECTOR_DEG
from jpotdce.powers import from_db

# A track is illuminated until its predicted SNR is this, at which fading seldom hides it.
_WANTED_SNR = 25.0
# A strong track still gets this gain, which keeps it out of the nulls and its errors small.
_LEAST_GAIN = 1.0
# No track gets more than this share of the array's full gain.
_MOST_OF_FULL_GAIN = 0.5
# A tentative track gets its full gain from this probability on. Confirming it saves many frames.
_WORTH_CONFIRMING_PROBABILITY = 0.1
# A track that has never moved is clutter while its range rate is under this.
_STILL_M_PER_S = 0.2
# Clutter gets this share of the gain that it lacks, since little is learnt from it.
_CLUTTER_SHARE = 0.3
# The window's width in the sine of the angle. It is at least one resolution cell.
_WINDOW_SINES = 0.25
# The window gets at most this share of the search's power, so that no angle goes dark.
_MOST_WINDOW_SHARE = 0.85
# It gets this share of that while nothing moves, and so nothing says how faint newcomers are.
_SHARE_WITH_NO_MOVERS = 0.2
# The window moves on by this share of the sector, which leaves no gap unvisited for long.
_GOLDEN_STEP = (5**0.5 - 1) / 2
# A track that needs less gets it from the search anyway.
_NEGLIGIBLE_GAIN = 0.1


def track_gains(
    prior: Prior, array: LinearArray, cells: np.ndarray, first_gains: np.ndarray | None = None
) -> np.ndarray:
    """Return the gain that the tracks need at each of some angles, given in `cells`.

    For Stage 2, `first_gains` are those that Stage 1 had at these angles.
    """
    tracks = prior.targets
    places = tracks.places[:, 0] * array.aperture_wavelengths
    needs = _WANTED_SNR / from_db(tracks.snr_db)
    if first_gains is not None:  # a frame's SNR follows the mean of the two stages' gains
        needs = 2 * needs - np.interp(places, cells, first_gains, period=array.antennas)
    needs = needs.clip(_LEAST_GAIN, _MOST_OF_FULL_GAIN * array.antennas)
    needs *= np.minimum(tracks.probability / _WORTH_CONFIRMING_PROBABILITY, 1)
    clutter = tracks.still & (tracks.track > 0) & (np.abs(tracks.places[:, 2]) < _STILL_M_PER_S)
    needs[clutter] *= _CLUTTER_SHARE
    served = needs > _NEGLIGIBLE_GAIN
    apart = (
        cells[:, None] - places[served] + array.antennas / 2
    ) % array.antennas - array.antennas / 2
    return np.max(np.sinc(apart) ** 2 * needs[served], axis=1, initial=0)


def search_window(prior: Prior, array: LinearArray, cells: np.ndarray) -> np.ndarray:
    """Return gains with a mean of one, on the part of the sector whose turn it is."""
    edge = float(array.to_cells(SECTOR_DEG))
    half = max(_WINDOW_SINES * array.aperture_wavelengths, 1) / 2
    middle = (2 * (prior.warm_start.frames * _GOLDEN_STEP % 1) - 1) * max(edge - half / 2, 0)
    window = np.exp(-(((cells - middle) / half) ** 4))
    return window / window.mean()


def window_share(prior: Prior) -> float:
    """Return the share of the search's power that the window gets.

    Newcomers are taken to be like the known movers. Where those are strong, an even beam finds them
    at once, and a window would only make them wait their turn.
    """
    tracks = prior.targets
    snr = from_db(tracks.snr_db[(tracks.track > 0) & ~tracks.still])
    faintness = _WANTED_SNR / np.median(snr) if snr.size else _SHARE_WITH_NO_MOVERS
    return _MOST_WINDOW_SHARE * min(float(faintness), 1.0)
