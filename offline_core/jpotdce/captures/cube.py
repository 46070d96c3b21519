"""An FMCW radar's saved samples, known as a cube, read one frame at a time as an `Observation`.

A dechirped ramp is a sweep over subcarriers: sample n is the channel at the frequency
start + slope n / sample rate. Each chirp is a pilot, sent by one transmitter.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import binary_opening

from jpotdce.captures.array_files import ARRAY_ENDINGS, Arrays, load_arrays, require_loadable
from jpotdce.captures.radar_file import Radar
from jpotdce.checks import InputError, one_of
from jpotdce.model.array import LinearArray
from jpotdce.model.band import check_wideband_size
from jpotdce.model.estimate import Caveat
from jpotdce.model.observation import Observation
from jpotdce.powers import power

# The order in which a cube is held, whatever the file's. Transmitters take turns within a "chirp".
_ORDER = ("frame", "chirp", "transmitter", "receiver", "sample", "iq")
# Fewer samples give no ranges worth the name, so such an axis is more likely the receivers'.
_FEWEST_SAMPLES = 8
# Times on a data sheet are rounded, so one may overrun another by this factor.
_ROUNDING_FACTOR = 1.02
# Among a file's arrays the cube is the largest, if no other has this share of its size.
_RIVAL_SHARE = 0.1
# No ADC gives more in any unit. Such values are damage, and their powers would overflow.
_LARGEST_SAMPLE = 1e30
# So many zeros in a row were lost on the way from the radar. Fewer are the ADC's own values.
_LOST_RUN_SAMPLES = 8
# Stands for a zero that was measured, in ADC steps, since an `Observation` takes zero as missing.
_NEARLY_ZERO = 1e-3
# A range bin holds an echo if it has this many times the power of the median bin and of its mirror.
_ECHO_OVER_FLOOR = 4.0
# The other beat sign is suggested if it makes the echoes this many times nearer. A lone echo
# must then lie beyond 59% of the unambiguous range.
_NEARER_FACTOR = 2.0


class RadarCube:
    """A file's samples, checked against the radar's settings.

    Attributes:
        frames: how many it holds.
        array: the receivers that are used.
        transmitters_wavelengths: for `Scheme`. None if there is one, which is then element 0.
        times_s: (P,), the middle of each chirp's samples, from the frame's start.
        carrier_hz, subcarriers_hz: the middle of the sampled sweep, and (F,) offsets from it.
        real: whether the samples are real, and so reach only half as far.
    """

    def __init__(self, path: Path, radar: Radar, radar_name: str) -> None:
        if path.suffix.lower() not in ARRAY_ENDINGS:
            raise InputError(f"{path}: a radar's samples must be in {', '.join(ARRAY_ENDINGS)}")
        (saved,) = load_arrays(path, partial(_the_cube, path, radar.variable)).values()
        if not isinstance(saved, np.ndarray) or saved.dtype.kind not in "iufc" or not saved.size:
            raise InputError(f"{path} does not hold an array of numbers")
        self.radar, self._radar_name = radar, radar_name
        try:
            self._values = _in_order(saved, radar)
            self._check_shape()
        except InputError as error:
            raise InputError(
                f"{path} has the shape {saved.shape}, which contradicts {radar_name}, "
                f"whose axes are {', '.join(radar.axes)}: {error}"
            ) from None
        self.frames, loops, turns, channels, samples, parts = self._values.shape
        self._receivers = radar.receivers or list(range(channels))
        self.array = LinearArray(len(self._receivers), radar.spacing_wavelengths)
        self.real = parts == 1 and saved.dtype.kind != "c"

        sample_times_s = np.arange(samples) / radar.sample_rate_hz
        middle_s, chirps = float(sample_times_s.mean()), np.arange(loops * turns)
        self.times_s = radar.chirp_interval_s * chirps + middle_s
        self.carrier_hz = radar.start_hz + radar.slope_hz_per_s * middle_s
        self.subcarriers_hz = radar.slope_hz_per_s * (sample_times_s - middle_s)
        senders = len(radar.transmitters_wavelengths)
        self.transmitters_wavelengths = (
            tuple(map(float, radar.transmitters_wavelengths)) if senders > 1 else None
        )
        self._pilots = np.eye(senders if senders > 1 else self.array.antennas)[chirps % senders]

    def _check_shape(self) -> None:
        """Refuse an array whose shape contradicts the radar's settings."""
        radar, (_, loops, turns, channels, samples, parts) = self.radar, self._values.shape
        chirps, senders = loops * turns, len(radar.transmitters_wavelengths)
        used = radar.receivers or range(channels)
        if "iq" in radar.axes and (parts != 2 or self._values.dtype.kind == "c"):
            raise InputError("the iq axis must hold two real numbers")
        if max(used) >= channels:
            raise InputError(f"there are {channels} receivers, so none has the number {max(used)}")
        if len(used) < 2:
            raise InputError("angles need two receivers or more")
        if samples < _FEWEST_SAMPLES:
            raise InputError(f"a chirp would have only {samples} samples")
        if (
            sampled_s := samples / radar.sample_rate_hz
        ) > _ROUNDING_FACTOR * radar.chirp_interval_s:
            raise InputError(
                f"{samples} samples at sample_rate_hz take {sampled_s:g} s, "
                f"but chirp_interval_s is {radar.chirp_interval_s:g}"
            )
        if (
            chirped_s := chirps * radar.chirp_interval_s
        ) > _ROUNDING_FACTOR * radar.frame_interval_s:
            raise InputError(
                f"{chirps} chirps at chirp_interval_s take {chirped_s:g} s, "
                f"but frame_interval_s is {radar.frame_interval_s:g}"
            )
        if "transmitter" in radar.axes and turns != senders:
            raise InputError(
                f"there are {turns} transmitters, but transmitters_wavelengths has {senders}"
            )
        if chirps % senders:
            raise InputError(f"{senders} transmitters cannot take equal turns in {chirps} chirps")
        check_wideband_size(chirps, samples, len(used))

    def observation(self, frame: int) -> Observation:
        """Read one frame. Samples that are NaN or absurdly large count as missing."""
        samples = self._samples(frame)
        if not samples.any():
            raise InputError("it holds only zeros, NaN or damaged values")
        # In an `Observation` a longer path makes the phase fall.
        echoes = samples.conj() if self.radar.beat == "rising" else samples
        return Observation(
            self._pilots,
            echoes.transpose(0, 2, 1),
            times_s=self.times_s,
            subcarriers_hz=self.subcarriers_hz,
            carrier_hz=self.carrier_hz,
        )

    def _samples(self, frame: int) -> np.ndarray:
        """Return (chirps, receivers, samples) complex, in which only what is missing is zero."""
        saved = self._values[frame][:, :, self._receivers]
        parts = saved.reshape(-1, *saved.shape[2:])
        samples = parts[..., 0].astype(complex)
        if parts.shape[-1] == 2:
            samples.imag = parts[..., 1]
        samples[~(np.abs(samples) < _LARGEST_SAMPLE)] = np.nan
        zero = samples == 0
        lost = (
            binary_opening(zero, np.ones((1, 1, _LOST_RUN_SAMPLES), bool)) if zero.any() else zero
        )
        lost = lost | np.isnan(samples)
        if saved.dtype.kind == "u" and not lost.all():  # an ADC's zero is then in its mid-range
            samples -= samples[~lost].mean()
        if (zero := (samples == 0) & ~lost).any():
            samples[zero] = _NEARLY_ZERO * np.abs(samples[~lost & ~zero]).min(initial=1)
        samples[lost] = 0
        return samples

    def caveats(self) -> list[Caveat]:
        """Return warnings of likely mistakes in the settings: the axes, or the beat's sign."""
        found, (chirps, receivers) = [], (len(self.times_s), self.array.antennas)
        if receivers > max(chirps, 2 * _FEWEST_SAMPLES):
            text = (
                f"A frame has {receivers} receivers and only {chirps} chirps. "
                f"Check the order of the axes in {self._radar_name}."
            )
            found.append(Caveat("axes", text))
        if not self.real and self._echoes_are_far():
            other = "falling" if self.radar.beat == "rising" else "rising"
            text = (
                "The strong echoes lie toward the far end of the ranges, which suggests the other "
                "beat sign. Ranges then count back from the farthest, and angles and speeds are "
                f'reversed. Try beat = "{other}" in {self._radar_name}.'
            )
            found.append(Caveat("beat", text))
        return found

    def _echoes_are_far(self) -> bool:
        """Say whether the echoes lie nearer under the other beat sign, which mirrors the ranges.

        A radar's leak and its strongest echoes are near, so the sum of power / range^2 should be
        larger under the right sign. Offsets and drifts are alike at both signs, and do not count.
        """
        size = self.subcarriers_hz.size
        profile, window = np.zeros(size), np.blackman(size)
        for frame in {0, self.frames // 2, self.frames - 1}:
            samples = self._samples(frame)
            offsets = np.average(samples, -1, window, keepdims=True)
            profile += np.mean(power(np.fft.fft((samples - offsets) * window)), axis=(0, 1))
        beats_are_positive = (self.radar.beat == "rising") == (self.radar.slope_hz_per_s > 0)
        by_range = profile[1:] if beats_are_positive else profile[:0:-1]
        floor = np.maximum(np.median(by_range), by_range[::-1])
        echoes = np.where(by_range > _ECHO_OVER_FLOOR * floor, by_range, 0)
        nearness = 1 / np.arange(1.0, size) ** 2
        return bool(echoes[::-1] @ nearness > _NEARER_FACTOR * (echoes @ nearness))


def _the_cube(
    path: Path, variable: str | None, sizes: dict[str, int], load: Callable[[str], Any]
) -> Arrays:
    """Load the variable that was named, or else the one that is by far the largest."""
    if not sizes:
        raise InputError(f"{path} does not hold an array of numbers")
    large = [name for name in sizes if sizes[name] >= _RIVAL_SHARE * max(sizes.values())]
    if variable is None and len(large) > 1:
        raise InputError(
            f"{path} has several large arrays, {', '.join(large)}: name one in the radar's file, "
            f'as in variable = "{large[0]}"'
        )
    name = large[0] if variable is None else one_of("variable", variable, sizes)
    require_loadable(path, sizes[name])
    return {name: load(name)}


def _in_order(saved: np.ndarray, radar: Radar) -> np.ndarray:
    """Return a view with all the axes of `_ORDER`. One that the file lacks has a length of one."""
    axes = list(radar.axes)
    unnamed_pairs = saved.ndim == len(axes) + 1 and saved.shape[-1] == 2 and "iq" not in axes
    if unnamed_pairs and saved.dtype.kind != "c":
        axes.append("iq")
    if saved.ndim != len(axes):
        raise InputError(f"those are {len(axes)} axes, and it has {saved.ndim}")
    absent = [axis for axis in _ORDER if axis not in axes]
    whole = saved[(..., *[None] * len(absent))]
    return whole.transpose([[*axes, *absent].index(axis) for axis in _ORDER])
