"""The one path from samples to sources, for files, arrays and live streams alike."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import Calibration
from jpotdce.checks import InputError, real_number
from jpotdce.passive import caveats, distortion
from jpotdce.passive.cleaning import Notes, Receivers, Signals, require_signal
from jpotdce.passive.components import Components
from jpotdce.passive.covariance import Band, Window
from jpotdce.passive.geometry import Geometry
from jpotdce.passive.offsets import find_offsets
from jpotdce.passive.selection import Explanation, explain

# A source with an eigenvalue of its own is no misfit, and may be this much under the array error.
_FAINTEST = 10 ** (-15 / 10)
# A constant is a carrier only if it fits plane waves this well, on enough antennas to tell.
_CARRIER_MISFIT, _CARRIER_ANTENNAS = 10 ** (-20 / 10), 4
_DOMINANT = 3.0
_DISTORTION = "left out an image or harmonic that the receivers made"
_CLEARLY_BETTER, _UNEVEN_DB = 10.0, 2.0


@dataclass(frozen=True)
class Source:
    """A plane wave. `power_db` is its power at one antenna, in the samples' own units."""

    angle_deg: float
    std_deg: float
    probability: float
    power_db: float


@dataclass(frozen=True)
class Finding:
    """A window's sources, strongest first, and what the user should know of them."""

    sources: list[Source]
    notes: Notes
    geometry: Geometry  # of the live antennas
    covariance: np.ndarray  # corrected, and over the square of `scale`
    scale: float

    def spectrum_db(self, angles_deg: np.ndarray) -> np.ndarray:
        """Return a plain beamformer's power at one antenna."""
        responses = self.geometry.responses(self.geometry.from_degrees(angles_deg))
        power = np.sum(responses.conj() * (self.covariance @ responses), axis=0).real
        power = np.maximum(power, 1e-5 * power.max() + 1e-30) / self.geometry.antennas
        return 10 * np.log10(power) + 20 * np.log10(self.scale)


@dataclass(frozen=True)
class Alignment:
    """What makes the receivers alike: (M,) weights, zero if dead, and (M,) offsets in samples."""

    weights: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, calibration: Calibration, channels: list[int]) -> "Alignment":
        return cls(Corrections(calibration).rx_weights[channels], np.zeros(len(channels)))


@dataclass(frozen=True)
class Finder:
    """`channels` names the antennas in messages. With no `alignment`, none is calibrated."""

    geometry: Geometry
    array_error_db: float = -25.0
    band: Band | None = None
    keep_dc: bool = False
    alignment: Alignment | None = None
    channels: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        real_number("array_error_db", self.array_error_db, -120, 0)

    @property
    def _error(self) -> float:
        return 10 ** (self.array_error_db / 10)

    @property
    def _weights(self) -> np.ndarray:
        return self.alignment.weights if self.alignment else np.ones(self.geometry.antennas)

    @property
    def _receivers(self) -> Receivers:
        channels = np.array(self.channels or range(self.geometry.antennas))
        return Receivers(channels, self._weights != 0)

    def find(self, window: Window) -> Finding:
        with _blas().limit(limits=1):
            return self._find(window)

    def _find(self, window: Window) -> Finding:
        require_signal(window, "the samples")
        notes: Notes = {}
        offsets = self._offsets([window], notes)
        signals = self._receivers.signals_in(window, offsets, self.band, notes)
        geometry, weights = self.geometry.of(signals.live), self._weights[signals.live]
        if self.keep_dc or self._constant_is_carrier(signals, geometry, notes):
            signals = signals.with_constant()
        found = self._explained(signals, geometry, notes)
        found = found.only(found.powers >= self._faintest(found, signals) * found.strongest)
        if (images := distortion.coherent_images(geometry, found)).any():
            notes["distortion"] = _DISTORTION
        found = found.only(~images & (found.probabilities > 0.5))
        notes |= caveats.of_fit(found, geometry.antennas, self._error, bool(self.alignment))
        notes |= caveats.of_ambiguity(geometry, found)
        if not found.at.size and signals.components.count and not signals.components.noise.any():
            notes["few"] = "there are too few independent samples to tell a source from noise"
        covariance = signals.covariance * np.outer(weights, weights.conj())
        sources = _sources(found, geometry, window.scale)
        return Finding(sources, notes, geometry, covariance, window.scale)

    def referenced(
        self, reference: Window, angle_deg: float, others: list[Window]
    ) -> tuple["Finder", Notes]:
        """Return a finder calibrated on a window that holds one source, at this angle.

        A tone cannot show that streams are offset, so the `others` are asked if it shows none.
        """
        require_signal(reference, "the reference's samples")
        notes: Notes = {}
        blank = replace(self, alignment=None)
        offsets = blank._offsets([reference, *(each for each in others if each.scale)], notes)
        signals = self._reference_signals(reference, offsets, notes)
        powers = signals.components.powers
        if powers.size > 1 and powers[0] < _DOMINANT * powers[1]:
            notes["dominant"] = "it has no one dominant signal, so the calibration may be wrong"
        response = self.geometry.responses(self.geometry.from_degrees(angle_deg))[signals.live, 0]
        gains, weights = signals.components.signal[:, 0] / response, 0j * offsets
        weights[signals.live] = np.sqrt(np.mean(np.abs(gains) ** 2)) / gains
        notes = {f"reference {kind}": f"in the reference, {text}" for kind, text in notes.items()}
        return replace(self, alignment=Alignment(weights, offsets)), notes

    def _reference_signals(self, window: Window, offsets: np.ndarray, notes: Notes) -> Signals:
        """The reference may lie outside the band, or be a carrier at the very centre."""
        for band in dict.fromkeys([self.band, None]):
            signals = self._receivers.signals_in(window, offsets, band, notes)
            varying, constant = signals.components.powers.max(initial=0), signals.constant
            steady = 0 if constant is None else np.vdot(constant, constant).real
            if self.keep_dc or varying < self._error * steady:
                signals = signals.with_constant()
                notes["dc"] = "the constant part (DC) is taken for the signal"
            elif steady > varying:
                notes["dc"] = "a DC offset was removed; if it is the signal, keep DC (--keep-dc)"
            if signals.components.count and signals.components.signal[:, 0].all():
                return signals
        raise InputError("the reference has no signal that stands clear of the noise")

    def _offsets(self, windows: list[Window], notes: Notes) -> np.ndarray:
        known = self.alignment.offsets if self.alignment else np.zeros(self.geometry.antennas)
        for window in windows:
            offsets = find_offsets(window.excerpt)
            if offsets.any() and np.abs(offsets - known).max() > 0.1:
                listed = ", ".join(f"{round(offset, 2):g}" for offset in offsets.tolist())
                notes["offset"] = (
                    f"the streams are offset by {listed} samples: corrected. Radios that start "
                    "apart usually differ in phase too, which only a reference can correct"
                )
                return offsets
        return known

    def _constant_is_carrier(self, signals: Signals, geometry: Geometry, notes: Notes) -> bool:
        """Receivers' DC offsets fit no direction, unless they are all the same."""
        if (constant := signals.constant) is None:
            return False
        power, components = np.vdot(constant, constant).real, signals.components
        if power < self._error * _FAINTEST * components.powers.max(initial=0):
            return False
        noise = np.full(constant.size, max(components.noise.mean(), 1e-12 * power))
        alone = Components(constant[:, None], noise, components.snapshots, np.array([np.inf]))
        found = explain(geometry, alone.scaled(self._weights[signals.live]), self._error)
        fits = 0 < found.at.size <= max((constant.size - 1) // 2, 1)
        fits &= found.misfit < max(_CARRIER_MISFIT, self._error)
        same = constant.var() < 0.1 * power / constant.size or constant.size < _CARRIER_ANTENNAS
        dominant = power > _DOMINANT * signals.covariance.trace().real
        nothing_else = components.powers.sum() < self._error * power
        if fits and (not same or (dominant and nothing_else)):
            notes["dc"] = (
                "the constant part (DC) fits a direction, so it is kept as a carrier at the centre"
            )
            return True
        level_db = 10 * np.log10(power / (signals.covariance.trace().real + 1e-12 * power))
        if fits or level_db > self.array_error_db:
            where = (
                f"; it would be at {geometry.to_degrees(found.at[0]):.0f} degrees" if fits else ""
            )
            notes["dc"] = (
                f"removed a DC offset of {level_db:+.0f} dB against the rest. If a wanted carrier "
                f"lies at the centre, keep DC (--keep-dc) or tune beside it{where}"
            )
        return False

    def _explained(self, signals: Signals, geometry: Geometry, notes: Notes) -> Explanation:
        components = signals.components
        powers = components.powers
        floor = max(self._error * _FAINTEST, signals.harmonics) if components.noise.any() else 0
        components = components.only(powers > floor * powers.max(initial=0))
        moved, distorted = distortion.derived(components, signals.sketch)
        if moved.any():
            notes["moved"] = "a source moved within the window, and is given at its mean angle"
        if distorted.any():
            notes["distortion"] = _DISTORTION
        components = components.only(~(moved | distorted))
        if self.alignment:
            components = components.scaled(self._weights[signals.live])
        elif _gains_show_in_noise(components):
            components = components.scaled(_evening(components.noise))
        elif np.ptp(components.noise):
            components = components.scaled(np.ones(geometry.antennas))
        found = explain(geometry, components, self._error, not moved.any(), bool(self.alignment))
        # Motion tapers the levels too, and is then no fault of the receivers.
        return self._or_with_even_gains(found, components, geometry, {} if moved.any() else notes)

    def _or_with_even_gains(
        self, found: Explanation, components: Components, geometry: Geometry, notes: Notes
    ) -> Explanation:
        """Independent sources are as strong at every antenna, so their levels give the gains."""
        left = max(found.misfit, found.stray)
        if left <= self._error or self.alignment or not components.noise.any():
            return found
        levels = np.sum(np.abs(components.signal) ** 2, axis=1) + 1e-300
        spread_db = 10 * np.log10(levels.max() / levels.min())
        if spread_db < _UNEVEN_DB:
            return found
        evened = explain(geometry, components.scaled(_evening(levels)), self._error, False)
        if max(evened.misfit, evened.stray) > min(left / _CLEARLY_BETTER, self._error):
            return found
        notes["gains"] = f"the antennas' levels differ by {spread_db:.1f} dB: evened out"
        return evened

    def _faintest(self, found: Explanation, signals: Signals) -> float:
        independent = found.at.size == found.components
        return max(self._error * (_FAINTEST if independent else 1), signals.harmonics)


@cache
def _blas() -> ThreadpoolController:
    """The matrices are small, so BLAS's threads would only spin on the cores that radios need."""
    return ThreadpoolController().select(user_api="blas")


def _evening(powers: np.ndarray) -> np.ndarray:
    return np.sqrt(powers.mean() / powers)


def _gains_show_in_noise(components: Components) -> bool:
    """A receiver with more gain has more of both signal and noise."""
    if not components.count or not np.ptp(components.noise):
        return False
    levels = np.log(np.sum(np.abs(components.signal) ** 2, axis=1) + 1e-300)
    return bool(np.std(levels - np.log(components.noise)) < np.std(levels))


def _sources(found: Explanation, geometry: Geometry, scale: float) -> list[Source]:
    below, angles, above = geometry.to_degrees(found.at + np.outer([-1, 0, 1], found.deviations))
    columns = (
        angles,
        (above - below) / 2,
        found.probabilities,
        10 * np.log10(found.powers) + 20 * np.log10(scale),
    )
    sources = [Source(*row) for row in np.array(columns).T.tolist()]
    return sorted(sources, key=lambda source: -source.power_db)
