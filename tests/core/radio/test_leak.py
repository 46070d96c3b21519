"""Following the leak, on tones that are written out here from the model's equation."""

import numpy as np
import pytest
from scipy import signal

from jpotdce import InputError, Observation
from jpotdce.model.waveform import Ofdm
from jpotdce.radio.leak import LeakCanceller, LeakMismatch, StageTones
from jpotdce.radio.limits import narrowband_warning
from jpotdce.radio.metrics import RangeWatch, background, levels, person_range_m
from jpotdce.radio.state import ReceiverState
from jpotdce.results.bench import bench_lines
from support import dense_response, gaussian

WIDE, NARROW = Ofdm.wideband(32), Ofdm.narrowband(32)


def canceller(rng, ofdm, antennas, leak_db=65):
    leakage = gaussian(rng, antennas, 1, antennas) * 10 ** (leak_db / 20)
    return LeakCanceller(ofdm, leakage, np.ones(antennas, bool)), leakage[:, 0]


def echo(ofdm, sent, angle_deg, cells, turns_a_pilot, level_db):
    wave = dense_response(sent.shape[1], 0.5, [angle_deg])[:, 0] * sent.shape[1] ** 0.5
    lit = sent @ wave * np.exp(2j * np.pi * turns_a_pilot * np.arange(len(sent)))
    late = np.exp(-2j * np.pi * ofdm.bins * cells / ofdm.tones)
    return 10 ** (level_db / 20) * lit[:, None, None] * late[:, None] * wave


def through_a_usrp(rng, ofdm, tones, bursts, delay=None):
    delay = rng.uniform(-1, 1) if delay is None else delay
    phases = np.exp(2j * np.pi * rng.random((bursts, 1, 1)))
    return tones * phases * np.exp(-2j * np.pi * ofdm.turns * delay)[:, None]


def pilots(rng, count, antennas):
    return np.exp(2j * np.pi * rng.random((count, antennas))) / antennas**0.5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("antennas", "bursts", "speed"), [(2, 16, 0.04), (4, 16, 0.04), (4, 1, 0)])
def test_an_echo_within_the_leaks_range_cell_does_not_pull_the_fit(seed, antennas, bursts, speed):
    """A plain fit of the phase leaves a ghost some 10 dB under the echo."""
    rng = np.random.default_rng(seed)
    (fit, leakage), sent = (
        canceller(rng, WIDE, antennas),
        np.tile(pilots(rng, 1, antennas), (16, 1)),
    )
    echoes = echo(WIDE, sent, -25, 0.5, speed, 30) + echo(WIDE, sent, 30, 1.3, -speed, 20)
    noise = gaussian(rng, *echoes.shape)
    heard = through_a_usrp(rng, WIDE, (sent @ leakage)[:, None] + echoes, bursts)
    ghosts = fit.cancel(StageTones(heard + 1e-2 * noise, sent, bursts, 1e-4), None)[0] - echoes
    assert np.linalg.norm(ghosts) < 10 ** (-40 / 20) * np.linalg.norm(echoes)


@pytest.mark.parametrize("antennas", [2, 4])
def test_nor_does_a_plane_wave_in_a_narrowband_frame(antennas):
    rng = np.random.default_rng(antennas)
    (fit, leakage), sent = canceller(rng, NARROW, antennas, 40), pilots(rng, 2, antennas)
    echoes = echo(NARROW, sent, -25, 0, 0, 25)
    heard = through_a_usrp(rng, NARROW, (sent @ leakage)[:, None] + echoes, 1)
    heard += 0.1 * gaussian(rng, *heard.shape)
    found, gains = fit.cancel(StageTones(heard, sent, 1, 0.01, sent[:, ::-1]), None)
    assert np.linalg.norm(found - echoes) < 0.02 * np.linalg.norm(echoes) and gains is None


def test_chains_are_followed_from_stage_to_stage_though_one_pilot_shows_only_some():
    rng = np.random.default_rng(0)
    (fit, leakage), gains = canceller(rng, WIDE, 4), None
    drift = np.radians(4) * rng.standard_normal((2, 4))
    receive, transmit = np.exp(1j * (drift - drift.mean(axis=1, keepdims=True)))
    for _ in range(25):
        sent = np.tile(pilots(rng, 1, 4), (8, 1))
        heard = ((sent * transmit) @ leakage * receive)[:, None] + gaussian(rng, 8, 32, 4)
        heard[3] += 30 * gaussian(rng, 32, 1)  # somebody's packet
        left, gains = fit.cancel(
            StageTones(through_a_usrp(rng, WIDE, heard, 8), sent, 8, 1.0), gains
        )
        assert np.mean(abs(np.delete(left, 3, axis=0)) ** 2) < 1.2
    assert np.allclose(gains / gains.mean(axis=1)[:, None], [receive, transmit], atol=0.01)
    state = ReceiverState(gains=gains)
    assert state.drift_deg == pytest.approx(np.angle([receive, transmit], deg=True).std(), rel=0.1)
    assert not state.warning and "stale" in ReceiverState(gains=gains**5).warning


@pytest.mark.parametrize("ofdm", [WIDE, NARROW], ids=["wide", "narrow"])
@pytest.mark.parametrize("antennas", [2, 4])
def test_a_retuned_radio_is_never_silent(ofdm, antennas):
    rng, state = np.random.default_rng(antennas), ReceiverState()
    fit, leakage = canceller(rng, ofdm, antennas, 30)
    retuned = leakage * np.exp(1j * np.add.outer(*[2.0 * np.arange(antennas)] * 2))
    for _ in range(10):
        sent = pilots(rng, 2, antennas)
        heard = (sent @ retuned)[:, None] + gaussian(rng, 2, ofdm.tones, antennas)
        try:
            state = state.after(
                fit.cancel(StageTones(heard, sent, 1, 1.0, sent[:, ::-1]), state.gains)[1]
            )
        except LeakMismatch:
            state = state.after(state.gains, matched=False)
        else:
            assert "stale" in state.warning
    assert "stale" in state.warning and not ReceiverState().after(None, matched=False).warning


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize(("jitter_deg", "image_db"), [(1.5, -200), (0, -45), (1.5, -45)])
def test_phase_noise_and_the_image_are_cancelled_and_a_near_echo_is_not(
    antennas, jitter_deg, image_db
):
    """Both are put on the samples, which then go through the waveform's own demodulator."""
    rng = np.random.default_rng(antennas)
    (fit, leakage), sent = (
        canceller(rng, WIDE, antennas),
        np.tile(pilots(rng, 1, antennas), (32, 1)),
    )
    echoes = echo(WIDE, sent, -25, 0.6, 0.1, 20)
    tones = through_a_usrp(rng, WIDE, (sent @ leakage)[:, None] + echoes, 32, 0.4)
    samples = WIDE.modulate(tones).reshape(32, -1, antennas)
    wander = signal.lfilter([1], [1, -0.9], rng.standard_normal(samples.shape[:2]))[..., None]
    samples = samples * np.exp(1j * np.radians(jitter_deg) * wander / wander.std())
    samples += 10 ** (image_db / 20) * gaussian(rng, antennas) * samples.conj()
    samples += gaussian(rng, *samples.shape)
    heard, mirrored = map(WIDE.demodulate, (samples, samples.conj()))
    left = fit.cancel(StageTones(heard, sent, 32, 0.8, None, mirrored, 0.4), None)[0] - echoes
    tapered = left * np.hanning(32)[:, None] / np.linalg.norm(np.hanning(32))
    near = np.einsum("pfm,fk->pkm", tapered, WIDE.delayed(np.arange(1, 12)).conj())
    assert np.mean(abs(near) ** 2) < 10  # the image alone gives 100, and the phase noise 1,000


def test_an_image_that_stays_with_the_leak_is_cancelled_and_a_far_still_echo_makes_none():
    rng, ofdm = np.random.default_rng(0), Ofdm.wideband(64)
    (fit, leakage), sent = canceller(rng, ofdm, 4), np.tile(pilots(rng, 1, 4), (16, 1))
    leak = np.repeat((sent @ leakage)[:, None], 64, axis=1)
    image = 0.005 * ofdm.demodulate(ofdm.modulate(leak).reshape(16, -1, 4).conj())
    echoes = echo(ofdm, sent, 10, 20, 0, 20)
    heard = through_a_usrp(rng, ofdm, leak + image + echoes, 16, 0) + gaussian(rng, 16, 64, 4)
    mirrored = ofdm.demodulate(ofdm.modulate(heard).reshape(16, -1, 4).conj())
    left = fit.cancel(StageTones(heard, sent, 16, 1.0, None, mirrored), None)[0] - echoes
    assert np.mean(abs(left.mean(axis=0)) ** 2) < 0.03 * np.mean(abs(image) ** 2)


def test_one_missing_burst_of_many_is_noticed():
    rng = np.random.default_rng(0)
    (fit, leakage), sent = canceller(rng, WIDE, 4), np.tile(pilots(rng, 1, 4), (32, 1))
    heard = (np.arange(32) != 7)[:, None, None] * (sent @ leakage)[:, None]
    with pytest.raises(LeakMismatch):
        fit.cancel(StageTones(heard + gaussian(rng, 32, 32, 4), sent, 32, 1.0), None)


def test_a_packet_in_the_guard_is_not_taken_for_the_receivers_noise():
    state, seen = ReceiverState(), []
    for measured in (1, 300, 1.1, *[10] * 7):
        seen.append((state := state.with_noise(measured)).noise)
    assert seen[:3] == [1, 1.5, 1.1] and seen[-1] == 10


def test_the_receivers_noise_is_known_better_than_one_guard_shows_it():
    state, seen = ReceiverState(), []
    for measured in np.random.default_rng(0).gamma(3000, 1 / 3000, 200):
        seen.append((state := state.with_noise(measured)).noise)
    assert np.std(seen[20:]) < 0.4 / np.sqrt(3000) and abs(np.mean(seen[20:]) - 1) < 0.005


def test_a_stored_state_comes_back_and_a_bad_one_is_refused():
    state = ReceiverState(0.25, 0.5, gaussian(np.random.default_rng(0), 2, 3))
    assert all(map(np.array_equal, state, ReceiverState.read(state.document())))
    with pytest.raises(InputError, match="no zero"):
        ReceiverState.read({"gains": [[[0, 0]], [[1, 0]]]})


def test_a_narrowband_frame_is_told_the_isolation_that_it_needs():
    assert not narrowband_warning(10**4.5) and not narrowband_warning(0)
    assert "30 dB more isolation" in narrowband_warning(10**7.99)
    assert "72 dB in all" in narrowband_warning(10**7.99, 42)


def test_the_bench_has_each_chains_level_and_headroom():
    slots = np.exp(1j * np.arange(500))[None, :, None] * np.array([0.1, 0.9], np.float32)
    radio = levels([slots.astype(np.complex64)])
    assert radio["level_dbfs"] == [-20, -0.9] and radio["headroom_db"] == [20, 0.9]
    assert "Lower the gain" in bench_lines(radio)[1] and "not known" in bench_lines(radio)[2]


def test_a_persons_range_is_the_radar_equations_against_what_fills_the_doppler_cells():
    rng, sent, hertz = np.random.default_rng(0), np.full((64, 4), 0.5), WIDE.bins * 125e3

    def reach(more):
        echoes = gaussian(rng, 64, 32, 4) + more
        seen = Observation(sent, echoes, echo_noise_power=1, subcarriers_hz=hertz)
        over_noise = background(seen, 32)
        watch = RangeWatch()
        warned = [bool(watch.warning(over_noise)) for _ in range(7)]
        assert not warned[0]  # one frame is no trend
        return person_range_m(seen, over_noise, 2000), warned[-1]

    clean_m = (2000**2 * 10**-0.14 * 64 * 32 * 4 / 10**1.5) ** 0.25
    packets = 30 * gaussian(rng, 64, 32, 1) * (np.arange(64) % 9 == 4)[:, None, None]
    for harmless in (0, packets, echo(WIDE, sent, 10, clean_m / 37.5, 0.2, 10)):
        assert reach(harmless) == (pytest.approx(clean_m, rel=0.1), False)
    walkers = sum(echo(WIDE, sent, 10 * n, 1.5 * n, 0.07 * n + 0.1, 25) for n in range(5))
    assert reach(walkers + 10 * packets) == (pytest.approx(clean_m, rel=0.1), False)
    assert reach(9 * gaussian(rng, 64, 32, 4)) == (pytest.approx(clean_m / 3, rel=0.05), True)
