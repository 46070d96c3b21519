"""What the emulator played in a frame, as a `Scene` in the paper's convention, for scoring."""

from functools import lru_cache

import numpy as np

from jpotdce.emulator.air import Air
from jpotdce.emulator.scene_file import Setting
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import Scene


def frame_truth(
    setting: Setting,
    layout: FrameLayout,
    airs: tuple[Air, Air],
    frame_start: int,
    level: float,
    user_carrier: np.ndarray,
) -> Scene:
    """Paths are as the uplink pilots met them, and targets as the last pilot did.

    A target's gain is turned back to the frame's start by its range rate, as `Scene` counts it.
    """
    (first, last), antennas = airs, setting.array.antennas
    targets, paths = last.targets, first.paths
    gains = np.concatenate([last.gains_at(frame_start, targets), first.gains_at(None, paths)])
    delays_s = np.concatenate([last.delays_s[targets], first.delays_s[paths]])
    if not layout.subcarriers and np.count_nonzero(delays_s):
        gains = gains * _correlated(layout, delays_s)
    return Scene(
        setting.array,
        last.now.angles_deg[targets],
        gains[targets] * level * antennas,
        first.now.angles_deg[paths],
        gains[paths] * level * np.sqrt(antennas) * user_carrier,
        setting.scene.cast.path_users,
        layout.users,
        last.now.ranges_m[targets],
        last.now.range_rates_m_per_s[targets],
        delays_s[paths],
        first.now.ranges_m[paths],
        carrier_hz=setting.carrier_hz,
    )


def _correlated(layout: FrameLayout, delays_s: np.ndarray) -> np.ndarray:
    """A narrowband receiver correlates at one lag, and so gets less of what comes later."""
    hertz, shares = _pilot_spectrum(layout)
    return np.exp(-2j * np.pi * np.outer(delays_s, hertz)) @ shares


@lru_cache(maxsize=1)
def _pilot_spectrum(layout: FrameLayout) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the share of a pilot's power at each."""
    if layout.tones_hz is not None:
        return layout.tones_hz, np.full(layout.tones_hz.size, 1 / layout.tones_hz.size)
    pilot = layout.waveform.modulate(np.ones((1, 1)))[:, 0]
    size = 4 * len(pilot) + 1
    power = np.abs(np.fft.fft(pilot, size)) ** 2
    return np.fft.fftfreq(size, 1 / layout.sample_rate_hz), power / power.sum()
