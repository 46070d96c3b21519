"""The one path from samples to sources, for files, arrays and live streams alike."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from jpotdce.checks import InputError, real_number
from jpotdce.model.estimate import Caveat
from jpotdce.passive import caveats, distortion
from jpotdce.passive.arrivals import Arrival, Arrivals
from jpotdce.passive.cleaning import Notes, Signals, require_signal, signals_in
from jpotdce.passive.components import Components, with_weak_beams
from jpotdce.passive.covariance import Band, Window
from jpotdce.passive.evidence import POOR_FIT
from jpotdce.passive.fitting import music
from jpotdce.passive.geometry import Geometry
from jpotdce.passive.offsets import find_offsets
from jpotdce.passive.selection import arrivals_in
from jpotdce.powers import energy_of, from_db, to_db

# A source with an eigenvalue of its own is no misfit, and may be this much under the array error.
_FAINTEST_SHARE = from_db(-15)
# A constant part is a carrier only if plane waves leave under this share of it...
_CARRIER_MISFIT = 0.01
# ...and each of them is this probable.
_CARRIER_PROBABILITY = 0.995
# With fewer antennas, DC offsets may fit a direction by chance.
_CARRIER_ANTENNAS = 4
# A signal dominates if it has this many times the power of the rest.
_DOMINANT_RATIO = 3.0
_DISTORTION = "left out an image or harmonic that the receivers made"
# Evening the antennas' levels must leave less than this share of the misfit to be believed.
_LEFT_BY_GAINS = 0.1
# An element pattern has one unknown only, and so may leave this share.
_LEFT_BY_PATTERN = 0.4
# Levels that differ by less than this are not worth evening.
_UNEVEN_DB = 2.0
# The element patterns that are tried on a ring, from none to a patch antenna's.
_FRONTS_TO_BACKS_DB = (0, 7, 14, 21)
_GAINS_SHOW = 1.5  # gains are measured only where the noise is under this many times the signal
# Streams' offsets within this of the reference's are the same, as well as they can be measured.
_SAME_OFFSET_SAMPLES = 0.1
# A constant part that varies by under this share over the antennas may be one offset in them all.
_SAME_DC_SHARE = 0.1


@dataclass(frozen=True)
class Source:
    """A plane wave. `power_db` is at one antenna, in the samples' units. Lines see no height."""

    angle_deg: float
    std_deg: float
    probability: float
    power_db: float
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None


class Finding(NamedTuple):
    """What was found in one window."""

    sources: list[Source]  # strongest first
    warnings: list[Caveat]
    geometry: Geometry  # of the live antennas
    covariance: np.ndarray  # corrected, and over the square of `scale`
    scale: float


@dataclass(frozen=True)
class Finder:
    """Finds the directions of unknown signals, with one array and its calibration."""

    geometry: Geometry
    array_error_db: float = -25.0
    band: Band | None = None
    keep_dc: bool = False
    weights: np.ndarray | None = None  # (M,) from a calibration; zero if dead
    channels: list[int] = field(default_factory=list)  # the antennas' names in messages
    offsets: np.ndarray | None = None  # (M,) from a reference, in samples

    def __post_init__(self) -> None:
        real_number("array_error_db", self.array_error_db, -120, 0)

    @property
    def _error(self) -> float:
        """The array's error as a share of a signal's power."""
        return from_db(self.array_error_db)

    @property
    def _weights(self) -> np.ndarray:
        return np.ones(self.geometry.antennas) if self.weights is None else self.weights

    @property
    def _usable(self) -> dict[int, bool]:
        """Whether the calibration has each channel as live, by its number."""
        return dict(zip(self.channels or range(self.geometry.antennas), self._weights != 0))

    def find(self, window: Window) -> Finding:
        """Return a window's sources, and warnings. Raise `Unusable` if it can hold none."""
        require_signal(window, "the samples")
        notes: Notes = {}
        with _blas().limit(limits=1):
            offsets = self._offsets([window], notes)
            signals = signals_in(window, offsets, self.band, self._usable, notes)
            geometry, weights = self.geometry.of(signals.live), self._weights[signals.live]
            if self.keep_dc or self._constant_is_carrier(signals, geometry, notes):
                signals = signals.with_constant()
            found = self._arrivals(signals, geometry, notes)
        if (images := distortion.coherent_images(geometry, found)).any():
            notes["distortion"] = _DISTORTION
        least = max(self._error * _FAINTEST_SHARE, signals.harmonics)
        least *= max((each.power for each in found.sources), default=0)
        real = [s for s, image in zip(found.sources, images) if not image and s.power >= least]
        found = replace(found, sources=[each for each in real if each.probability > 0.5])
        notes |= caveats.of_fit(found, signals.components, self._error, self.weights is not None)
        notes |= caveats.of_ambiguity(geometry, found)
        sources = [_source(each, window.scale) for each in found.sources]
        covariance = signals.covariance * np.outer(weights, weights.conj())
        warnings = [Caveat(*each) for each in notes.items()]
        return Finding(sources, warnings, geometry, covariance, window.scale)

    def referenced(
        self, reference: Window, angle_deg: float, others: list[Window], elevation_deg: float = 0.0
    ) -> tuple["Finder", list[Caveat]]:
        """Return a finder calibrated on a window that holds one source, in this direction.

        A tone cannot show that streams are offset, so the `others` are asked if it shows none.
        """
        require_signal(reference, "the reference's samples")
        notes: Notes = {}
        blank = replace(self, offsets=None)
        offsets = blank._offsets([reference, *(each for each in others if each.scale)], notes)
        signals = self._reference_signals(reference, offsets, notes)
        powers = signals.components.powers
        if powers.size > 1 and powers[0] < _DOMINANT_RATIO * powers[1]:
            notes["dominant"] = "it has no one dominant signal, so the calibration may be wrong"
        steering = self.geometry.steering(self.geometry.from_degrees(angle_deg, elevation_deg))
        gains, weights = signals.components.signal[:, 0] / steering[signals.live, 0], 0j * offsets
        weights[signals.live] = np.sqrt(np.mean(np.abs(gains) ** 2)) / gains
        said = [Caveat(f"reference {k}", f"in the reference, {text}") for k, text in notes.items()]
        return replace(self, weights=weights, offsets=offsets), said

    def _reference_signals(self, window: Window, offsets: np.ndarray, notes: Notes) -> Signals:
        """Return a reference's signals. It may lie outside the band, or be a carrier at DC."""
        for band in dict.fromkeys([self.band, None]):
            signals = signals_in(window, offsets, band, self._usable, notes)
            varying, constant = signals.components.powers.max(initial=0), signals.constant
            steady = 0 if constant is None else energy_of(constant)
            if self.keep_dc or varying < self._error * steady:
                signals = signals.with_constant()
                notes["dc"] = "the constant part (DC) is taken for the signal"
            elif steady > varying:
                notes["dc"] = "a DC offset was removed; if it is the signal, keep DC (--keep-dc)"
            if signals.components.count and signals.components.signal[:, 0].all():
                return signals
        raise InputError("the reference has no signal that stands clear of the noise")

    def _offsets(self, windows: list[Window], notes: Notes) -> np.ndarray:
        """Return the streams' offsets in samples: the first new ones shown, or else the known."""
        known = np.zeros(self.geometry.antennas) if self.offsets is None else self.offsets
        for offsets in (find_offsets(window.excerpt) for window in windows):
            if offsets.any() and np.abs(offsets - known).max() > _SAME_OFFSET_SAMPLES:
                listed = ", ".join(f"{round(offset, 2):g}" for offset in offsets.tolist())
                notes["offset"] = (
                    f"the streams are offset by {listed} samples: corrected. Radios that start "
                    "apart usually differ in phase too, which only a reference can correct"
                )
                return offsets
        return known

    def _constant_is_carrier(self, signals: Signals, geometry: Geometry, notes: Notes) -> bool:
        """Return whether the constant part is a signal, and note what is done with it.

        Receivers' DC offsets fit no direction, unless they are all the same.
        """
        if (constant := signals.constant) is None:
            return False
        power, components = energy_of(constant), signals.components
        if power < self._error * _FAINTEST_SHARE * components.powers.max(initial=0):
            return False
        noise = np.full(constant.size, max(components.noise.mean(), 1e-12 * power))
        alone = Components(constant[:, None], noise, components.snapshots, np.array([np.inf]))
        found = arrivals_in(geometry, alone.scaled(self._weights[signals.live]), self._error)
        fits = 0 < len(found.sources) <= max((constant.size - 1) // 2, 1)
        fits &= found.misfit < max(_CARRIER_MISFIT, self._error)
        fits &= all(each.probability > _CARRIER_PROBABILITY for each in found.sources)
        same = (
            constant.var() < _SAME_DC_SHARE * power / constant.size
            or constant.size < _CARRIER_ANTENNAS
        )
        rest, nothing_else = signals.covariance.trace().real, components.powers.sum() / self._error
        if fits and (not same or power > max(_DOMINANT_RATIO * rest, nothing_else)):
            notes["dc"] = "the constant part (DC) fits a direction, so it is kept as a carrier"
            return True
        level_db = to_db(power / (rest + 1e-12 * power))
        if fits or level_db > self.array_error_db:
            where = f"; it would be at {found.sources[0].angles[0]:.0f} degrees" if fits else ""
            notes["dc"] = (
                f"removed a DC offset of {level_db:+.0f} dB against the rest. If a wanted carrier "
                f"lies at the centre, keep DC (--keep-dc) or tune beside it{where}"
            )
        return False

    def _arrivals(self, signals: Signals, geometry: Geometry, notes: Notes) -> Arrivals:
        """Fit directions to the components that are sources, and not their distortion."""
        weights = self._weights[signals.live]
        beams = weights.conj()[:, None] * geometry.manifold
        components = with_weak_beams(signals.components, signals.covariance, beams)
        floor = (
            max(self._error * _FAINTEST_SHARE, signals.harmonics) if components.noise.any() else 0
        )
        components = components.only(components.powers > floor * components.powers.max(initial=0))
        moved, distorted = distortion.derived(components, signals.sketch)
        if moved.any():
            notes["moved"] = "a source moved within the window, and is given at its mean angle"
        if distorted.any():
            notes["distortion"] = _DISTORTION
        components = components.only(~(moved | distorted))
        levels, noise = components.levels, components.noise
        # A receiver with more gain has more of both signal and noise.
        shared = np.ptp(noise) and np.log(levels / noise).std() < np.log(levels).std()
        if shared and self.weights is None:
            weights = np.sqrt(noise.mean() / noise)
        components = components.scaled(weights)
        found = arrivals_in(geometry, components, self._error, not moved.any())
        crowded, poor = components.count == geometry.antennas - 1, found.unexplained > self._error
        if geometry.is_flat and (crowded or (poor and geometry.antennas == 4)):
            # Too few numbers are left to check elevations with, so the horizon is tried.
            level = arrivals_in(replace(geometry, horizon_only=True), components, self._error)
            if len(level.sources) > 1 and level.unexplained < self._error / (1 if crowded else 10):
                return level
        if not poor or not 0 < noise.sum() < _GAINS_SHOW * levels.sum():
            return found
        # Motion tapers the levels too, and is then no fault of the array.
        return self._with_other_gains(found, components, geometry, {} if moved.any() else notes)

    def _with_other_gains(
        self, found: Arrivals, components: Components, geometry: Geometry, notes: Notes
    ) -> Arrivals:
        """Fit again with even levels, or with an element pattern, and keep that if it is better.

        A poor fit may come of the receivers' gains, or of a ring's elements facing outward.
        """
        levels = components.levels  # independent sources are as strong at every antenna
        if (spread_db := np.ptp(to_db(levels))) > _UNEVEN_DB and self.weights is None:
            even = components.scaled(np.sqrt(levels.mean() / levels))
            even = replace(even, evened_misfit=min(found.misfit, POOR_FIT * self._error))
            other = arrivals_in(geometry, even, self._error, coherent=False)
            if other.unexplained < _LEFT_BY_GAINS * found.unexplained:
                notes["gains"] = f"the antennas' levels differ by {spread_db:.1f} dB: evened out"
                return other
        if geometry.is_ring and max(len(found.sources), components.count) > 1:
            vectors = components.signal / np.sqrt(levels.mean())  # rough fits will do
            shapes = (replace(geometry, front_to_back_db=db) for db in _FRONTS_TO_BACKS_DB)
            plain, *fits = (music(shape, vectors, components.count) for shape in shapes)
            if (best := min(fits, key=lambda fit: fit.cost)).cost < _LEFT_BY_PATTERN * plain.cost:
                other = arrivals_in(best.geometry, components, self._error, coherent=False)
                if other.unexplained < max(2 * found.unexplained, POOR_FIT * self._error):
                    notes["gains"] = "the antennas that face a source hear it best: allowed for"
                    return other
        return found


@cache
def _blas() -> ThreadpoolController:
    """The matrices are small, so BLAS's threads would only spin on the cores that radios need."""
    return ThreadpoolController().select(user_api="blas")


def _source(arrival: Arrival, scale: float) -> Source:
    angle, std, *elevation = np.column_stack([arrival.angles, arrival.deviations]).ravel().tolist()
    power_db = to_db(arrival.power) + 2 * to_db(scale)
    return Source(angle, std, float(arrival.probability), float(power_db), *elevation)
