"""The paper's schemes as wholes."""

import numpy as np
import pytest

from jpotdce import InputError, Scene, Scheme, burst_scene, score


def both_stages(scheme, scene, rng):
    search = scene.observe(scheme.search_pilots(1), rng)
    first = scheme.estimate(search)
    both = scene.observe_more(search, scheme.design_pilots(search, first, 1), rng)
    return score(scheme.estimate(both, first), scene)


@pytest.mark.parametrize("name", ["jdrp", "sd-sbi", "sd-mlts"])
def test_there_is_no_floor_at_high_snr(name):
    scheme, scores = Scheme(name, 32), []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        scores.append(both_stages(scheme, burst_scene(scheme.array, rng, 30), rng))
    assert all(each.found == each.targets for each in scores)
    assert sum(each.false_alarms for each in scores) <= 1
    assert np.median([each.radar_nmse for each in scores]) < 10**-3


def test_a_scatterer_midway_between_grid_points_is_reported_once():
    scheme, rng = Scheme("jdrp", 32), np.random.default_rng(0)
    angles = scheme.array.to_degrees(np.array([-6.5, 3.5, 4.5]))
    scored = both_stages(scheme, Scene(scheme.array, angles, [1, 1j, 1]).at_snr(25), rng)
    assert (scored.found, scored.false_alarms) == (3, 0)


@pytest.mark.parametrize(
    ("name", "designer", "owner"),
    [
        ("default", "direct", "jpotdce-direct"),
        ("default", "random", "jdrp"),
        ("jdrp", "shaped", "default"),
    ],
)
def test_a_designer_changes_stage_two_alone(name, designer, owner):
    mixed, plain = Scheme(name, 16, designer=designer), Scheme(name, 16)
    rng, pilots = np.random.default_rng(1), mixed.search_pilots(2)
    assert np.array_equal(pilots, plain.search_pilots(2))
    search = burst_scene(mixed.array, rng, 15).observe(pilots, rng)
    first = mixed.estimate(search)
    assert first.targets == plain.estimate(search).targets
    aimed = mixed.design_pilots(search, first, 2)
    assert np.array_equal(aimed, Scheme(owner, 16).design_pilots(search, first, 2))
    assert not np.allclose(aimed, plain.design_pilots(search, first, 2))
    assert designer in repr(mixed)


def test_an_unknown_designer_is_named():
    with pytest.raises(InputError, match="unknown designer 'shape'; did you mean 'shaped'"):
        Scheme(designer="shape")
