"""Arrays that fit their model badly, beside a plain beamformer; and sources above the horizon."""

import warnings

import numpy as np
import pytest
from scipy.special import sici

from jpotdce import find_sources
from support import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def circle(antennas, radius):
    turns = 2 * np.pi * np.arange(antennas) / antennas
    return radius * np.c_[np.cos(turns), np.sin(turns), 0 * turns]


FIVE, EIGHT, LINE = circle(5, 0.35), circle(8, 0.5), np.outer(np.arange(4), [0, -0.5, 0])


def toward(azimuths_deg, elevations_deg=0):
    around, up = np.broadcast_arrays(np.radians(azimuths_deg), np.radians(elevations_deg))
    return np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])


def plane_waves(places, *angles_deg):
    return np.exp(2j * np.pi * places @ toward(*angles_deg))


def heard(rng, responses, snr_db=20, samples=300):
    waves = gaussian(rng, samples, responses.shape[1]) @ responses.T
    return waves + gaussian(rng, *waves.shape) * 10 ** (-snr_db / 20)


def apart(first_deg, second_deg):
    return np.abs((np.subtract(first_deg, second_deg) + 180) % 360 - 180)


def coupled(rng, places, truth):
    """Half-wave dipoles side by side, into 50 ohms, by the induced EMF method."""
    gaps = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(len(places))
    slant = np.hypot(gaps, 0.5)
    sines, cosines = sici(2 * np.pi * np.array([gaps, slant + 0.5, slant - 0.5]))
    impedances = 30 * np.tensordot([2, -1, -1], cosines - 1j * sines, 1)
    np.fill_diagonal(impedances, 73 + 50)
    return 123 * np.linalg.solve(impedances, plane_waves(places, truth))


def dephased(rng, places, truth):
    return plane_waves(places, truth) * np.exp(1j * rng.normal(0, np.radians(25), (len(places), 1)))


def outward(rng, places, truth):
    """Cardioids with 15 dB from front to back."""
    facing = places / np.linalg.norm(places[0]) @ toward(truth)
    return plane_waves(places, truth) * (0.59 + 0.41 * facing)


def beside_a_wall(rng, places, truth):
    mirrored = plane_waves(places, truth + rng.uniform(40, 120, truth.size))
    return plane_waves(places, truth) + 0.5 * np.exp(2j * np.pi * rng.random()) * mirrored


def beamformer(samples, places, count):
    grid = np.arange(-90, 90, 0.1) if places is LINE else np.arange(-180, 180, 0.1)
    beams = plane_waves(places, grid)
    power = np.sum(beams.conj() * (samples.T @ samples.conj() @ beams), axis=0).real
    peaks = np.flatnonzero((power > np.roll(power, 1)) & (power >= np.roll(power, -1)))
    return grid[peaks[np.argsort(-power[peaks])[:count]]]


@pytest.mark.parametrize(
    ("fault", "places", "count"),
    [
        (coupled, LINE, 1),
        (coupled, FIVE, 2),
        (dephased, LINE, 1),
        (dephased, EIGHT, 1),
        (outward, FIVE, 2),
        (beside_a_wall, EIGHT, 1),
    ],
)
def test_it_answers_as_well_as_a_beamformer_with_honest_error_bars(fault, places, count):
    rng, ours, theirs, deviations = np.random.default_rng(0), [], [], []
    for _ in range(30):
        truth = rng.uniform(-50, 50) + np.array([0, rng.uniform(80, 180)])[:count]
        samples = heard(rng, fault(rng, places, truth))
        found = find_sources(samples, positions_wavelengths=places)
        assert count <= len(found) <= count * (2 if fault is beside_a_wall else 1)
        theirs += list(apart(beamformer(samples, places, count), truth[:, None]).min(axis=1))
        for angle in truth:
            nearest = min(found[:count], key=lambda source: apart(source.angle_deg, angle))
            ours.append(apart(nearest.angle_deg, angle))
            deviations.append(nearest.std_deg)
    assert np.median(ours) <= np.median(theirs) + 0.05  # half a step of its grid
    assert np.mean(np.less(ours, 2 * np.array(deviations))) >= 0.9


def test_a_large_misfit_is_warned_of_and_silence_gives_its_reason():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="misfit only"):
        assert find_sources(heard(rng, dephased(rng, EIGHT, [20])), positions_wavelengths=EIGHT)
    with pytest.warns(UserWarning, match="fits no direction"):
        assert not find_sources(heard(rng, np.exp(2j * np.pi * rng.random((32, 1)))))
    with pytest.warns(UserWarning, match="clear of the noise"):
        assert not find_sources(gaussian(rng, 300, 4))


@pytest.mark.parametrize(("places", "elevation"), [(FIVE, 45), (EIGHT, 20), (EIGHT, 70)])
def test_a_raised_source_is_found_near_the_cramer_rao_bound(places, elevation):
    rng, ratios, antennas = np.random.default_rng(0), [], len(places)
    for azimuth in rng.uniform(-180, 180, 120):
        moved = plane_waves(
            places, azimuth + np.array([0, 1e-5, 0]), elevation + np.eye(3)[2] / 1e5
        )
        response, slopes = moved[:, :1], (moved[:, 1:] - moved[:, :1]) * 1e5
        slopes -= response @ (response.conj().T @ slopes) / antennas
        fisher = 2 * 300 * 10 / (1 + 0.1 / antennas) * (slopes.conj().T @ slopes).real
        (source,) = find_sources(heard(rng, response, 10), positions_wavelengths=places)
        errors = apart([source.angle_deg, source.elevation_deg], [azimuth, elevation])
        ratios.append(errors**2 / np.linalg.inv(fisher).diagonal())
    assert (10 * np.log10(np.mean(ratios, axis=0)) < 1.5).all()


@pytest.mark.parametrize("elevation", [0, 30, 89])
def test_elevations_error_bars_hold_from_horizon_to_zenith(elevation):
    rng, within = np.random.default_rng(0), []
    for azimuth in rng.uniform(-180, 180, 40):
        response = plane_waves(EIGHT, [azimuth], elevation) * (1 + 0.1 * gaussian(rng, 8, 1))
        (source,) = find_sources(heard(rng, response), positions_wavelengths=EIGHT)
        within.append(abs(source.elevation_deg - elevation) / source.elevation_std_deg)
    assert np.mean(np.less(within, 2)) >= 0.9 and max(within) > 0.8


PANEL = np.array([(0, y, z) for y in (0, 0.5, 1) for z in (0, 0.5, 1)])
SOLID = np.random.default_rng(1).uniform(-0.6, 0.6, (9, 3))


@pytest.mark.parametrize(
    ("places", "truth"),
    [(PANEL, (-35, -20)), (SOLID, (140, -40)), (SOLID * [1, 1, 0.05], (140, 40))],
    ids=["upright", "solid", "nearly level"],
)
def test_heights_count(places, truth):
    samples = heard(np.random.default_rng(0), plane_waves(places, *np.c_[list(truth)]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        (source,) = find_sources(samples, positions_wavelengths=places)
    assert (source.angle_deg, source.elevation_deg) == pytest.approx(truth, abs=0.3)


@pytest.mark.parametrize(("antennas", "coherent"), [(3, False), (4, True)])
def test_a_pair_on_the_horizon_is_parted_by_antennas_too_few_for_its_elevations(antennas, coherent):
    rng, places = np.random.default_rng(0), circle(antennas, 0.27)
    responses = plane_waves(places, [-50, 60])
    samples = heard(rng, responses @ [[1], [0.8j]] if coherent else responses, 30)
    found = find_sources(samples, positions_wavelengths=places)
    assert sorted(source.angle_deg for source in found) == pytest.approx([-50, 60], abs=1)


def test_a_line_has_no_elevation():
    (source,) = find_sources(heard(np.random.default_rng(0), plane_waves(LINE, [20])))
    assert source.elevation_deg is source.elevation_std_deg is None


def test_an_array_too_wide_for_the_whole_sky_still_searches_its_horizon():
    rng = np.random.default_rng(0)
    places = rng.uniform(-200, 200, (20, 3)) * [1, 1, 0]
    with pytest.warns(UserWarning, match="only in its own plane"):
        (source,) = find_sources(
            heard(rng, plane_waves(places, [77])), positions_wavelengths=places
        )
    assert source.angle_deg == pytest.approx(77, abs=0.01)


@pytest.mark.parametrize(("samples", "diffuse"), [(500, 0), (5000, 0.1)])
def test_weak_sources_high_over_a_large_array(samples, diffuse):
    """Their eigenvalues are 1.5 to 2.3 times the noise's, and a band of the sky may glow."""
    rng, truth = np.random.default_rng(0), np.array([[-100, 20, 130], [33, 69, 50]])
    places = rng.uniform(-6, 6, (48, 3)) * [1, 1, 0]
    sources = plane_waves(places, *truth) * np.sqrt(np.array([1.3, 0.9, 0.5]) / 48)
    glow = plane_waves(places, rng.uniform(-180, 0, 200), rng.normal(60, 8, 200))
    responses = np.hstack([sources, glow * np.sqrt(diffuse / 200)])
    responses *= np.exp(1j * rng.normal(0, np.radians(10), (48, 1)))
    found = find_sources(heard(rng, responses, 0, samples), positions_wavelengths=places)
    angles = sorted((source.angle_deg, source.elevation_deg) for source in found[:3])
    assert len(found) <= (4 if diffuse else 3)  # the glow has a peak of its own
    assert np.transpose(angles) == pytest.approx(truth, abs=1.5)
