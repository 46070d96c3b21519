"""The echo of bursts that all carry one waveform, each in a beam of its own, as pilots do.

Burst `b` is `x[b, m, n] = w[b, m] s[n]`. A scatterer's delay hardly differs between bursts or
elements, so by Taylor's series its echoes all mix the same few signals: `s` and its derivatives at
the mean delay. Those are made once, and one matrix product gives every burst on every element.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from jpotdce.emulator.space import TOLERANCE, Leg, delay_rates, delay_series, ramps, spinning
from jpotdce.powers import inner_product

# What one waveform may leave of the bursts' amplitude: what single precision may have lost.
_ROUNDING_SHARE = 1e-5
# Beyond this many samples from the mean delay, there and back, the series is no shorter way.
_WIDEST_SAMPLES = 1.25


class Beams(NamedTuple):
    weights: np.ndarray  # (B, M)
    waveform: np.ndarray  # (N,)


def as_beams(bursts: np.ndarray) -> Beams | None:
    """Factor (B, M, N) bursts, or return None if they hold more than one waveform.

    What the factors leave is measured along one random signal, as in Freivalds's check of a matrix
    product. A rest that is 60 dB down gets past that once in ten thousand times.
    """
    rows = bursts.reshape(-1, bursts.shape[-1])
    probe = _probe(rows.shape[1])
    probed = rows @ probe
    waveform = rows[np.abs(probed).argmax()]
    if not (energy := inner_product(waveform, waveform).real):
        return None
    weights = rows @ (waveform.conj() / energy)
    left = probed - weights * (waveform @ probe)
    fits = (
        inner_product(left, left).real
        <= _ROUNDING_SHARE**2 * energy * inner_product(weights, weights).real
    )
    return Beams(weights.reshape(bursts.shape[:-1]), waveform) if fits else None


@lru_cache(maxsize=4)
def _probe(size: int) -> np.ndarray:
    """Return the fixed random signal along which `as_beams` tests its factors."""
    return np.exp(2j * np.pi * np.random.default_rng(0).random(size)).astype(np.complex64)


def echo_of_beams(
    beams: Beams, leg: Leg, gains: np.ndarray, turns_per_sample: np.ndarray
) -> np.ndarray | None:
    """Return the (B, M, N) field, or None if the scatterers change too much between the bursts.

    The scatterers' `gains` at each burst's first sample, and their Doppler, are (B, K) or (K,).
    """
    (bursts, antennas), size = beams.weights.shape, beams.waveform.size
    delays, turns = (np.atleast_2d(each).mean(axis=0) for each in (leg.delays, turns_per_sample))
    skews = leg.skews + (leg.delays - delays)[..., None]
    widest = 2 * np.abs(skews).max(initial=0)
    slip_rad = 2 * np.pi * size * np.abs(turns_per_sample - turns).max(initial=0)
    if widest > _WIDEST_SAMPLES or slip_rad > TOLERANCE:
        return None

    one_way = delay_series(leg.steering, skews, widest)
    # Doppler is counted at the scatterer, one way before the wave arrives.
    gains = (gains * np.exp(-2j * np.pi * turns * delays)).astype(np.complex64)[..., None]
    incident = [term @ beams.weights[..., None] * gains for term in one_way]
    mixes = np.zeros((bursts, len(one_way), delays.size, antennas), np.complex64)
    for out_order, arriving in enumerate(incident):  # the product of the two ways' series
        for back_order, term in enumerate(one_way[: len(one_way) - out_order]):
            mixes[:, out_order + back_order] += arriving * term

    spectra = np.empty((len(one_way), delays.size, size), np.complex64)
    spectra[0] = fft.fft(beams.waveform) * ramps(size, 2 * delays)
    for order in range(1, len(one_way)):
        np.multiply(spectra[order - 1], delay_rates(size), out=spectra[order])
    signals = fft.ifft(spectra, overwrite_x=True)
    signals *= spinning(turns, size)
    by_element = mixes.transpose(0, 3, 1, 2).reshape(bursts * antennas, -1)
    return (by_element @ signals.reshape(-1, size)).reshape(bursts, antennas, size)
