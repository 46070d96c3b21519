"""A scan: all that a tracker takes from one frame, as arrays that cross the wire."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jpotdce.checks import InputError, all_finite, real_number
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.columns import TableLayout, fields_of_type
from jpotdce.model.estimate import Detection, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import TARGET
from jpotdce.model.warm_start import COLD, WarmStart
from jpotdce.powers import energy_of, from_db, power
from jpotdce.tracking.spectrum import periodograms

# The columns of `DetectionScan.table`. All are floats, so that a row can be viewed as a record.
DETECTION_TABLE = TableLayout(
    user=float,  # whose path it is, or `TARGET`
    probability=float,
    snr=float,  # a ratio
    power=float,  # |gain|^2
    place=(3,),  # the angle in radians, the range or a path's delay times c, and the range rate
    variance=(3,),  # of each; zero where it was not measured
)
USER, PROBABILITY, SNR, POWER, PLACE, VARIANCE = (
    DETECTION_TABLE.at[name]
    for name in ("user", "probability", "snr", "power", "place", "variance")
)

# The detection threshold, as an SNR, of an estimator that lists its faint candidates too: 9 dB.
_CANDIDATE_SNR = 8.0
# That of one which lists only the targets that it reports: 12 dB.
_TARGET_SNR = 16.0
# The beam is read at its nearest point, so it is sampled finer than a resolution cell.
_BEAM_POINTS_PER_CELL = 4
# The least gain of a beam, -17 dB. A null is never as deep as the ideal array's.
_LEAST_GAIN = 0.02
# In each axis's own unit. It keeps the variance of a very strong echo from vanishing.
_LEAST_STD = 1e-6
_RADIANS_PER_DEGREE = np.pi / 180


@dataclass(frozen=True, eq=False)
class DetectionScan:
    """One frame's detections as its likelihood alone has them, so that no prior counts twice.

    Attributes:
        time_s: the instant of the places.
        table: a row for each detection, with the columns of `DETECTION_TABLE`.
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

    def illumination(self, angles: np.ndarray) -> np.ndarray:
        """Return the pilots' gain toward angles in radians."""
        nearest = np.rint(np.sin(angles) * self.spacing_wavelengths * self.beam.size).astype(int)
        return self.beam[nearest % self.beam.size]

    def parts(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return its numbers and its arrays, for a message."""
        numbers = {name: getattr(self, name) for name in _NUMBERS + _FLAGS}
        arrays = {f"scan_{name}": getattr(self, name) for name in _ARRAYS}
        return numbers, arrays | self.warm_start.arrays("scan")

    @classmethod
    def from_parts(cls, numbers: Any, arrays: dict[str, np.ndarray]) -> "DetectionScan":
        """Undo `parts`. Raise `InputError` if something is missing or has the wrong shape."""
        given: dict[str, Any] = {name: arrays.get(f"scan_{name}", _ABSENT).real for name in _ARRAYS}
        if (
            not isinstance(numbers, dict)
            or not DETECTION_TABLE.fits(given["table"])
            or (given["beam"].ndim, given["spectra"].ndim) != (1, 2)
            or not given["beam"].size
        ):
            raise InputError("the message holds no whole scan")
        given |= {name: real_number(name, numbers.get(name)) for name in _NUMBERS}
        given |= {name: bool(numbers.get(name)) for name in _FLAGS}
        return cls(warm_start=WarmStart.from_arrays(arrays, "scan"), **given)


# A field's type says how it travels.
_NUMBERS = fields_of_type(DetectionScan, float)
_FLAGS = fields_of_type(DetectionScan, bool)
_ARRAYS = fields_of_type(DetectionScan, np.ndarray)
_ABSENT = np.zeros(0)


def scan_of(estimate: Estimate, array: LinearArray, time_s: float) -> DetectionScan:
    """Return the scan of a frame's final estimate. Detections that are not finite are left out."""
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
    table = _table(found)
    range_cell_m, rate_cell_m_per_s, rate_period_m_per_s = _resolution(observation, found)
    scan = DetectionScan(
        time_s=time_s,
        table=table,
        beam=_beam(observation),
        spacing_wavelengths=array.spacing_wavelengths,
        angle_cell=1 / array.aperture_wavelengths,
        range_cell_m=range_cell_m,
        rate_cell_m_per_s=rate_cell_m_per_s,
        rate_period_m_per_s=rate_period_m_per_s,
        threshold=threshold,
        echoes=observation.echoes is not None,
        uplink=observation.uplink is not None,
        spectra=periodograms(estimate, observation),
        warm_start=estimate._warm_start,
    )
    unstated = np.isnan(table[:, SNR])
    if unstated.any():
        least = threshold if estimate._candidates is None else 1.0
        snrs = np.maximum(_snr_from_gain(scan, estimate, observation), least)
        table[unstated, SNR] = snrs[unstated]
    return scan if all_finite(table) else replace(scan, table=table[np.isfinite(table).all(axis=1)])


def _table(found: list[Detection]) -> np.ndarray:
    """Return a scan's table. An SNR that a detection does not state is NaN."""
    places: list[float] = []
    variances: list[float] = []
    for each in found:
        if each.user is None:
            range_m, std_m = each.range_m, each.range_std_m
        else:
            range_m = each.delay_s and each.delay_s * LIGHT_M_PER_S
            std_m = each.delay_std_s and each.delay_std_s * LIGHT_M_PER_S
        angle_rad = each.angle_deg * _RADIANS_PER_DEGREE
        places += angle_rad, range_m or 0.0, each.range_rate_m_per_s or 0.0
        std_rad = each.std_deg and each.std_deg * _RADIANS_PER_DEGREE
        for std in (std_rad, std_m, each.range_rate_std_m_per_s):
            variances.append(max(std, _LEAST_STD) ** 2 if std else 0.0)
    return DETECTION_TABLE.pack(
        len(found),
        user=[TARGET if each.user is None else each.user for each in found],
        probability=[each.probability for each in found],
        snr=[np.nan if each.snr_db is None else from_db(each.snr_db) for each in found],
        power=[abs(each.gain) ** 2 for each in found],
        place=places,
        variance=variances,
    )


def _resolution(observation: Observation, found: list[Detection]) -> tuple[float, float, float]:
    """Return the cells in range and in rate, and the rate's period; zero for what is not given.

    They are c / (2 bandwidth), wavelength / (2 duration) and wavelength / (2 median pilot
    interval).
    """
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
    """Return the pilots' summed beam pattern over an FFT's sines, scaled to a mean of one."""
    pilots = observation.pilots
    if pilots is None or pilots.shape[1] != observation.antennas:  # transmitters of their own
        return np.ones(1)
    beams = np.fft.ifft(pilots, _BEAM_POINTS_PER_CELL * pilots.shape[1])
    gain = power(beams).sum(axis=0)
    return np.maximum(gain * (gain.size / gain.sum()), _LEAST_GAIN)


def _snr_from_gain(scan: DetectionScan, estimate: Estimate, observation: Observation) -> np.ndarray:
    """Return each detection's SNR from its gain, for an estimator that states none.

    SNR = |gain|^2 F E / noise, with F subcarriers and E the pilots' energy toward the scatterer.
    """
    tones = 1 if observation.subcarriers_hz is None else observation.subcarriers_hz.size
    table, echo, uplink = scan.table, 0.0, 0.0
    if observation.pilots is not None and estimate.echo_noise_power:
        energy = energy_of(observation.pilots) / observation.antennas
        echo = energy / estimate.echo_noise_power
    if observation.uplink_pilots is not None and estimate.uplink_noise_power:
        energy = power(observation.uplink_pilots).sum(axis=0).mean()
        uplink = energy / estimate.uplink_noise_power
    echo_gain = echo * scan.illumination(np.nan_to_num(table[:, PLACE.start]))
    return tones * table[:, POWER] * np.where(table[:, USER] == TARGET, echo_gain, uplink)
