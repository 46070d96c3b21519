"""The wideband estimator and designer on frames that are built here, with a real radio's faults."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from jpotdce import (
    Observation,
    Scene,
    Scheme,
    burst_scene,
    score,
    wideband_crb,
    wideband_scene,
)
from support import gaussian

LIGHT, CARRIER = 299_792_458.0, 3.5e9
BAND = (np.arange(32) - 16) * 1e6
TIMES = np.r_[np.arange(8), 12 + np.arange(8)] * 1e-3
# sin(angle), range, range rate and SNR in dB after all integration
TARGETS = np.array([[-0.5, 31, 6, 50], [0.1, 77, -9, 35], [0.6, 112, 2.5, 23]])
GATES = np.array([0.05, 2.0, 1.5])


@dataclass
class Air:
    targets: np.ndarray = field(default_factory=TARGETS.copy)
    leaving: np.ndarray | None = None
    antennas: int = 16
    times: np.ndarray = field(default_factory=TIMES.copy)
    errors: np.ndarray | float = 1.0  # multiplies the (P, F, M) echoes
    steady: bool = True
    options: dict = field(default_factory=dict)
    seed: int = 0

    def hear(self, pilots, rng):
        sines, ranges, rates, snr_db = self.targets.T
        ramp = -1j * np.pi * np.arange(self.antennas)[:, None]
        lit = pilots @ np.exp(-ramp * (sines if self.leaving is None else self.leaving))
        lit = lit * np.exp(-4j * np.pi * np.outer(self.times, rates) * CARRIER / LIGHT)
        size = self.times.size * BAND.size * self.antennas
        gains = 10 ** (snr_db / 20) / size**0.5 * np.exp(2j * np.pi * rng.random(sines.size))
        late = np.exp(-4j * np.pi * np.outer(BAND, ranges) / LIGHT)
        echoes = np.einsum("pk,fk,mk->pfm", lit * gains, late, np.exp(ramp * sines)) * self.errors
        return echoes + gaussian(rng, *echoes.shape)

    def observe(self, pilots):
        echoes = self.hear(pilots, np.random.default_rng(self.seed))
        given = {"echo_noise_power": 1.0, "times_s": self.times, "carrier_hz": CARRIER}
        return Observation(pilots, echoes, subcarriers_hz=BAND, **given | self.options)

    def play(self):
        scheme, half = Scheme("default", self.antennas), self.times.size // 2
        search = scheme.search_pilots(half, self.steady)
        heard = self.observe(np.vstack([search, search])).first_pilots(half)
        first = scheme.estimate(heard)
        self.aimed = scheme.design_pilots(heard, first, half)
        return scheme.estimate(self.observe(np.vstack([search, self.aimed])), first)


def places(estimate):
    found = estimate.targets
    rows = [(np.sin(np.radians(t.angle_deg)), t.range_m, t.range_rate_m_per_s) for t in found]
    return np.array(rows, float).reshape(-1, 3)


def tally(estimate, targets=TARGETS, gates=GATES):
    """Return how many of the targets were found, and how many detections are left over."""
    found = (~(np.abs(places(estimate)[:, None] - targets[:, :3]) > gates).any(axis=2)).any(axis=0)
    return found.sum(), len(estimate.targets) - found.sum()


RNG = np.random.default_rng(5)
RIPPLE = np.exp(0.1 * np.cos(np.arange(32) * 0.45 + 1) + 0.1j * np.cos(np.arange(32) * 1.3))


@pytest.mark.parametrize(
    "air",
    [
        pytest.param(Air(), id="plain"),
        pytest.param(Air(steady=False), id="changing pilots"),
        pytest.param(Air(errors=1 + 0.1 * gaussian(RNG, 16)), id="array errors"),
        pytest.param(Air(errors=1 + 0.1 * gaussian(RNG, 32, 1)), id="rough band"),
        pytest.param(Air(errors=RIPPLE[:, None]), id="ripple"),
        pytest.param(Air(errors=np.exp(0.1j * RNG.standard_normal((16, 1, 1)))), id="phase noise"),
        pytest.param(Air(errors=np.repeat([1, 0.5j], 8)[:, None, None]), id="a burst's own gain"),
        pytest.param(Air(options={"echo_noise_power": None}), id="no noise power"),
        pytest.param(Air(options={"echo_noise_power": 0.1}), id="wrong noise power"),
        pytest.param(Air(options={"times_s": None}), id="no times"),
        pytest.param(Air(times=np.array([0, 0.04])), id="one pilot a stage"),
        pytest.param(
            Air(errors=np.arange(16) % 5 > 0, options={"dead_antennas": (0, 5, 10, 15)}), id="dead"
        ),
    ],
)
def test_three_targets_stay_three(air):
    assert tally(air.play()) == (3, 0)


def test_what_was_not_measured_is_none():
    for air in (Air(options={"times_s": None}), Air(options={"carrier_hz": None})):
        assert {target.range_rate_m_per_s for target in air.play().targets} == {None}


def test_misfit_and_array_error_are_measured():
    clean, bent = Air().play(), Air(errors=np.exp(0.1j * (-1) ** (np.arange(16) ** 2 // 3))).play()
    assert abs(clean.misfit_db) < 0.2 and clean.array_error_db is None
    assert bent.misfit_db > 0.3 and bent.array_error_db == pytest.approx(-20, abs=2.5)
    assert Air(options={"echo_noise_power": 0.1}).play().misfit_db == pytest.approx(10, abs=0.3)


def test_a_weak_target_in_a_strong_ones_range_and_speed_is_found():
    targets = np.array([[-0.2, 60, 4, 55], [0.15, 60, 4, 27]])
    assert tally(Air(targets).play(), targets) == (2, 0)


@pytest.mark.parametrize("count", [8, 300])
def test_faint_movers_are_found_in_clutter(count):
    rng, movers = np.random.default_rng(1), np.c_[TARGETS[:2, :3], [23, 23]]
    clutter = rng.uniform([-0.9, 3, 0, 38], [0.9, 145, 0, 48], (count, 4))
    estimate = Air(np.vstack([movers, clutter])).play()
    assert tally(estimate, movers)[0] == 2
    assert np.count_nonzero(np.abs(places(estimate)[:, 2]) > 1) == 2


def test_still_ghosts_do_not_pass_for_movers_under_changing_pilots():
    targets = np.vstack([TARGETS[1], [-0.3, 120, 0, 38], [0.2, 120, 0, 38]])
    estimate = Air(targets, leaving=np.array([0.1, 0.2, -0.3]), steady=False).play()
    assert tally(estimate, targets[:1]) == (1, 0)


def test_an_extended_target_stays_on_its_body():
    body = TARGETS[1] + np.random.default_rng(2).uniform(-1, 1, (12, 4)) * [0.02, 2, 0.3, 3]
    found = places(Air(body).play())
    assert 1 <= len(found) <= 4 and np.all(np.abs(found - TARGETS[1, :3]) < [0.06, 4, 1.5])


@pytest.mark.parametrize("phase", [0, 2.0])
def test_error_bars_hold_across_a_gap_with_many_aliases(phase):
    times, target = np.r_[0, 1, 90, 91] * 1e-3, np.array([[0.3, 50, 6, 35]])
    errors, deviations = np.exp(1j * phase * (times > 0.05))[:, None, None], []
    for seed in range(12):
        (found,) = Air(target, antennas=4, times=times, errors=errors, seed=seed).play().targets
        deviations.append((found.range_rate_m_per_s - 6) / found.range_rate_std_m_per_s)
    assert 0.5 < np.sqrt(np.mean(np.square(deviations))) < 1.6


def test_past_the_unambiguous_limits_a_target_is_seen_at_its_alias():
    periods = np.array([0, LIGHT / 2e6, LIGHT / CARRIER / 2e-3, 0])
    assert tally(Air(TARGETS + periods).play()) == (3, 0)


def test_noise_alone_seldom_gives_a_target():
    airs = (Air(np.zeros((0, 4)), antennas=4, seed=seed) for seed in range(30))
    assert sum(bool(air.play().targets) for air in airs) <= 2


def test_stage_two_lights_a_faint_mover_and_not_strong_clutter():
    air = Air(np.array([[0.4, 40, 5, 21], [-0.4, 90, 0, 55]]))
    air.play()
    mover, clutter = Scheme(antennas=16).array.beam_gain(
        air.aimed, np.degrees(np.arcsin([0.4, -0.4]))
    )
    assert mover > 2 and clutter < 1.2
    assert np.array_equal(air.aimed, np.tile(air.aimed[0], (8, 1)))


def test_the_map_peaks_at_the_strongest_target():
    ranges, rates, power_db = Air().play().range_speed_map
    rate, distance = np.unravel_index(power_db.argmax(), power_db.shape)
    assert (ranges[distance], rates[rate]) == pytest.approx((31, 6), abs=1.2)
    assert np.median(power_db) == pytest.approx(0, abs=2)


def test_a_strong_echo_does_not_streak_over_the_maps_speeds_and_a_still_one_can_be_taken_out():
    estimate = Air(np.array([[0.2, 60, 0, 70]])).play()
    (_, rates, power_db), moving_db = estimate._maps()
    cell = LIGHT / CARRIER / (2 * 8e-3)
    assert power_db[abs(rates) > 2.1 * cell].max() < power_db.max() - 30
    assert moving_db.max() < 6 < 40 < power_db.max()


def both_stages(scheme, scene, rng):
    search = scene.observe(scheme.search_pilots(8, steady=True), rng, times_s=TIMES[:8])
    first = scheme.estimate(search)
    both = scene.observe_more(search, scheme.design_pilots(search, first, 8), rng, TIMES[8:])
    return both, scheme.estimate(both, first)


def test_a_lone_target_meets_the_bound_and_its_error_bars():
    scheme, ratios, bars = Scheme(antennas=8), [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        lone = Scene(scheme.array, [rng.uniform(-50, 50)], [1]).at_snr(5)
        scene = wideband_scene(lone, rng, BAND, CARRIER)
        both, final = both_stages(scheme, scene, rng)
        scored, bound = score(final, scene), wideband_crb(scene, both.pilots, TIMES)[0]
        errors = np.r_[scored.errors_deg, scored.range_errors_m, scored.range_rate_errors_m_per_s]
        found = max(final.targets, key=lambda each: abs(each.gain))
        ratios.append(errors**2 / bound)
        bars.append(
            np.square([found.std_deg, found.range_std_m, found.range_rate_std_m_per_s]) / bound
        )
    assert np.all(np.mean(ratios, axis=0) < 1.6)
    assert np.allclose(np.median(bars, axis=0), 1, atol=0.15)


def test_a_path_shares_its_angle_with_a_target_and_gains_by_it():
    scheme, rng = Scheme(antennas=16), np.random.default_rng(3)
    scene = wideband_scene(Scene(scheme.array, [20], [60], [20, -35], [2, 2]), rng, BAND, CARRIER)
    _, final = both_stages(scheme, scene, rng)
    (target,), (other, common) = final.targets, final.paths
    assert common.angle_deg == pytest.approx(target.angle_deg, abs=1e-9)
    assert common.std_deg < other.std_deg / 2
    assert common.delay_s == pytest.approx(scene.path_delays_s[0], abs=4 * common.delay_std_s)
    assert abs(target.gain) == pytest.approx(60, rel=0.05)


def test_a_long_array_sees_a_near_target_once():
    scheme, rng = Scheme(antennas=64), np.random.default_rng(4)
    scene = wideband_scene(Scene(scheme.array, [-25], [1]).at_snr(0), rng, BAND, CARRIER)
    scene = replace(scene, target_ranges_m=[15])
    scored = score(both_stages(scheme, scene, rng)[1], scene)
    assert (scored.found, scored.false_alarms) == (1, 0) and scored.radar_nmse < 1e-3


@pytest.mark.parametrize("name", ["default", "jpotdce-direct", "sd-sbi", "sd-mlts"])
def test_every_estimator_serves_two_users_on_a_falling_band(name):
    scheme, rng = Scheme(name, 16), np.random.default_rng(1)
    scene = wideband_scene(burst_scene(scheme.array, rng, 0, users=2), rng, BAND[::-1], CARRIER)
    _, final = both_stages(scheme, scene, rng)
    scored = score(final, scene)
    assert final.uplink_channel.shape == (2, 32, 16) and final.radar_channel.shape == (32, 16, 16)
    assert scored.found == scored.targets and scored.false_alarms <= 1
    assert max(scored.radar_nmse, scored.uplink_nmse) < 0.05
    assert {path.user for path in final.paths} == {0, 1}
