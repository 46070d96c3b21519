"""From a frame's windows to an `Observation`. Pure, so that a replay gives the same numbers."""

from dataclasses import replace

import numpy as np

from jpotdce.calibration.corrections import Corrections
from jpotdce.checks import InputError, all_finite
from jpotdce.model.frame import UPLINK_MARGIN, FrameLayout
from jpotdce.model.observation import Observation
from jpotdce.model.waveform import correlate
from jpotdce.radio.uplink_sync import UplinkOffsets, UplinkTracker

_NOISE_SAMPLES = 128
# With more of a slot's samples at full scale than this, an antenna's symbol is too wrong to use.
_RUINOUS_CLIPPING = 0.1


def guard_noise(window: np.ndarray, layout: FrameLayout) -> np.ndarray:
    """Return each channel's noise power per sample, from the guard's end, when echoes have died."""
    end = layout.uplink_start - UPLINK_MARGIN
    quiet = window[end - min(_NOISE_SAMPLES, layout.guard_samples // 2) : end].view(np.float32)
    power = np.einsum("nm,nm->m", quiet, quiet).astype(float) / len(quiet)
    return power[::2] + power[1::2]


def clipped_share(samples: np.ndarray) -> np.ndarray:
    """Return the share of each channel's samples that sit at an ADC's full scale, which is one."""
    parts = np.abs(samples.view(np.float32))
    if not 0.999 <= parts.max() <= 1.001:  # beyond that, full scale is something else
        return np.zeros(samples.shape[1])
    return (parts >= 0.999).reshape(*samples.shape, 2).any(axis=2).mean(axis=0)


def find_offsets(tracker: UplinkTracker, window: np.ndarray, layout: FrameLayout) -> UplinkOffsets:
    if not tracker.wants_frame():
        return tracker.offsets
    if not all_finite(window.view(np.float32)):
        raise InputError("the samples hold NaN or infinite values")
    # Without noise, as from a bare simulation, any small share of the signal will do for it.
    floor = 1e-9 * float(np.abs(window[layout.uplink_start :]).max()) ** 2
    noise = max(float(guard_noise(window, layout).mean()), floor)
    if 0 < noise < np.inf:
        tracker.update(window, noise)
    return tracker.offsets


def first_stage(
    window: np.ndarray,
    pilots: np.ndarray,
    offsets: UplinkOffsets,
    layout: FrameLayout,
    corrections: Corrections,
) -> tuple[Observation, bool]:
    """Return Stage 1's observation, and whether any of its pilot samples clipped."""
    search = window[: layout.search_samples]
    uplink = window[layout.uplink_start + offsets.timing_samples :][: layout.uplink_samples]
    clipped = np.maximum(clipped_share(search), clipped_share(uplink))
    if offsets.frequency_hz:
        ticks = np.arange(len(uplink))[:, None] - (len(uplink) - 1) / 2
        uplink = uplink * np.exp(-2j * np.pi * offsets.frequency_hz / layout.sample_rate_hz * ticks)
    noise = corrections.noise_power(guard_noise(window, layout)) / layout.symbol_samples
    if not np.isfinite(noise):
        raise InputError("the guard holds NaN or infinite values")
    observation = Observation(
        corrections.radiated(pilots),
        corrections.echoes(correlate(search, layout.symbol_samples), pilots),
        layout.uplink_symbols,
        corrections.received(correlate(uplink, layout.symbol_samples)),
        noise or None,
        noise or None,
        _unusable(corrections.dead_antennas, clipped, corrections),
        layout.pilot_times_s[: layout.search_pilots],
    )
    return observation, bool(clipped.any())


def both_stages(
    first: Observation,
    window: np.ndarray,
    pilots: np.ndarray,
    layout: FrameLayout,
    corrections: Corrections,
) -> tuple[Observation, bool]:
    """Append Stage 2's rows to `first`, and say whether any of their samples clipped."""
    assert first.pilots is not None and first.echoes is not None
    echoes = corrections.echoes(correlate(window, layout.symbol_samples), pilots)
    clipped = clipped_share(window)
    observation = replace(
        first,
        pilots=np.vstack([first.pilots, corrections.radiated(pilots)]),
        echoes=np.vstack([first.echoes, echoes]),
        times_s=layout.pilot_times_s,
        dead_antennas=_unusable(tuple(first.dead_antennas), clipped, corrections),
    )
    return observation, bool(clipped.any())


def _unusable(
    dead: tuple[int, ...], clipped: np.ndarray, corrections: Corrections
) -> tuple[int, ...]:
    """Leave out a few badly clipped antennas. If many clip, they are still better than nothing."""
    if not clipped.any():
        return dead
    ruined = np.flatnonzero(corrections.in_array_order(clipped) > _RUINOUS_CLIPPING).tolist()
    both = tuple(sorted({*dead, *ruined}))
    return both if len(ruined) <= clipped.size // 4 and clipped.size - len(both) >= 2 else dead
