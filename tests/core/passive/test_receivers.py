"""What receivers do to a signal is corrected or named, and what they did not do is left alone."""

import numpy as np
import pytest
from scipy import signal

from jpotdce import InputError
from jpotdce.passive.covariance import Window
from jpotdce.passive.finder import Finder
from jpotdce.passive.geometry import even_line
from support import angles, dense_response, gaussian

N = 4096
TIME = np.arange(N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def wave(sent, angle_deg=20, antennas=4):
    return sent[:, None] * np.sqrt(antennas) * dense_response(antennas, 0.5, angle_deg).T


def noisy(rng, samples, snr_db=20):
    return samples + gaussian(rng, *samples.shape) * 10 ** (-snr_db / 20)


def tone(cycles):
    return np.exp(2j * np.pi * cycles * TIME)


def channel(rng, width, centre):
    sent = signal.lfilter(signal.firwin(201, width), 1, gaussian(rng, N))
    return sent / sent.std() * tone(centre)


def delayed(samples, lags):
    ramp = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(N), lags))
    return np.fft.ifft(np.fft.fft(samples, axis=0) * ramp, axis=0)


def unbalanced(samples, gains=1.12):
    return samples.real + 1j * gains * (samples * np.exp(0.09j)).imag


def check(samples, truth, kinds, finder=None, within_deg=0.5, **settings):
    finder = finder or Finder(even_line(samples.shape[1], 0.5), **settings)
    finding = finder.find(Window.whole(samples))
    assert np.sort(angles(finding.sources)) == pytest.approx(truth, abs=within_deg)
    assert set(dict(finding.warnings)) == set(kinds.split())
    return finding


@pytest.mark.parametrize("offset", [3 * np.exp(1j * np.array([0, 2, 3.5, 5.8])), 3 + 1j])
def test_dc_offsets_are_removed_and_that_is_said(rng, offset):
    finding = check(noisy(rng, wave(tone(0.1))) + offset, [20], "dc")
    assert "--keep-dc" in dict(finding.warnings)["dc"]


def test_a_carrier_at_the_centre_is_kept(rng):
    check(noisy(rng, wave(tone(0)) + wave(tone(0.1), -30)), [-30, 20], "dc")
    check(noisy(rng, wave(tone(0), antennas=2)), [20], "dc")
    check(noisy(rng, wave(tone(0), 0) + wave(tone(0.1), -30)), [-30, 0], "", keep_dc=True)


def test_filtered_noise_is_no_source(rng):
    hiss = np.column_stack([channel(rng, 0.05, 0) for _ in range(8)])
    check(wave(tone(0.003), antennas=8) + hiss, [20], "")


def test_unequal_gains_and_noises_add_no_source(rng):
    gains, clean = np.array([1, 0.5, 1, 0.5]), wave(gaussian(rng, N))
    check(noisy(rng, clean, 10) * gains, [20], "")
    check(clean + gaussian(rng, N, 4) * gains, [20], "")
    check(noisy(rng, clean * [1, 0.3, 0.8, 1.5]), [20], "gains")


@pytest.mark.parametrize("gains", [1.12, np.array([1.12, 0.9, 1.05, 1, 0.95, 1.1])])
def test_iq_imbalance_is_corrected_for_each_receiver(rng, gains):
    both = wave(gaussian(rng, N), 20, 6) + wave(tone(0.2), -45, 6)
    check(unbalanced(noisy(rng, both, 40), gains), [-45, 20], "imbalance", within_deg=0.05)


def test_an_image_that_falls_into_the_band_is_no_source(rng):
    check(unbalanced(noisy(rng, wave(tone(-0.2)), 40)), [], "imbalance noise", band=(0.15, 0.25))


def test_bpsk_is_not_taken_for_imbalance_nor_its_image_for_a_source(rng):
    first, second = rng.choice([-1.0, 1.0], (2, N))
    check(noisy(rng, wave(first) + wave(1j * second, -30), 0), [-30, 20], "")
    check(unbalanced(noisy(rng, wave(first, antennas=8), 40)), [20], "distortion")


def test_clipping_is_named_and_its_harmonics_are_left_out(rng):
    samples = 2 * noisy(rng, wave(tone(0.0123), antennas=8), 30)
    check(np.clip(samples.view(float), -1, 1).view(complex), [20], "clipping")
    check(np.tanh(samples.view(float)).view(complex), [20], "distortion")
    check(np.round(noisy(rng, wave(gaussian(rng, N)), 5)), [20], "")


@pytest.mark.parametrize("lags", [[0, 0, 3, 3], [0, -700, 41, 5], [0, 0, 0.3, 2.5]])
def test_offset_streams_are_aligned(rng, lags):
    both = wave(gaussian(rng, N)) + wave(gaussian(rng, N), -35)
    check(noisy(rng, delayed(both, lags)), [-35, 20], "offset")


@pytest.mark.parametrize("width", [0.01, 0.3])
def test_signals_on_their_own_frequencies_are_not_taken_for_an_offset(rng, width):
    both = wave(channel(rng, width, -0.2), -30) + wave(channel(rng, width, 0.15))
    check(noisy(rng, both, 5), [-30, 20], "")


@pytest.mark.parametrize("antennas", [4, 8])
def test_arbitrary_phases_ask_for_a_calibration(rng, antennas):
    finder = Finder(even_line(antennas, 0.5))
    samples, asked = noisy(rng, wave(gaussian(rng, N), antennas=antennas))[:500], 0
    for phases in np.exp(2j * np.pi * rng.random((40, antennas))):
        asked += "calibrat" in str(finder.find(Window.whole(samples * phases)).warnings)
    assert asked >= 37  # some phases happen to be those of another direction


@pytest.mark.parametrize("sent", ["noise", "carrier"])
def test_a_reference_corrects_gains_phases_and_offsets(rng, sent):
    gains = np.array([1, 0.4, 2, 0.7]) * np.exp(2j * np.pi * rng.random(4))
    lags, beacon = ([0, 0, 9, 9], gaussian(rng, N)) if sent == "noise" else ([0] * 4, tone(0))
    reference = Window.whole(noisy(rng, delayed(wave(beacon, -10), lags) * gains, 30))
    finder, _ = Finder(even_line(4, 0.5)).referenced(reference, -10, [])
    check(noisy(rng, delayed(wave(tone(0.11)), lags) * gains), [20], "", finder)
    with pytest.raises(InputError, match="no signal"):
        finder.referenced(Window.whole(gaussian(rng, N, 4)), 0, [])


def test_a_band_picks_one_of_more_signals_than_antennas(rng):
    sources = {-50: -0.4, -20: -0.2, 5: 0.1, 30: 0.113, 55: 0.4}
    crowd = noisy(rng, sum(wave(tone(f) * (30 if a == 30 else 1), a) for a, f in sources.items()))
    finding = check(crowd, [5], "", band=(0.095, 0.105))
    assert finding.sources[0].power_db == pytest.approx(0, abs=0.2)
    assert "narrow" in dict(Finder(even_line(4, 0.5)).find(Window.whole(crowd)).warnings)
    check(noisy(rng, wave(tone(0.125)), -15), [20], "", band=(0.1245, 0.1255), within_deg=3)


def test_a_moving_source_is_one_and_two_that_take_turns_are_two(rng):
    check(noisy(rng, wave(gaussian(rng, N), np.linspace(13, 27, N), 8)), [20], "moved")
    check(noisy(rng, wave(gaussian(rng, N), np.repeat([13, 27], N // 2), 8)), [13, 27], "")


def test_a_dead_receiver_is_left_out_though_it_has_an_offset(rng):
    samples = noisy(rng, wave(gaussian(rng, N), antennas=5))
    samples[:, 0] = 0.5
    check(samples, [20], "dead")


def test_a_window_of_several_pieces_in_single_precision(rng):
    sent = gaussian(rng, 600_000) * (np.arange(600_000) > 500_000)
    samples = (noisy(rng, wave(sent), 10) + np.array([5, -5j, -5, 2])).astype(np.complex64)
    samples[:, 1] = np.roll(samples[:, 1], 2000)
    finding = check(samples, [20], "offset dc")
    assert finding.sources[0].power_db == pytest.approx(10 * np.log10(1 / 6), abs=0.2)
