from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jpotdce
from jpotdce import InputError, Observation, Scene, Scheme, burst_scene, score
from jpotdce.results.scoring import match
from support import angles, gaussian, two_stages


def frames(count, name="default", antennas=64, seed=0, **scene_options):
    scheme = Scheme(name, antennas)
    for frame in range(count):
        rng = np.random.default_rng([seed, frame])
        scene = burst_scene(scheme.array, rng, **scene_options)
        yield scene, *two_stages(scheme, scene, rng)


def unknown_noise(observation):
    return replace(observation, echo_noise_power=None, uplink_noise_power=None)


def test_default_meets_its_figures_with_honest_error_bars():
    scores, within = [], []
    for scene, final, _ in frames(300):
        scores.append(score(final, scene))
        truths, reports, _ = match(scene, angles(final.targets))
        for truth, found in zip(scene.targets_deg[truths], np.array(final.targets)[reports]):
            within.append(abs(found.angle_deg - truth) <= 2 * found.std_deg)
    assert np.mean([s.gospa for s in scores]) < 0.035
    assert np.mean([s.false_alarms for s in scores]) < 0.1
    assert np.mean([s.radar_nmse for s in scores]) < 10**-1.3
    assert np.mean([s.uplink_nmse for s in scores]) < 10**-0.95
    assert 0.93 < np.mean(within) < 0.975


def test_default_is_within_a_decibel_of_the_bound_at_high_snr():
    errors, bounds, false_alarms = [], [], 0
    for scene, final, both in frames(120, snr_db=30):
        truths, reports, _ = match(scene, angles(final.targets))
        assert truths.size == scene.targets_deg.size
        false_alarms += len(final.targets) - truths.size
        errors += list((angles(final.targets)[reports] - scene.targets_deg[truths]) ** 2)
        fisher = jpotdce.fisher_matrix(scene, both.pilots, known_gains=False)
        bounds += list(jpotdce.crb(fisher).diagonal())
    assert abs(10 * np.log10(np.mean(errors) / np.mean(bounds))) < 1
    assert false_alarms <= 2


@pytest.mark.parametrize("alter", [lambda observation: observation, unknown_noise])
def test_the_false_alarm_rate_on_noise_is_the_users_to_set(alter):
    def rate(**options):
        scheme = Scheme(antennas=32, **options)
        rngs = map(np.random.default_rng, range(200))
        return np.mean(
            [
                bool(two_stages(scheme, Scene(scheme.array), rng, alter=alter)[0].targets)
                for rng in rngs
            ]
        )

    assert rate(false_alarm_rate=0.001) <= 0.005 < rate() < 0.1


def test_stage_two_finds_what_stage_one_missed():
    scheme, rng = Scheme(), np.random.default_rng(0)
    known = Scene(scheme.array, [-20], [1], [-20], [1]).at_snr(10)
    hidden = replace(known, targets_deg=[-20, 35], target_gains=known.target_gains[[0, 0]])
    observation = known.observe(scheme.search_pilots(), rng)
    first = scheme.estimate(observation)
    both = hidden.observe_more(observation, scheme.design_pilots(observation, first), rng)
    assert len(first.targets) == 1
    assert np.any(abs(angles(scheme.estimate(both, first).targets) - 35) < 0.5)


def test_the_joint_prior_beats_separate_ones():
    joint, separate = (
        np.mean(
            [
                score(final, scene).uplink_nmse
                for scene, final, _ in frames(12, name, 32, common_ratio=1)
            ]
        )
        for name in ("jdrp", "sd-sbi")
    )
    assert joint < separate


@pytest.mark.parametrize(
    ("name", "lmmse"),
    [
        *((name, "exact") for name in jpotdce.SCHEME_NAMES),
        ("jdrp", "five-diagonal"),
        ("jdrp", "oamp"),
    ],
)
def test_every_scheme_finds_two_users_and_their_targets(name, lmmse):
    scheme, rng = Scheme(name, 32, 0.45, lmmse=lmmse), np.random.default_rng(0)
    scene = Scene(scheme.array, [-31, 12], [1, 1j], [-31, 40], [1, 1], [0, 1], 2).at_snr(15)
    final, both = two_stages(scheme, scene, rng, search=2, designed=2)
    assert np.allclose(np.linalg.norm(both.pilots, axis=1), 1)
    scored = score(final, scene)
    assert scored.found == 2
    assert max(scored.radar_nmse, scored.uplink_nmse) < 0.03
    strongest = [
        max((p for p in final.paths if p.user == u), key=lambda p: abs(p.gain)) for u in (0, 1)
    ]
    assert np.allclose(angles(strongest), [-31, 40], atol=1)


@pytest.mark.parametrize("lmmse", ["five-diagonal", "oamp"])
@pytest.mark.parametrize(("snr_db", "nmse"), [(3, 0.4), (30, 0.1)])
def test_approximate_forms_stay_stable_on_bursts(lmmse, snr_db, nmse):
    scheme, scores = Scheme("jdrp", lmmse=lmmse), []
    for rng in map(np.random.default_rng, range(3)):
        scene = burst_scene(scheme.array, rng, snr_db)
        scores.append(score(two_stages(scheme, scene, rng)[0], scene))
    assert np.mean([[s.radar_nmse, s.uplink_nmse] for s in scores], axis=0).max() < nmse


@pytest.mark.parametrize("name", ["default", "jdrp", "sd-mlts"])
@pytest.mark.parametrize("scale", [1e-4, 3e4])
def test_results_do_not_depend_on_the_scale(name, scale):
    scheme, rng = Scheme(name, 16), np.random.default_rng(0)
    observation = unknown_noise(
        burst_scene(scheme.array, rng, 15).observe(scheme.search_pilots(2), rng)
    )
    scaled = replace(
        observation, echoes=observation.echoes * scale, uplink=observation.uplink * scale
    )
    plain, other = scheme.estimate(observation), scheme.estimate(scaled)
    assert np.allclose(angles(plain.targets), angles(other.targets), atol=1e-3)
    assert np.allclose(plain.radar_channel * scale, other.radar_channel, atol=1e-3 * scale)


@pytest.mark.parametrize(
    ("antennas", "spacing"), [(2, 0.5), (3, 0.5), (64, 0.2), (64, 0.9), (1024, 0.5)]
)
def test_any_array_finds_a_target(antennas, spacing):
    scheme = Scheme("default", antennas, spacing)
    scene = Scene(scheme.array, [17.3], [1], [17.3], [1]).at_snr(30)
    final, _ = two_stages(scheme, scene, np.random.default_rng(0))
    (target,) = final.targets
    assert abs(target.angle_deg - 17.3) < 4 * target.std_deg < 4
    assert target.gain == pytest.approx(scene.target_gains[0], rel=0.1)


@pytest.mark.parametrize("name", ["default", "jdrp", "sd-mlts"])
def test_either_half_of_an_observation_will_do(name):
    scheme = Scheme(name, 16)
    scene = Scene(scheme.array, [-22], [1], [31], [1]).at_snr(25)
    full = scene.observe(scheme.search_pilots(2), np.random.default_rng(0))
    radar = scheme.estimate(Observation(full.pilots, full.echoes))
    uplink = scheme.estimate(Observation(uplink_pilots=full.uplink_pilots, uplink=full.uplink))
    assert score(radar, scene).radar_nmse < 0.01 and not radar.paths
    assert score(uplink, scene).uplink_nmse < 0.01 and not uplink.targets
    assert not uplink.radar_channel.any()


def test_noise_free_input_gives_exact_angles():
    scheme = Scheme(antennas=32)
    scene = Scene(scheme.array, [-40.123, 5.5, 9.9], [1, 0.3j, -0.5])
    pilots = scheme.search_pilots(2)
    final = scheme.estimate(Observation(pilots, pilots @ scene.radar_channel.T))
    assert np.allclose(angles(final.targets), scene.targets_deg, atol=1e-4)


@given(
    st.sampled_from(["default", "default", "jpotdce-direct", "sd-sbi", "sd-mlts"]),
    st.integers(2, 12),
    st.floats(0.05, 1.5),
    st.sampled_from([0, 1e-30, 1, 1e30]),
    st.sampled_from([None, 1e-20, 1, 1e20]),
    st.integers(0, 99),
)
def test_any_finite_input_gives_a_finite_answer(name, antennas, spacing, level, noise, seed):
    scheme, rng = Scheme(name, antennas, spacing), np.random.default_rng(seed)
    echoes, uplink = level * gaussian(rng, 2, 1, antennas)
    observation = Observation(scheme.search_pilots(), echoes, np.ones(1), uplink, noise, noise)
    final = scheme.estimate(observation, scheme.estimate(observation))
    assert np.isfinite(final.radar_channel).all() and np.isfinite(final.uplink_channel).all()
    assert all(0 < found.probability <= 1 and found.std_deg >= 0 for found in final.targets)
    assert np.allclose(np.linalg.norm(scheme.design_pilots(observation, final, 2), axis=1), 1)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="did you mean 'jdrp'"):
        Scheme("jdpr")
    with pytest.raises(InputError, match="4 antennas, but the scheme was made for 64"):
        Scheme().estimate(Observation(np.ones((1, 4)), np.ones((1, 4))))
