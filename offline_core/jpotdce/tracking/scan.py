"""A scan: all that a tracker takes from one frame, as arrays that cross the wire."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from jpotdce.checks import InputError, all_finite, real_number
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.estimate import Detection, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import TARGET
from jpotdce.model.warm_start import COLD, WarmStart
from jpotdce.tracking.spectrum import periodograms

# The columns of `Scan.table`. A place is an angle in radians, a range and a range rate. A path has
# its delay times the speed of light for a range. What was not measured has a variance of zero.
USER, PROBABILITY, SNR, POWER = range(4)
PLACE, VARIANCE = slice(4, 7), slice(7, 10)
_COLUMNS = 10
_ARRAYS = "table", "beam", "spectra"

# The SNRs under which a scatterer goes unlisted: with faint candidates, and with targets alone.
_CANDIDATE_SNR, _TARGET_SNR = 8.0, 16.0
_BEAM_POINTS_PER_CELL = 4
# A null is never as deep as the ideal array's.
_DARKEST = 0.02
_LEAST_STD = 1e-6


@dataclass(frozen=True, eq=False)
class Scan:
    """One frame's detections as its likelihood alone has them, so that no prior counts twice.

    Attributes:
        time_s: the instant of the places.
        table: a row for each detection. Its SNR and power are ratios, not decibels.
        beam: the pilots' gain at evenly spaced sines, in an FFT's order; one is isotropic.
        spacing_wavelengths: the array's.
        angle_cell, range_cell_m, rate_cell_m_per_s: the resolution, the first in sin(angle).
            Zero on an axis that the frame lacks.
        rate_period_m_per_s: after which range rates alias.
        threshold: the SNR under which a scatterer is not in the table.
        echoes, uplink: whether the frame looked for targets, and for paths.
        spectra: each user's periodogram over the noise; none in a wideband frame.
        warm_start: what the estimator wants back in the next prior. The tracker only moves it.
    """

    time_s: float
    table: np.ndarray
    beam: np.ndarray
    spacing_wavelengths: float
    angle_cell: float
    range_cell_m: float
    rate_cell_m_per_s: float
    rate_period_m_per_s: float
    threshold: float
    echoes: bool
    uplink: bool
    spectra: np.ndarray
    warm_start: WarmStart = COLD

    @property
    def axes(self) -> int:
        """How many of angle, range and range rate are measured."""
        return 1 if not self.range_cell_m else 3 if self.rate_cell_m_per_s else 2

    def light(self, angles: np.ndarray) -> np.ndarray:
        """Return the pilots' gain toward angles in radians."""
        nearest = np.rint(np.sin(angles) * self.spacing_wavelengths * self.beam.size).astype(int)
        return self.beam[nearest % self.beam.size]

    def parts(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return its numbers and its arrays, for a message."""
        numbers = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {f"scan_{name}": numbers.pop(name) for name in _ARRAYS}
        return numbers, arrays | numbers.pop("warm_start").arrays("scan")

    @classmethod
    def from_parts(cls, numbers: Any, arrays: dict[str, np.ndarray]) -> "Scan":
        table, beam, spectra = (arrays.get(f"scan_{name}", np.zeros(0)) for name in _ARRAYS)
        names = [each.name for each in fields(cls) if each.name not in (*_ARRAYS, "warm_start")]
        if (
            not isinstance(numbers, dict)
            or table.shape[1:] != (_COLUMNS,)
            or (beam.ndim, spectra.ndim) != (1, 2)
            or not beam.size
        ):
            raise InputError("the message holds no whole scan")
        given: dict[str, Any] = {name: real_number(name, numbers.get(name)) for name in names[:-2]}
        given |= {name: bool(numbers.get(name)) for name in names[-2:]}
        given["warm_start"] = WarmStart.from_arrays(arrays, "scan")
        return cls(table=table.real, beam=beam.real, spectra=spectra.real, **given)


def scan_of(estimate: Estimate, array: LinearArray, time_s: float) -> Scan:
    observation, found = estimate._observation, estimate._candidates
    if observation is None:
        raise InputError("a tracker takes the estimates that Scheme.estimate returns")
    if observation.antennas != array.antennas:
        raise InputError(
            f"the estimate is of {observation.antennas} antennas, "
            f"but the tracker's scheme has {array.antennas}"
        )
    threshold = _TARGET_SNR if found is None else _CANDIDATE_SNR
    found = [*estimate.targets, *estimate.paths] if found is None else found
    table = np.array([_row(each) for each in found], float).reshape(-1, _COLUMNS)
    scan = Scan(
        time_s,
        table,
        _beam(observation),
        array.spacing_wavelengths,
        1 / array.aperture_wavelengths,
        *_resolution(observation, found),
        threshold,
        observation.echoes is not None,
        observation.uplink is not None,
        periodograms(estimate, observation),
        estimate._warm_start,
    )
    unstated = np.isnan(table[:, SNR])
    if unstated.any():
        least = threshold if estimate._candidates is None else 1.0
        table[unstated, SNR] = np.maximum(_snr_from_gain(scan, estimate, observation), least)[
            unstated
        ]
    return scan if all_finite(table) else replace(scan, table=table[np.isfinite(table).all(axis=1)])


def _row(found: Detection) -> tuple[float, ...]:
    if found.user is None:
        far, far_std = found.range_m, found.range_std_m
    else:
        far, far_std = (s and s * LIGHT_M_PER_S for s in (found.delay_s, found.delay_std_s))
    rate, rate_std, radians = found.range_rate_m_per_s, found.range_rate_std_m_per_s, np.pi / 180
    return (
        TARGET if found.user is None else found.user,
        found.probability,
        np.nan if found.snr_db is None else 10 ** (found.snr_db / 10),
        abs(found.gain) ** 2,
        found.angle_deg * radians,
        far or 0.0,
        rate or 0.0,
        max(found.std_deg * radians, _LEAST_STD) ** 2 if found.std_deg else 0.0,
        max(far_std, _LEAST_STD) ** 2 if far_std else 0.0,
        max(rate_std, _LEAST_STD) ** 2 if rate_std else 0.0,
    )


def _resolution(observation: Observation, found: list[Detection]) -> tuple[float, float, float]:
    """Return the cells in range and in rate, and the rate's period; zero for what is not given."""
    band, times, carrier = observation.subcarriers_hz, observation.times_s, observation.carrier_hz
    targets = [each for each in found if each.user is None]
    if band is None or any(each.range_m is None for each in targets):
        return 0.0, 0.0, 0.0
    range_cell = LIGHT_M_PER_S / (2 * float(band.max() - band.min()))
    steps = [] if times is None else sorted(filter(None, (times[1:] - times[:-1]).tolist()))
    if not (carrier and steps) or any(each.range_rate_m_per_s is None for each in targets):
        return range_cell, 0.0, 0.0
    half_wave = LIGHT_M_PER_S / (2 * carrier)
    return range_cell, half_wave / sum(steps), half_wave / steps[(len(steps) - 1) // 2]


def _beam(observation: Observation) -> np.ndarray:
    pilots = observation.pilots
    if pilots is None or pilots.shape[1] != observation.antennas:  # transmitters of their own
        return np.ones(1)
    beams = np.fft.ifft(pilots, _BEAM_POINTS_PER_CELL * pilots.shape[1])
    gain = (beams.real**2 + beams.imag**2).sum(axis=0)
    return np.maximum(gain * (gain.size / gain.sum()), _DARKEST)


def _snr_from_gain(scan: Scan, estimate: Estimate, observation: Observation) -> np.ndarray:
    """SNR = |gain|^2 F E / noise, with E the pilots' energy toward the scatterer."""
    tones = 1 if observation.subcarriers_hz is None else observation.subcarriers_hz.size
    table, echo, uplink = scan.table, 0.0, 0.0
    if observation.pilots is not None and estimate.echo_noise_power:
        energy = np.sum(np.abs(observation.pilots) ** 2) / observation.antennas
        echo = energy / estimate.echo_noise_power
    if observation.uplink_pilots is not None and estimate.uplink_noise_power:
        energy = np.sum(np.abs(observation.uplink_pilots) ** 2, axis=0).mean()
        uplink = energy / estimate.uplink_noise_power
    lit = echo * scan.light(np.nan_to_num(table[:, PLACE.start]))
    return tones * table[:, POWER] * np.where(table[:, USER] == TARGET, lit, uplink)
