"""What the emulator played in a frame, as a `Scene` in the paper's convention, for scoring."""

from functools import lru_cache

import numpy as np

from jpotdce.emulator.air import Air
from jpotdce.emulator.motion import SceneSnapshot
from jpotdce.emulator.scene_file import SceneSetting
from jpotdce.model.band import turned
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import Scene


def frame_truth(
    setting: SceneSetting,
    layout: FrameLayout,
    airs: tuple[Air, Air, Air],
    levels: tuple[float, complex],
) -> Scene:
    """Return a frame's true targets and paths, as the estimator should report them.

    `airs` are those of the downlink pilots' mean time, of the last one, and of the uplink.
    Targets stand where they were at the mean time, as in an `Estimate`. Their gains are those that
    the last pilot met, turned back to the frame's start by the range rate, as `Scene` counts them.
    `levels` multiply the targets' gains and the paths'.
    """
    (mean, last, uplink), antennas = airs, setting.array.antennas
    targets, paths, now = mean.targets, uplink.paths, mean.now
    rates = now.range_rates_m_per_s[targets]
    since = turned(layout.pilot_times_s[-1:], rates, setting.carrier_hz or 0.0)[0]
    target_gains = last.gains_at(None, targets) / since * levels[0] * antennas
    path_gains = uplink.gains_at(None, paths) * levels[1] * np.sqrt(antennas)
    return Scene(
        setting.array,
        now.angles_deg[targets],
        target_gains * _correlated(layout, mean.delays_s[targets]),
        uplink.now.angles_deg[paths],
        path_gains * _correlated(layout, uplink.delays_s[paths]),
        uplink.path_users,
        layout.users,
        now.ranges_m[targets],
        rates,
        uplink.delays_s[paths],
        uplink.now.ranges_m[paths],
        carrier_hz=setting.carrier_hz,
        target_objects=now.identities[targets],
        objects=_objects(now, targets[now.ranges_m[targets] > 0]),
        target_names=setting.scene.names(targets),
    )


def _objects(now: SceneSnapshot, placed: np.ndarray) -> np.ndarray:
    """Return rows of an identity, and the mean place and velocity of that object's scatterers."""
    if not placed.size:
        return np.zeros((0, 5))
    identities, owners = np.unique(now.identities[placed], return_inverse=True)
    places = now.ranges_m[placed] * np.exp(1j * np.radians(now.angles_deg[placed]))
    velocities = now.velocities_m_per_s[placed]
    columns = places.real, places.imag, velocities.real, velocities.imag
    means = [np.bincount(owners, each) / np.bincount(owners) for each in columns]
    return np.column_stack([identities, *means])


def _correlated(layout: FrameLayout, delays_s: np.ndarray) -> np.ndarray | float:
    """Return the share of each delayed echo that a narrowband receiver's one lag picks up.

    That is the pilot's autocorrelation at the delay. A wideband receiver gets all of it.
    """
    if layout.subcarriers or not np.count_nonzero(delays_s):
        return 1.0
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
