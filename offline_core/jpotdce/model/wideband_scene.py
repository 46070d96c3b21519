"""Giving any scene ranges, speeds and delays, and a band to see them on."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jpotdce.checks import InputError, positive_number, real_number
from jpotdce.model.array import LIGHT_M_PER_S
from jpotdce.model.band import checked_band, spacing_hz
from jpotdce.model.scene import Scene

# Ranges are drawn between these shares of the unambiguous one, clear of where they wrap around.
_NEAREST_SHARE = 0.05
_FURTHEST_SHARE = 0.9


def wideband_scene(
    scene: Scene,
    rng: np.random.Generator,
    subcarriers_hz: ArrayLike,
    carrier_hz: float,
    top_speed_m_per_s: float = 10.0,
) -> Scene:
    """Return a narrowband scene's scatterers at random ranges and range rates, on this band.

    Ranges fill most of the span that the band tells apart. A path at a target's angle bounces off
    that target, and the user stands as far again from it, so that path's delay is the echo's.

    Args:
        scene, rng: such as a `burst_scene`, and the source of all that is random.
        subcarriers_hz, carrier_hz: the (F,) offsets from the carrier, and the carrier itself.
        top_speed_m_per_s: range rates are uniform between plus and minus this.
    """
    band, carrier = checked_band(subcarriers_hz, positive_number("carrier_hz", carrier_hz))
    if band is None:
        raise InputError("a wideband scene needs subcarriers_hz")
    top_speed = real_number("top_speed_m_per_s", top_speed_m_per_s, 0)
    angles, which = np.unique(np.r_[scene.targets_deg, scene.paths_deg], return_inverse=True)
    ranges = (
        LIGHT_M_PER_S
        / (2 * spacing_hz(band))
        * rng.uniform(_NEAREST_SHARE, _FURTHEST_SHARE, angles.size)[which]
    )
    targets = scene.targets_deg.size
    return replace(
        scene,
        target_ranges_m=ranges[:targets],
        target_range_rates_m_per_s=rng.uniform(-top_speed, top_speed, targets),
        path_delays_s=2 * ranges[targets:] / LIGHT_M_PER_S,
        path_ranges_m=ranges[targets:],
        subcarriers_hz=band,
        carrier_hz=carrier,
    )
