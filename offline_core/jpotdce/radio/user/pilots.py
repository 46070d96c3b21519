"""What a user knows of the base station's pilots, and how it measures those that it expects."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import gammainccinv

from jpotdce.model.frame import FrameLayout
from jpotdce.model.waveform import TIMING_MARGIN, Ofdm, Waveform
from jpotdce.powers import inner_product
from jpotdce.radio.user.clock import Clock
from jpotdce.radio.user.samples import History

# The chance that noise passes for a train of pilots, at one delay.
_FALSE_ALARM = 1e-7
# Noise that fills only the pilots' share of the band correlates this much better with them.
_COLOURED_NOISE_RATIO = 1.25
# Each beam favours other paths, so no SNR gives the time better than to so many samples.
_MULTIPATH_STD_SAMPLES = 0.5
# Nor the frequency better than this, since the paths' Doppler shifts differ.
_DOPPLER_STD_HZ = 10.0
# Samples at each end of an OFDM pilot that are not periodic, for its fade and near echoes.
_EDGE_SAMPLES = 12
# Pilots are sought within so many standard deviations of their time, up to so many samples.
_SEARCH_SIGMAS = 3
_WIDEST_SEARCH_SAMPLES = 64
# An SNR is taken as 60 dB at most, which keeps a simulation with no noise finite.
_LEAST_NOISE_SHARE = 1e-6
# Delays are tried in so many steps a sample, between which a parabola is exact enough.
_STEPS_PER_SAMPLE = 4


class PilotMeasurement(NamedTuple):
    """A detected train of pilots. Its two errors are each a value and a standard deviation."""

    late_samples: tuple[float, float]
    higher_turns: tuple[float, float]
    snr: float  # of one sample, in the mean over the pilots
    misfit: float  # minus twice the log-likelihood of what lies outside the pilots' band


def pilot_of(waveform: Waveform) -> np.ndarray:
    """Return the samples that every pilot is a multiple of."""
    return waveform.modulate(np.ones((1, 1)))[:, 0]


def pilot_trains(layout: FrameLayout) -> list[np.ndarray]:
    """Return the pilots' starts in a frame: of Stage 1, any downlink's beacon, and Stage 2."""
    first, second = np.split(layout.pilot_starts, [layout.search_pilots])
    return [first, *[np.array([layout.downlink_start])] * bool(layout.downlink_symbols), second]


def best_match(rows: np.ndarray, template: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Find the one delay, whole or not, at which a template best matches the (P, N) rows.

    Return it, the rows' parts that begin there, and the energy that the template explains of each.
    """
    size, template = scipy.fft.next_fast_len(rows.shape[1]), template / np.linalg.norm(template)
    spectra = scipy.fft.fft(rows, size)
    products = scipy.fft.fftshift(spectra * scipy.fft.fft(template, size).conj(), axes=1)
    lags = _STEPS_PER_SAMPLE * (rows.shape[1] - template.size) + 1
    matched = scipy.fft.ifft(products, _STEPS_PER_SAMPLE * size)[:, :lags]
    power = np.sum(np.abs(matched) ** 2, axis=0)
    peak = int(power[1:-1].argmax()) + 1
    below, top, above = np.sqrt(power[peak - 1 : peak + 2])
    step = np.clip((above - below) / (2 * (2 * top - below - above) or 1), -0.5, 0.5)
    delay = float(peak + step) / _STEPS_PER_SAMPLE
    spectra *= np.exp(2j * np.pi * delay * np.fft.fftfreq(size, 1.0))
    parts = scipy.fft.ifft(spectra)[:, : template.size]
    return delay, parts, np.abs(parts @ template.conj()) ** 2


def stands_out(explained: np.ndarray, rows: np.ndarray) -> bool:
    """Say whether a template explains more of the (P, N) rows' energies than it would of noise.

    For a share `r` of noise, `-(N - 1) log(1 - r)` is exponential whatever the noise's power.
    """
    shares = explained / np.maximum(np.sum(np.abs(rows) ** 2, axis=1), 1e-30)
    evidence = -(rows.shape[1] - 1) * np.log1p(-np.minimum(shares, 1 - _LEAST_NOISE_SHARE)).sum()
    return bool(evidence > _COLOURED_NOISE_RATIO * gammainccinv(len(rows), _FALSE_ALARM))


def look_for(
    history: History, clock: Clock, starts: np.ndarray, layout: FrameLayout
) -> PilotMeasurement | None:
    """Measure the pilots that were sent at `starts`, or return None if they are not there."""
    pilot = pilot_of(layout.waveform)
    uncertain = round(_SEARCH_SIGMAS * clock.time_std(int(starts[-1])))
    reach = min(TIMING_MARGIN + uncertain, _WIDEST_SEARCH_SAMPLES)
    if layout.pilot_interval < pilot.size + 2 * reach:  # else a neighbour would be taken for it
        reach = min(reach, pilot.size // 2)
    rows = history.as_sent(clock, starts - reach, pilot.size + 2 * reach)
    delay, rows, explained = best_match(rows, pilot)
    if not stands_out(explained, rows):
        return None
    signal, noise = _signal_and_noise(rows, explained, layout.waveform)
    # The Cramer-Rao bounds of time and frequency, doubled for the ways in which they are found.
    total_snr = signal / noise * rows.size
    time_std = np.hypot(_MULTIPATH_STD_SAMPLES, np.sqrt(0.5 / total_snr))
    turns_std = np.sqrt(12 / total_snr) / (2 * np.pi * (pilot.size - _EDGE_SAMPLES))
    turns_std = np.hypot(turns_std, _DOPPLER_STD_HZ / layout.sample_rate_hz)
    turns = _frequency(rows, pilot, layout.waveform)
    snr, steady = signal / noise, rows * np.exp(-2j * np.pi * turns * np.arange(pilot.size))
    misfit = 2 * snr / (1 + snr) * _outside_band(steady, layout.waveform) / noise
    return PilotMeasurement((delay - reach, time_std), (turns, turns_std), snr, misfit)


def _outside_band(rows: np.ndarray, waveform: Waveform) -> float:
    """Return the energy on the unused tones. A clock that is whole subcarriers off adds to it."""
    if not isinstance(waveform, Ofdm):
        return 0.0
    periods = rows[:, waveform.prefix - waveform.reach : waveform.prefix + waveform.period]
    folded = periods.reshape(len(rows), -1, waveform.period).sum(axis=1)
    unused = np.delete(scipy.fft.fft(folded), waveform.bins, axis=1)
    return float(np.sum(np.abs(unused) ** 2)) / periods.shape[1]


def _signal_and_noise(
    rows: np.ndarray, explained: np.ndarray, waveform: Waveform
) -> tuple[float, float]:
    """Return the signal's and the noise's power in one sample of the (P, N) rows.

    What OFDM's cyclic prefix repeats is signal, by whatever path it came.
    """
    total = float(np.mean(np.abs(rows) ** 2))
    noise = total - float(explained.mean()) / rows.shape[1]
    if isinstance(waveform, Ofdm):
        early, late = (each[:, _EDGE_SAMPLES:-_EDGE_SAMPLES] for each in waveform.repeats(rows)[:2])
        unlike = (
            inner_product(early, early)
            + inner_product(late, late)
            - 2 * abs(inner_product(early, late))
        )
        noise = min(noise, float(unlike.real) / (2 * early.size))
    noise = max(noise, _LEAST_NOISE_SHARE * total)
    return total - noise, noise


def _frequency(rows: np.ndarray, pilot: np.ndarray, waveform: Waveform) -> float:
    """Return the turns a sample, from how the phase advances between two parts of each pilot."""
    if isinstance(waveform, Ofdm):
        early, late, distance = waveform.repeats(rows)
        template = pilot[_EDGE_SAMPLES : -waveform.period - _EDGE_SAMPLES].conj()
        early, late = (each[:, _EDGE_SAMPLES:-_EDGE_SAMPLES] @ template for each in (early, late))
    else:
        early, late, distance = waveform.repeats(rows[..., None])
    return float(np.angle(inner_product(early, late))) / (2 * np.pi * distance)
