"""A tracker behind detections that are drawn here, so that no estimator stands between."""

import numpy as np

from jpotdce import Detection, Estimate, Observation, Scheme, Tracker

STEP_S, LIGHT = 0.1, 299_792_458.0
SCHEME = Scheme("default", 16)
CHIRPS = np.tile(SCHEME.search_pilots(1), (8, 1))
STDS = np.array([0.4, 0.2, 0.05])  # degrees, metres, metres a second


class Radar:
    def __init__(self, seed=0, interval_s=1e-3, wideband=True, tone_hz=4e6, **limits):
        self.rng, self.tracker = np.random.default_rng(seed), Tracker(SCHEME, **limits)
        self.period, self.wideband = LIGHT / 3.5e9 / 2 / interval_s, wideband
        band = {"subcarriers_hz": np.arange(8) * tone_hz, "carrier_hz": 3.5e9} if wideband else {}
        ones = np.ones((8, 8, 16) if wideband else (8, 16))
        times = (np.arange(8) - 3.5) * interval_s
        self.observation = Observation(CHIRPS, ones, [1], ones[:1], times_s=times, **band)

    def detection(self, place, velocity, snr_db=22):
        true = np.degrees(np.angle(place)), abs(place), (velocity / place).real * abs(place)
        angle, far, rate = true + STDS * self.rng.standard_normal(3)
        rate = (rate + self.period / 2) % self.period - self.period / 2
        ranged = (far, STDS[1], rate, STDS[2]) if self.wideband else ()
        return Detection(angle, STDS[0], 1.0, 1.0, None, *ranged, snr_db=snr_db)

    def estimate(self, targets, paths=()):
        blank = (np.zeros(1),) * 4
        known = {"times_s": self.observation.times_s, "_observation": self.observation}
        return Estimate(list(targets), list(paths), *blank, 1.0, 1.0, lambda: None, **known)

    def see(self, frame, *movers, more=(), paths=()):
        """Each mover is a place at time zero and a velocity, as complex numbers."""
        found = [self.detection(at + v * frame * STEP_S, v) for at, v in movers]
        return self.tracker.update(self.estimate([*found, *more], paths), frame * STEP_S)


def place(track):
    return complex(track.x_m, track.y_m)
