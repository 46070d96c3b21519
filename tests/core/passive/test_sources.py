from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from jpotdce import InputError, find_sources
from jpotdce.passive.fitting import SubspaceFit
from jpotdce.passive.geometry import Geometry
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


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("antennas", [2, 4, 16])
@pytest.mark.parametrize("band", [0.99, 0.1])
def test_noise_alone_has_no_source_whatever_its_band_and_gains(antennas, band):
    rng, taps = np.random.default_rng(0), signal.firwin(101, band)
    noise = signal.lfilter(taps, 1, gaussian(rng, 100, 500, antennas), axis=1)
    noise[::2] *= rng.uniform(0.5, 2, (50, 1, antennas))
    assert sum(bool(find_sources(draw)) for draw in noise) <= 2


@pytest.mark.filterwarnings("ignore:the directions leave a misfit")
@pytest.mark.parametrize("seed", range(5))
def test_a_small_imperfect_array_does_not_split_its_source(seed):
    rng = np.random.default_rng(seed)
    response = dense_response(4, 0.46, [25])[:, 0] * (1 + 0.2 * gaussian(rng, 4))
    (source,) = find_sources(
        np.outer(gaussian(rng, 500), response) + 0.01 * gaussian(rng, 500, 4), 0.46
    )
    assert abs(source.angle_deg - 25) < 4


def heard(rng, antennas, truth, snr_db, signals=None):
    signals = gaussian(rng, 500, len(truth)) if signals is None else signals
    waves = signals @ dense_response(antennas, 0.5, truth).T * np.sqrt(antennas)
    return waves + gaussian(rng, *waves.shape) * 10 ** (-snr_db / 20)


def root_music(samples, count):
    antennas = samples.shape[1]
    noise = np.linalg.eigh(samples.T @ samples.conj())[1][:, :-count]
    outside = noise @ noise.conj().T
    roots = np.roots([np.trace(outside, k) for k in range(antennas - 1, -antennas, -1)])
    nearest = sorted(roots[np.abs(roots) < 1], key=abs)[-count:]
    return np.sort(np.degrees(np.arcsin(-np.angle(nearest) / np.pi)))


@pytest.mark.parametrize(
    ("antennas", "truth", "snr_db"),
    [(8, [10, 15], 15), (16, [10, 12], 15), (8, [-50, -25, 0, 20, 45], 10)],
)
def test_it_resolves_as_well_as_root_music_that_is_told_the_count(antennas, truth, snr_db):
    rng = np.random.default_rng(0)
    draws = [heard(rng, antennas, truth, snr_db) for _ in range(40)]
    ours = np.abs(np.array([np.sort(angles(find_sources(x))) for x in draws]) - truth)
    theirs = np.abs(np.array([root_music(x, len(truth)) for x in draws]) - truth)
    assert ours.max() < 1 and np.median(ours) < 1.2 * np.median(theirs)


@pytest.mark.parametrize("antennas", [5, 8])
def test_coherent_sources_are_parted(antennas):
    rng = np.random.default_rng(0)
    for phase in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        signals = gaussian(rng, 500, 1) * [1, 0.8 * np.exp(1j * phase)]
        found = find_sources(heard(rng, antennas, [0, 20], 20, signals))
        assert angles(found) == pytest.approx([0, 20], abs=0.5)


def test_a_faint_source_with_an_eigenvalue_of_its_own_is_no_misfit():
    rng = np.random.default_rng(0)
    samples = heard(rng, 8, [-20, 35], 40, gaussian(rng, 500, 2) * [1, 0.03])
    assert angles(find_sources(samples)) == pytest.approx([-20, 35], abs=0.2)
    assert len(find_sources(samples, array_error_db=-10)) == 1


def test_a_clean_source_on_two_antennas_is_certain():
    (source,) = find_sources(heard(np.random.default_rng(0), 2, [20], 20))
    assert source.probability > 0.99 and source.angle_deg == pytest.approx(20, abs=0.3)


def test_error_bars_hold_on_an_array_that_is_as_wrong_as_stated():
    rng, within = np.random.default_rng(0), []
    for _ in range(100):
        errors = 1 + 10 ** (-25 / 20) * gaussian(rng, 8)
        (source,) = find_sources(heard(rng, 8, [25], 20) * errors)
        within.append(abs(source.angle_deg - 25) / source.std_deg)
    assert 0.75 < np.sqrt(np.mean(np.square(within))) < 1.15


def test_endfire_is_called_ambiguous_only_where_it_is():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="endfire"):
        find_sources(heard(rng, 4, [88], 20))
    close = np.outer(gaussian(rng, 500), dense_response(4, 0.4, [88])) + gaussian(rng, 500, 4) / 99
    assert angles(find_sources(close, 0.4)) == pytest.approx([88], abs=2)


def from_places(rng, places, angle_deg):
    """A point source far away: the phase falls with the length of each path."""
    source = 1e6 * np.exp(1j * np.radians(angle_deg))
    response = np.exp(-2j * np.pi * np.abs(source - places @ [1, 1j]))
    return np.outer(gaussian(rng, 200), response) + 0.03 * gaussian(rng, 200, len(places))


@pytest.mark.filterwarnings("ignore:.*ambiguous")
@given(st.integers(0, 2**32), st.floats(-180, 180), st.integers(5, 9))
def test_any_positions_in_a_plane_see_all_round(seed, angle_deg, antennas):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-0.7, 0.7, (antennas, 2))
    (source,) = find_sources(from_places(rng, places, angle_deg), positions_wavelengths=places)
    assert abs((source.angle_deg - angle_deg + 180) % 360 - 180) < 0.5
    assert abs(source.angle_deg) <= 180


def test_a_line_with_gaps_and_a_square_that_is_too_wide():
    rng, line = np.random.default_rng(0), np.outer([0, 1, 4.3, 6], [0, 0.5])
    found = find_sources(from_places(rng, line, -35), positions_wavelengths=line)
    assert angles(found) == pytest.approx([-35], abs=0.1)
    square = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    with pytest.warns(UserWarning, match="ambiguous"):
        find_sources(from_places(rng, square, 0), positions_wavelengths=square)
    with pytest.raises(InputError, match="4 positions for 3 antennas"):
        find_sources(np.ones((9, 3)), positions_wavelengths=square)


SCATTERED = np.random.default_rng(0).uniform(-1, 1, (6, 3))
GEOMETRIES = {
    "line": Geometry.line(range(6), 0.4),
    "circle": Geometry.circle(range(6), 6, 1),
    "outward": replace(Geometry.circle(range(6), 6, 1), front_to_back_db=14),
    "nearly flat": Geometry.at(SCATTERED * [1, 1, 0.04]),
    "solid": Geometry.at(SCATTERED),
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_fits_gradient_is_that_of_its_cost(name):
    geometry, vectors = GEOMETRIES[name], gaussian(np.random.default_rng(0), 6, 2)
    fit = SubspaceFit(geometry, vectors, geometry.from_degrees([-25, 20], [30, 55]))
    steps = 1e-6 * np.eye(fit.gradient.size).reshape(fit.gradient.size, 2, -1)
    costs = [[fit.at(geometry.moved(fit.directions, s)).cost for s in (e, -e)] for e in steps]
    assert fit.gradient == pytest.approx(np.diff(costs).ravel() / 2e-6, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_samples_units_do_not_matter(scale):
    (source,) = find_sources(scale * heard(np.random.default_rng(0), 4, [20], 20))
    assert source.power_db == pytest.approx(20 * np.log10(scale), abs=0.5)


@pytest.mark.filterwarnings("ignore:the constant part")
@pytest.mark.parametrize("truth", [[0], [20], [-10, 20]])
def test_one_noiseless_snapshot_over_and_over(truth):
    samples = np.tile(dense_response(8, 0.5, truth).sum(axis=1) * 1j, (100, 1))
    assert np.sort(angles(find_sources(samples))) == pytest.approx(truth, abs=1e-3)


def test_a_reflection_does_not_mislead_a_small_circle():
    rng, places = np.random.default_rng(0), 0.35 * np.exp(2j * np.pi * np.arange(5) / 5)
    for first_deg in range(-170, 90, 13):
        truth = np.array([first_deg, first_deg + 80])
        responses = np.exp(2j * np.pi * (np.exp(-1j * np.radians(truth))[:, None] * places).real)
        waves = gaussian(rng, 500, 1) * np.exp(2j * np.pi * rng.random(2)) @ responses
        found = find_sources(
            waves + 0.1 * gaussian(rng, 500, 5),
            positions_wavelengths=np.c_[places.real, places.imag],
        )
        assert np.sort(angles(found)) == pytest.approx(truth, abs=2)
