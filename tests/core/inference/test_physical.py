"""The default estimator on scenes that break the paper's model, written out from geometry."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from jpotdce import Observation, Scheme
from support import gaussian

WAVELENGTH_M, STAGE_GAP_S, PILOT_S = 0.12, 0.045, 128e-6

# Several of these worlds are bad enough to be warned of.
pytestmark = pytest.mark.filterwarnings("ignore:The targets leave", "ignore:.* not follow the pil")


@dataclass
class World:
    """Equal targets, two cells apart or more, and a user whose paths are every other one."""

    antennas: int = 64
    targets: int = 3
    snr_db: float = 20
    pilots: int = 1
    users: int = 1
    own_paths: bool = False
    speed: float = 0
    movers: int = 99
    fading: float = 0
    ranges_m: tuple = (1e7, 1e7)
    rx_error: float = 0
    tx_error: float = 0
    coupling: float = 0
    misplaced_m: float = 0
    true_noise: float = 1
    weak_db: float | None = None
    timed: bool = False

    def play(self, seed):
        """Return the true sines, both estimates, and the radar and uplink channels at the end."""
        rng, m = np.random.default_rng(seed), self.antennas
        apart = 4 / m * np.arange(self.targets)
        sines = np.sort(rng.uniform(-0.8, 0.8 - apart[-1], self.targets)) + apart
        gains = np.exp(2j * np.pi * rng.random(self.targets))
        if self.weak_db is not None:
            sines, gains = np.r_[sines, sines[0] + 4 / m], np.r_[gains, 10 ** (self.weak_db / 20)]
        gains *= m * 10 ** (self.snr_db / 20) / np.linalg.norm(gains)
        ranges = rng.uniform(*self.ranges_m, sines.size)
        rates = rng.uniform(-1, 1, sines.size) * self.speed * (np.arange(sines.size) < self.movers)
        elements = 1j * ((m - 1) / 2 - np.arange(m)) * WAVELENGTH_M / 2
        elements += self.misplaced_m * gaussian(rng, m)
        coupled = np.eye(m) + self.coupling * 1j * (np.eye(m, k=1) + np.eye(m, k=-1))
        receive, transmit = (1 + e * gaussian(rng, m, 1) for e in (self.rx_error, self.tx_error))

        def waves(sines, ranges):
            metres = np.abs(ranges * np.exp(1j * np.arcsin(sines)) - elements[:, None]) - ranges
            return coupled @ np.exp(-2j * np.pi * metres / WAVELENGTH_M) / np.sqrt(m)

        def radar(time_s):
            fades = np.sqrt(1 - self.fading) + np.sqrt(self.fading) * gaussian(rng, sines.size)
            now = gains * fades * np.exp(-4j * np.pi * rates * time_s / WAVELENGTH_M)
            one_way = waves(sines, ranges)
            return (receive * one_way * now) @ (transmit * one_way).T[:, ::-1]

        def noisy(signal):
            return signal + np.sqrt(self.true_noise) * gaussian(rng, *signal.shape)

        def user():
            paths = (
                (rng.uniform(-0.8, 0.8, 4), 1e7) if self.own_paths else (sines[::2], ranges[::2])
            )
            channel = receive * waves(*paths) @ gaussian(rng, paths[0].size)
            return channel * np.sqrt(m) * 10 ** (self.snr_db / 20) / np.linalg.norm(channel)

        scheme, symbols = Scheme(antennas=m), np.fft.fft(np.eye(self.users))
        uplink = np.array([user() for _ in range(self.users)])
        times = np.add.outer([0, STAGE_GAP_S], PILOT_S * np.arange(self.pilots)).ravel()
        channels, sent = [radar(time) for time in times], scheme.search_pilots(self.pilots)
        echoes = noisy(np.array([h @ p for h, p in zip(channels, sent)]))
        search = Observation(sent, echoes, symbols, noisy(symbols @ uplink), 1, 1, symmetric=True)
        first = scheme.estimate(search)
        aimed = scheme.design_pilots(search, first, self.pilots)
        more = noisy(np.array([h @ p for h, p in zip(channels[self.pilots :], aimed)]))
        both = replace(search, pilots=np.vstack([sent, aimed]), echoes=np.vstack([echoes, more]))
        final = (
            scheme.estimate(replace(both, times_s=times))
            if self.timed
            else scheme.estimate(both, first)
        )
        return sines, first, final, channels[-1], uplink


def mistakes(sines, estimate, antennas):
    """Return the misses, the false targets, and the found ones' errors in their own deviations."""
    missed, deviations, left = 0, [], list(estimate.targets)
    for angle in np.degrees(np.arcsin(sines)):
        near = [
            t
            for t in left
            if abs(np.diff(np.sin(np.radians([t.angle_deg, angle])))[0]) < 1 / antennas
        ]
        missed += not near
        for target in near[:1]:
            left.remove(target)
            deviations.append(abs(target.angle_deg - angle) / target.std_deg)
    return missed, len(left), deviations


def nmse_db(estimates, truths):
    errors = [
        np.linalg.norm(e - t) ** 2 / np.linalg.norm(t) ** 2 for e, t in zip(estimates, truths)
    ]
    return 10 * np.log10(np.mean(errors))


ERRORS = {"rx_error": 0.1, "tx_error": 0.1}
WORLDS = {
    "walking": World(speed=1.5),
    "one slow mover among still targets": World(targets=8, snr_db=25, speed=0.03, movers=1),
    "fading": World(fading=0.3, snr_db=30),
    "near": World(ranges_m=(10, 100)),
    "near a long array": World(antennas=160, ranges_m=(30, 100)),
    "chain errors": World(snr_db=35, **ERRORS),
    "transmit errors alone": World(snr_db=30, tx_error=0.1, pilots=4),
    "coupling": World(snr_db=30, coupling=0.15),
    "misplaced elements": World(snr_db=30, misplaced_m=0.003),
    "understated noise": World(snr_db=12, true_noise=4),
    "overstated noise": World(snr_db=-15, true_noise=0.01),
    "all at once": World(speed=1.5, ranges_m=(20, 100), **ERRORS),
    "all at once, by times alone": World(speed=1.5, pilots=3, timed=True, antennas=16, **ERRORS),
    "all at once on four antennas": World(4, 1, 25, speed=1.5, ranges_m=(20, 100), **ERRORS),
    "two antennas": World(2, 1, 15, pilots=2, speed=1, rx_error=0.03, tx_error=0.1),
    "many more pilots than antennas": World(8, 1, 15, pilots=32, **ERRORS),
    "weak beside strong": World(targets=1, snr_db=25, weak_db=-30),
    "weak beside strong, with errors": World(targets=1, snr_db=25, weak_db=-20, speed=1, **ERRORS),
    "many users who share the targets": World(targets=8, snr_db=5, users=16),
    "many users with paths of their own": World(targets=8, snr_db=5, users=16, own_paths=True),
}


@pytest.mark.parametrize("name", WORLDS)
def test_misfit_makes_no_targets_and_hides_none(name):
    world, frames = WORLDS[name], 40
    played = [world.play(seed) for seed in range(frames)]
    missed, false, deviations = zip(
        *(mistakes(s, final, world.antennas) for s, _, final, *_ in played)
    )
    assert sum(missed) <= 0.05 * frames and sum(false) <= 0.15 * frames
    assert np.mean(np.concatenate(deviations) < 2) > 0.8
    earlier = [sum(mistakes(sines, first, world.antennas)[:2]) for sines, first, *_ in played]
    assert sum(missed) + sum(false) <= sum(earlier) + 0.05 * frames


@pytest.mark.parametrize("name", ["walking", "fading", "near"])
def test_the_radar_channel_is_the_one_that_the_last_pilot_met(name):
    _, _, finals, channels, _ = zip(*map(WORLDS[name].play, range(10)))
    assert nmse_db([final.radar_channel for final in finals], channels) < -28


@pytest.mark.parametrize(("error", "gain_db"), [(0, 8), (0.1, -0.5), (0.5, -0.5)])
def test_the_uplink_channel_is_never_behind_least_squares(error, gain_db):
    _, _, finals, _, channels = zip(*map(World(snr_db=25, rx_error=error).play, range(10)))
    assert nmse_db([final.uplink_channel for final in finals], channels) < -25 - gain_db


def test_the_fit_tells_array_errors_from_noise():
    def figures(**world):
        finals = [World(snr_db=25, **world).play(seed)[2] for seed in range(9)]
        errors = [final.array_error_db for final in finals if final.array_error_db is not None]
        return np.median([final.misfit_db for final in finals]), errors

    misfit_db, errors_db = figures()
    assert abs(misfit_db) < 0.5 and not errors_db
    misfit_db, errors_db = figures(true_noise=10)
    assert abs(misfit_db - 10) < 0.5 and len(errors_db) <= 1
    misfit_db, errors_db = figures(rx_error=0.1)
    assert misfit_db > 6 and len(errors_db) == 9 and abs(np.median(errors_db) + 20) < 1
