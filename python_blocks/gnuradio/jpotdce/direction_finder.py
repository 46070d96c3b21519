from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import Pmt, forget_messages, log, open_ports, survives_bad_messages

from jpotdce import InputError
from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import calibration_for
from jpotdce.checks import flag, one_of, positive_number, real_number, whole_number
from jpotdce.model.array import MAX_ANTENNAS
from jpotdce.model.estimate import Caveat
from jpotdce.passive.caveats import of_aliasing
from jpotdce.passive.covariance import ENOUGH_SAMPLES, Window, band_of
from jpotdce.passive.finder import Finder
from jpotdce.passive.geometry import Geometry
from jpotdce.passive.record import record_of, sources_or_why_not
from jpotdce.passive.spectrum import spectrum_record

# Samples times antennas in one window, which is held whole: 128 MB.
_MAX_WINDOW_VALUES = 2**24
# The scheduler keeps a little over two windows of every stream.
_BUFFERED_WINDOWS = 3
_SOURCES, _ANGLE = pmt.intern("sources"), pmt.intern("angle_deg")


class direction_finder(gr.sync_block):
    """Estimates how many unknown signals reach an array, and from which directions.

    In: a complex stream from each antenna; `reference`, on which any message calls
    `take_reference`.
    Out: `sources`, a dictionary for each window of samples, which `pmt.to_python` reads.

    Args:
        result_rate_hz: windows a second. Longer windows find weaker signals.
        shape: "line", "circle" or "positions". It is sized by `spacing_wavelengths`,
            `radius_wavelengths` or `positions_wavelengths`, each antenna's (x, y) or (x, y, z).
        band_hz: (low, high) offsets from the carrier; None uses the whole band.
        reference: measure the receivers' gains and phases on the first window. It must hold one
            source, at `reference_angle_deg` and `reference_elevation_deg`.
        calibration: a file from `jpotdce calibrate`, used until a reference is taken.
        array_error_db: the power by which the array departs from an ideal one, over the signal's.
        keep_dc: take a constant in the samples for a carrier, and never for a DC offset.
    """

    def __init__(
        self,
        antennas: int = 4,
        sample_rate_hz: float = 1e6,
        result_rate_hz: float = 10.0,
        shape: str = "line",
        spacing_wavelengths: float = 0.5,
        radius_wavelengths: float = 0.35,
        positions_wavelengths: Sequence[Sequence[float]] | None = None,
        band_hz: tuple[float, float] | None = None,
        reference: bool = False,
        reference_angle_deg: float = 0.0,
        calibration: str = "",
        array_error_db: float = -25.0,
        keep_dc: bool = False,
        reference_elevation_deg: float = 0.0,
    ) -> None:
        whole_number("antennas", antennas, 2, MAX_ANTENNAS)
        super().__init__(name="Direction Finder", in_sig=[np.complex64] * antennas, out_sig=None)
        self._rate_hz = positive_number("sample_rate_hz", sample_rate_hz)
        self._length = whole_number(
            "a window's samples, sample_rate_hz / result_rate_hz,",
            round(sample_rate_hz / positive_number("result_rate_hz", result_rate_hz)),
            ENOUGH_SAMPLES,
            _MAX_WINDOW_VALUES // antennas,
        )
        stored = calibration_for(calibration, antennas)
        slots = np.arange(antennas)[:: -1 if stored.reversed_antennas else 1]
        sizes = {"line": spacing_wavelengths, "circle": radius_wavelengths}
        geometry = _geometry(shape, slots, sizes.get(shape, positions_wavelengths))
        weights = Corrections(stored).rx_weights if calibration else None
        self._finder = Finder(geometry, array_error_db, None, flag("keep_dc", keep_dc), weights)
        self._standing = of_aliasing(geometry)
        self._up_deg = real_number("reference_elevation_deg", reference_elevation_deg, -90, 90)
        self._said: set[str] = set()
        self._start, self._streaming = 0, False
        self._asked: tuple[int, float] | None = None  # from which sample, and at what angle
        self._held = False
        self.set_band_hz(band_hz)
        self.set_reference_angle_deg(reference_angle_deg)
        self.set_reference(reference)
        # Whole windows then come to `work`, and the next fills meanwhile.
        self.set_output_multiple(self._length)
        open_ports(self, {"reference": self._on_reference}, ("sources",))

    def set_band_hz(self, band_hz: tuple[float, float] | None) -> None:
        """Use only these (low, high) offsets from the carrier, or with None the whole band."""
        if band_hz is not None and np.shape(band_hz) != (2,):
            raise InputError(f"band_hz must be None or (low, high), not {band_hz!r:.60}")
        self._band = None if band_hz is None else band_of(band_hz[0], band_hz[1], self._rate_hz)

    def set_reference_angle_deg(self, reference_angle_deg: float) -> None:
        self._reference_deg = self._checked_angle(reference_angle_deg)

    def set_reference(self, reference: bool) -> None:
        """Take a reference as this turns true, as a button or a check box makes it."""
        if reference and not self._held:
            self.take_reference()
        self._held = bool(reference)

    def take_reference(self, angle_deg: float | None = None) -> None:
        """Calibrate on the first window that is sure to begin after now.

        It must hold one source, at `angle_deg` or else at `reference_angle_deg`.
        """
        angle_deg = self._reference_deg if angle_deg is None else self._checked_angle(angle_deg)
        waiting = _BUFFERED_WINDOWS * self._length * self._streaming
        self._asked = self._start + waiting, angle_deg

    def _checked_angle(self, angle_deg: float) -> float:
        widest = self._finder.geometry.widest_deg
        return real_number("the reference's angle", angle_deg, -widest, widest)

    @survives_bad_messages
    def _on_reference(self, message: Pmt) -> None:
        if pmt.is_pair(message) and pmt.eq(pmt.car(message), _ANGLE):
            self.take_reference(pmt.to_python(pmt.cdr(message)))
        else:
            self.take_reference()

    def start(self) -> bool:
        forget_messages(self)
        self._streaming = True
        return True

    def stop(self) -> bool:
        self._streaming = False
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        window = Window.whole(np.array([stream[: self._length] for stream in input_items]).T)
        self._finder = replace(self._finder, band=self._band)
        asked, taken = self._asked, False
        if asked and self._start >= asked[0]:
            self._asked, taken = None, self._calibrate(window, asked[1])
        sources, caveats, finding = sources_or_why_not(self._finder, window)
        self._log_new(caveats := self._standing + caveats)
        record = record_of(sources, caveats, self._start, self._length, self._rate_hz)
        state = {"reference": taken, "calibrated": self._finder.weights is not None}
        record |= state | {"widest_deg": self._finder.geometry.widest_deg}
        record["spectrum"] = spectrum_record(finding) if finding else None
        self.message_port_pub(_SOURCES, pmt.to_pmt(record))
        self._start += self._length
        return self._length

    def _calibrate(self, window: Window, angle_deg: float) -> bool:
        """Calibrate on a window, and say if that worked. If not, the old calibration stays."""
        self._standing = of_aliasing(self._finder.geometry)
        self._said.clear()
        try:
            self._finder, caveats = self._finder.referenced(window, angle_deg, [], self._up_deg)
        except InputError as error:
            self._standing.append(Caveat("reference", f"no reference was taken: {error}"))
            return False
        self._standing += caveats
        return True

    def _log_new(self, caveats: list[Caveat]) -> None:
        """Log each kind of warning once."""
        for kind, text in caveats:
            if kind not in self._said:
                log.warning("%s: %s", self.name(), text)
                self._said.add(kind)


def _geometry(shape: str, slots: np.ndarray, size: Any) -> Geometry:
    """Return the array. `slots` gives each input's place in it, and `size` is in wavelengths."""
    if one_of("shape", shape, ("line", "circle", "positions")) == "line":
        return Geometry.line(slots, size)
    if shape == "circle":
        return Geometry.circle(slots, slots.size, size)
    if size is None or (geometry := Geometry.at(size)).antennas != slots.size:
        raise InputError(f"positions_wavelengths must list x and y for {slots.size} antennas")
    return replace(geometry, places=geometry.places[slots])
