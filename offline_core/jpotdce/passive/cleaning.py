"""From a window's samples to its signals: correct what receivers did, and say what they did."""

from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from jpotdce.passive import distortion
from jpotdce.passive.components import Components, components_of, independent_share
from jpotdce.passive.covariance import ENOUGH_SAMPLES, Band, Moments, Unusable, Window, moments_of
from jpotdce.powers import energy_of, from_db, inner_product, to_db

# An antenna this far under the median one is taken for dead.
_DEAD_SHARE = from_db(-30)
# How often the mean of mere noise is taken for a constant part.
_FALSE_DC_PROBABILITY = 1e-4
# With fewer independent snapshots for each antenna, a covariance cannot show its noise.
_FEW_PER_ANTENNA = 3
# Hard clipping puts its strongest harmonic 9.5 dB down. This leaves a margin.
_WORST_HARMONIC_SHARE = from_db(-8)
# Light clipping puts it under this many times the share of the samples that are clipped.
_HARMONIC_PER_SHARE = 0.5

Notes = dict[str, str]  # what the user should know, by its kind


class Signals(NamedTuple):
    """A window's signals at the antennas that are `live`, in units of its scale."""

    live: np.ndarray
    covariance: np.ndarray  # without the constant part
    components: Components
    constant: np.ndarray | None  # that part, if it is more than chance would give
    sketch: np.ndarray
    harmonics: float  # components under this share of the strongest may come of clipping

    def with_constant(self) -> "Signals":
        """Return the signals with their constant part put back, as a carrier's must be."""
        if self.constant is None:
            return self
        covariance = self.covariance + np.outer(self.constant, self.constant.conj())
        components = components_of(covariance, self.components.snapshots)
        sketch = self.sketch + self.constant
        return self._replace(covariance=covariance, components=components, sketch=sketch)


def signals_in(
    window: Window, offsets: np.ndarray, band: Band | None, usable: dict[int, bool], notes: Notes
) -> Signals:
    """Return a window's signals, without dead antennas and I/Q images, and add to the `notes`.

    `usable` has each antenna's channel number, and is false for those known to be dead.
    """
    moments = moments_of(window, offsets, band)
    live = _live(moments, len(window), usable, notes)
    moments = moments if live.all() else moments.of(live)
    covariance = moments.covariance
    snapshots = max(moments.snapshots * independent_share(moments.run, covariance), 1)
    if snapshots < _FEW_PER_ANTENNA * live.sum() < moments.snapshots / _FEW_PER_ANTENNA**3:
        notes["narrow"] = (
            "even the weakest component is a tone or narrow, so there may be more signals "
            "than antennas and the angles may be wrong: pick one signal's band"
        )
    components = components_of(covariance, snapshots)
    if (weights := distortion.imbalance_in(moments.augmented, components)) is not None:
        covariance = distortion.without_image(moments.augmented, weights)
        components = components_of(covariance, snapshots)
        level_db = to_db(np.abs(weights).max() ** 2)
        notes["imbalance"] = f"I/Q imbalance made an image at {level_db:.0f} dB: corrected"
    constant = moments.mean if _stands_out(moments.mean, covariance, snapshots) else None
    harmonics = _harmonics(window, live, usable, notes)
    return Signals(live, covariance, components, constant, moments.sketch, harmonics)


def _live(moments: Moments, samples: int, usable: dict[int, bool], notes: Notes) -> np.ndarray:
    """Return which antennas are live, and note those that are dead."""
    varying = moments.covariance.diagonal().real
    power = varying + np.abs(moments.mean) ** 2
    if samples < ENOUGH_SAMPLES or moments.snapshots < ENOUGH_SAMPLES - 1:
        dead = power <= 0
    else:  # a dead receiver may still have its DC offset
        judged = varying if median(varying) > 1e-20 * median(power) else power
        dead = judged <= _DEAD_SHARE * median(judged)
    live = np.array(list(usable.values())) & ~dead
    if live.sum() < 2:
        raise Unusable(f"dead antenna on channel {_named(usable, ~live)}: fewer than two are left")
    if dead.any():
        notes["dead"] = f"dead antenna on channel {_named(usable, dead)} (counted from 0): left out"
    return live


def _named(channels: Iterable[int], chosen: np.ndarray) -> str:
    return ", ".join(str(channel) for channel, named in zip(channels, chosen) if named)


def _harmonics(window: Window, live: np.ndarray, channels: Iterable[int], notes: Notes) -> float:
    """Return the share of the strongest signal that clipping's harmonics may have, and note it."""
    shares = distortion.clipped_shares(window.loudest) * live
    if not shares.any():
        return 0.0
    level = min(_HARMONIC_PER_SHARE * shares.max(), _WORST_HARMONIC_SHARE)
    notes["clipping"] = (
        f"up to {shares.max():.1%} of the samples are clipped, on channel "
        f"{_named(channels, shares > 0)}: lower the gain. Sources over "
        f"{-to_db(level):.0f} dB under the strongest are left out"
    )
    return level


def _stands_out(mean: np.ndarray, covariance: np.ndarray, snapshots: float) -> bool:
    """Return whether the samples' mean m is more than noise would give.

    For noise, `N |m|^4 / (m^H R m)` follows a gamma law.
    """
    power, along = energy_of(mean), inner_product(mean, covariance @ mean).real
    return bool(power**2 * snapshots > along * gammainccinv(mean.size, _FALSE_DC_PROBABILITY))


def require_signal(window: Window, name: str) -> None:
    """Raise `Unusable` unless the window has finite, complex samples that are not all zero."""
    if not window.scale:
        raise Unusable(f"{name} are all zero")
    if not np.isfinite(window.scale):
        raise Unusable(f"{name} hold NaN or infinite values")
    if len(window) >= ENOUGH_SAMPLES and not window.loudest.imag.any():
        raise Unusable(f"{name} are real-valued; angles need complex IQ samples")
