"""The default's module A with curvature, turning and fading, against dense algebra."""

import numpy as np
import pytest

from jpotdce import LinearArray, Observation, Scene, Scheme, burst_scene
from jpotdce.inference.measurements import measure
from jpotdce.inference.narrowband.model.frame import decorrelated, frame_of
from jpotdce.inference.narrowband.model.points import CURVATURE, DOPPLER, FADING, POSITION
from jpotdce.inference.narrowband.search import loop as search
from jpotdce.inference.narrowband.search.columns import columns_of
from jpotdce.inference.narrowband.search.module_a import fit_channel
from support import gaussian, two_stages

ANTENNAS, SPACING, PILOTS, EARLY, POWER = 12, 0.45, 4, 2, 3.0
APERTURE = ANTENNAS * SPACING
# Plain; curved and fading; curved and turning.
POINTS = np.array([[-2.2, 0, 0, 0, 0], [0.4, 1.1, 0, 0.5, 0], [1.3, 2.0, 0.8, 0, 0]])


def spherical_wave(point):
    """From the distance between a source and each element, in wavelengths."""
    distance = np.pi * (APERTURE / 2) ** 2 / (point[CURVATURE] or 1e-6)
    source = distance * np.exp(1j * np.arcsin(point[POSITION] / APERTURE))
    paths = np.abs(source - 1j * SPACING * ((ANTENNAS - 1) / 2 - np.arange(ANTENNAS)))
    return np.exp(-2j * np.pi * (paths - paths[0])) / np.sqrt(ANTENNAS)


def dense_model(points, pilots, symmetric):
    """Return the gains' columns and the fades' covariance, over all rows and antennas."""
    columns, fades = [], 0
    for point in points:
        wave = spherical_wave(point)
        leaving = wave[::-1] / wave[-1] / np.sqrt(ANTENNAS) if symmetric else wave.conj()
        turned = np.exp(1j * point[DOPPLER] * (np.arange(PILOTS) >= EARLY))
        columns.append(np.kron(pilots @ leaving * turned, wave))
        fades += point[FADING] * np.kron(np.eye(PILOTS), np.outer(wave, wave.conj()))
    return np.array(columns).T, fades


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("mixed", [False, True])
def test_gains_evidence_and_gradient_equal_the_dense_model(symmetric, mixed):
    rng, noise = np.random.default_rng(0), 0.3
    data, _ = measure(
        Observation(*gaussian(rng, 2, PILOTS, ANTENNAS)), LinearArray(ANTENNAS, SPACING)
    )
    frame = frame_of(data, PILOTS, EARLY, APERTURE, symmetric)
    frame = decorrelated(frame, POINTS[:, POSITION]) if mixed else frame
    columns = columns_of(frame, POINTS)
    fit = fit_channel(frame, 0, POINTS, np.ones(3, bool), columns, np.full(PILOTS, noise), POWER)

    def covariance(points):
        columns, fades = dense_model(points, data.pilots, symmetric)
        return POWER * columns @ columns.conj().T + fades + noise * np.eye(len(columns))

    def cost(points):
        return (heard.conj() @ np.linalg.solve(covariance(points), heard)).real

    heard, dense = data.rows.ravel(), dense_model(POINTS, data.pilots, symmetric)[0]
    assert np.allclose(
        fit.gains, POWER * dense.conj().T @ np.linalg.solve(covariance(POINTS), heard), atol=1e-5
    )
    residual = frame.data.rows - fit.amplitudes @ columns.vectors[:3]
    nats = fit.log_volume - np.sum(abs(residual) ** 2) / noise - np.sum(abs(fit.gains) ** 2) / POWER
    volume = np.linalg.slogdet(covariance(POINTS) / noise)[1]
    assert nats - 3 * np.log(POWER) == pytest.approx(-cost(POINTS) - volume, abs=1e-4)

    for gradient, k, column in zip(fit.gradient, columns.owner[3:], columns.column[3:]):
        step = np.zeros_like(POINTS)
        step[k, column] = 1e-3
        slope = (cost(POINTS - step) - cost(POINTS + step)) / 2e-3
        assert gradient == pytest.approx(slope, rel=1e-3, abs=2e-3)
    assert fit.gradient.size == 6


def test_rounds_end_because_nothing_changes_and_not_for_lack_of_patience(monkeypatch):
    changes, revised = [], search.revised
    monkeypatch.setattr(
        search, "revised", lambda *given: changes.append(revised(*given)) or changes[-1]
    )
    scheme, rng = Scheme(), np.random.default_rng(0)
    scene = Scene(scheme.array, [-20, 31], [1, 1j]).at_snr(10)
    scheme.estimate(scene.observe(scheme.search_pilots(), rng))
    assert changes[0][0] and not changes[-1][0] and len(changes) <= 3


@pytest.mark.parametrize("seed", [391, 465, 989, 1185, 1289, 1459])
def test_a_search_in_a_crowd_does_not_go_round_in_circles(seed, monkeypatch):
    """On these scenes a merge was undone by the next rounds, again and again."""
    fits, refine = [], search.refine
    monkeypatch.setattr(search, "refine", lambda *given: fits.append(1) or refine(*given))
    scheme, rng = Scheme(), np.random.default_rng(seed)
    two_stages(scheme, burst_scene(scheme.array, rng, 3, 0.5, 2, 6, irregular=True), rng)
    assert 5 < len(fits) < 100
