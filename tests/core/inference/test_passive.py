import numpy as np
import pytest

from jpotdce import find_sources
from support import angles, dense_response, gaussian

TRUTH = np.array([-3.0, 3.0, -40.0, 30.0])
POWERS_DB = np.array([0, -3, -6, -12])


@pytest.mark.parametrize(("snapshots", "coherent"), [(1, True), (300, True), (300, False)])
def test_sources_are_counted_and_come_strongest_first(snapshots, coherent):
    rng = np.random.default_rng(0)
    phases = rng.random((snapshots, 1 if coherent else 4)) + rng.random(4)
    signals = 100 * 10 ** (POWERS_DB / 20) * np.exp(2j * np.pi * phases)
    samples = signals @ (4 * dense_response(16, 0.5, TRUTH)).T + 3 * gaussian(rng, snapshots, 16)
    sources = find_sources(samples)
    assert np.allclose(angles(sources), TRUTH, atol=0.3)
    assert np.allclose([source.power_db for source in sources], 40 + POWERS_DB, atol=0.5)


@pytest.mark.parametrize("antennas", [2, 4, 32])
def test_noise_alone_has_no_source(antennas):
    assert find_sources(gaussian(np.random.default_rng(0), 500, antennas)) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_small_imperfect_array_does_not_split_its_source(seed):
    rng = np.random.default_rng(seed)
    response = dense_response(4, 0.46, [25])[:, 0] * (1 + 0.2 * gaussian(rng, 4))
    (source,) = find_sources(
        np.outer(gaussian(rng, 500), response) + 0.01 * gaussian(rng, 500, 4), 0.46
    )
    assert abs(source.angle_deg - 25) < 4
