"""The Cramer-Rao bound on targets' angles, ranges and range rates."""

import numpy as np
from numpy.typing import ArrayLike

from jpotdce.checks import InputError, finite_array, positive_number
from jpotdce.model.array import LIGHT_M_PER_S
from jpotdce.model.band import checked_times, delayed, turned
from jpotdce.model.scene import Scene

# Below this share of a scaled information matrix's unit, an eigenvalue is rounding error.
_SINGULAR = 1e-12
# An unknown with more than this share of itself in such directions cannot be measured.
_BLIND_SHARE = 1e-9


def wideband_crb(
    scene: Scene, pilots: ArrayLike, times_s: ArrayLike | None = None, echo_noise_power: float = 1.0
) -> np.ndarray:
    """Return (targets, 3) least variances of unbiased estimates, from the echoes alone.

    The columns are the angle in degrees, the range in metres and the range rate in metres a second,
    each squared. What the frame does not measure is infinite. The gains are unknown, and constant
    over the frame; waves are plane; the noise is white; and the number of targets is known.
    """
    array, count, band = scene.array, scene.targets_deg.size, scene.subcarriers_hz
    pilots = finite_array("pilots", pilots)
    if pilots.ndim != 2 or pilots.shape[1] != array.antennas or not len(pilots):
        raise InputError(f"pilots must be (P, {array.antennas}), not {pilots.shape}")
    weight = 2 / positive_number("echo_noise_power", echo_noise_power)
    times = np.zeros(len(pilots)) if times_s is None else checked_times(times_s, len(pilots))
    offsets, carrier = np.zeros(1) if band is None else band, scene.carrier_hz or 0.0

    # Slopes are taken about the middle of the band and of the frame, which the gains make up for.
    per_metre = -4j * np.pi / LIGHT_M_PER_S * (offsets - offsets.mean())[:, None]
    per_speed = -4j * np.pi / LIGHT_M_PER_S * carrier * (times - times.mean())[:, None]
    response, slope = array.response(scene.targets_deg), array.response_slope(scene.targets_deg)
    turns = turned(times, scene.target_range_rates_m_per_s, carrier) * scene.target_gains
    beam, beam_slope = pilots @ response.conj() * turns, pilots @ slope.conj() * turns
    late = delayed(offsets, 2 * scene.target_ranges_m / LIGHT_M_PER_S)
    terms = [
        (beam_slope, late, response),  # the angle, on the way out...
        (beam, late, slope),  # ...and on the way back
        (beam, late * per_metre, response),
        (beam * per_speed, late, response),
        (beam, late, response),  # the gain's magnitude
        (1j * beam, late, response),  # and its phase
    ]
    gram = np.prod([each.conj().T @ each for each in map(np.hstack, zip(*terms))], axis=0)
    gather = np.kron(np.eye(5)[:, [0, 0, 1, 2, 3, 4]], np.eye(count))
    variances = _least_variances(weight * gather @ gram.real @ gather.T)
    return variances.reshape(5, count)[:3].T


def _least_variances(information: np.ndarray) -> np.ndarray:
    """Return the inverse's diagonal: infinite for an unknown with a part in a blind direction."""
    scale = np.sqrt(information.diagonal())
    scale = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    seen = values > _SINGULAR
    variances = vectors[:, seen] ** 2 @ (1 / values[seen]) / scale**2
    return np.where(np.sum(vectors[:, ~seen] ** 2, axis=1) > _BLIND_SHARE, np.inf, variances)
