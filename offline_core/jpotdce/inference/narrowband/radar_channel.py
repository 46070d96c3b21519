"""The radar channel of plane and curved waves, built only when somebody asks for it."""

import numpy as np

from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.points import CURVATURE
from jpotdce.inference.narrowband.model.wavefront import wavefronts
from jpotdce.inference.narrowband.posterior import NarrowbandPosterior
from jpotdce.inference.narrowband.sampler.sweeps import Draws
from jpotdce.inference.report import toeplitz_channel

# Curved waves are averaged over this many sweeps, since each costs an outer product.
_CURVED_SWEEPS = 50


def radar_channel(frame: Frame, posterior: NarrowbandPosterior, unit: float) -> np.ndarray:
    """Return the (M, M) radar channel: the plane waves' Toeplitz matrix plus the curved waves."""
    found, samples, _ = posterior
    points, gains = _curved(found.points, found.gains[0]) if samples is None else _drawn(samples)
    channel = toeplitz_channel(found.edges[0], unit)
    if not gains.size:
        return channel
    arriving = wavefronts(points, frame.aperture, len(channel))
    leaving = arriving.conj()
    if frame.symmetric:
        leaving = arriving[:, ::-1] * leaving[:, -1:] * np.sqrt(len(channel))
    return channel + (arriving.T * (gains * unit)) @ leaving


def _curved(points: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points that have both a curvature and a gain, and those gains."""
    curved = np.nonzero(points[..., CURVATURE] * gains)
    return points[curved], gains[curved]


def _drawn(samples: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Return the curved points of some sweeps, with radar gains that make their sum a mean."""
    every = slice(None, None, max(len(samples.counts) // _CURVED_SWEEPS, 1))
    points, gains = _curved(samples.points[every], samples.gains[every, :, 0])
    return points, gains / len(samples.counts[every])
