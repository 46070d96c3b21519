"""`jpotdce aoa`: the angles of arrival of unknown signals in a recording."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from jpotdce import Capture, InputError, read_capture
from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import calibration_for
from jpotdce.captures.settings import CaptureSetting
from jpotdce.checks import positive_number, real_number, whole_number
from jpotdce.model.estimate import Caveat
from jpotdce.passive.caveats import of_aliasing
from jpotdce.passive.covariance import Band, Window, band_of
from jpotdce.passive.finder import Finder, Source
from jpotdce.passive.record import record_of, sources_or_why_not
from jpotdce_apps.arguments import refuse_unused
from jpotdce_apps.directions.layout import ArrayDescription
from jpotdce_apps.directions.plots import save_bearings, save_spectrum
from jpotdce_apps.output import check_output, note, print_json
from jpotdce_apps.plots import PLOT_ENDINGS

# By `read_capture`'s argument.
_FILE_OPTIONS = {
    "antennas": "--antennas",
    "antenna_axis": "--antenna-axis",
    "variable": "--variable",
    "checksum": "--skip-checksum",
    "datatype": "--datatype",
}
# By a source's key: its heading and its decimals. A line has no elevation.
_COLUMNS = {
    "angle_deg": ("angle (deg)", 2),
    "std_deg": ("std (deg)", 2),
    "probability": ("probability", 2),
    "power_db": ("power (dB)", 1),
}
_ELEVATION = {"elevation_deg": ("elevation (deg)", 1), "elevation_std_deg": ("std (deg)", 1)}

Tuning = tuple[Window, CaptureSetting]


def run(arguments: argparse.Namespace) -> None:
    a = arguments
    check_output(a.plot, PLOT_ENDINGS)
    capture = _open(a)
    rate_hz = capture.sample_rate_hz
    if a.sample_rate_hz is not None:
        rate_hz = positive_number("--sample-rate-hz", a.sample_rate_hz)
    tunings = _tunings(capture, a.samples, "--samples")
    if a.every is not None:
        whole_number("--every", a.every, 1, sum(len(window) for window, _ in tunings))
    layout, finder, caveats = _prepare(a, capture, tunings, _band(a, rate_hz))
    report = _Report(a, capture, rate_hz, over_time=bool(a.every) or len(tunings) > 1)
    for whole, setting in tunings:
        geometry, words = layout.at(setting)
        finder = replace(finder, geometry=geometry)
        report.describe(words, len(whole), caveats + of_aliasing(geometry), geometry.is_line)
        if report.over_time:
            for window in _cut(whole, a.every):
                report.add(window, *sources_or_why_not(finder, window)[:2])
        else:
            finding = finder.find(whole)
            report.add(whole, finding.sources, finding.warnings)
    if a.plot and report.over_time:
        save_bearings(a.plot, report.records, geometry.widest_deg)
    elif a.plot:
        save_spectrum(a.plot, finding)


def _open(a: argparse.Namespace) -> Capture:
    """Open the files, and refuse the options that have no effect on their kind."""
    capture = read_capture(
        a.files, a.antennas, a.antenna_axis, a.variable, a.channels, not a.skip_checksum, a.datatype
    )
    for name in _FILE_OPTIONS.keys() - capture._heeded:
        refuse_unused(a, _FILE_OPTIONS[name], "on files of this kind")
    return capture


def _band(a: argparse.Namespace, rate_hz: float | None) -> Band | None:
    """Return the band of --band-hz in cycles a sample, or None for all."""
    if a.band_hz is None:
        return None
    if rate_hz is None:
        raise InputError("--band-hz needs --sample-rate-hz, since the file states no rate")
    band = band_of(a.band_hz[0], a.band_hz[1], rate_hz)
    if not band[0] <= 0 <= band[1]:
        refuse_unused(a, "--keep-dc", "on a band that leaves out the centre")
    return band


def _tunings(capture: Capture, span: slice | None, name: str) -> list[Tuning]:
    """Return a span's samples, cut wherever the array was retuned or moved."""
    span = span or slice(None)
    start, stop, _ = span.indices(len(capture))
    if start >= stop or max(abs(span.start or 0), abs(span.stop or 0)) > len(capture):
        asked = f"{span.start or 0}:{'' if span.stop is None else span.stop}"
        raise InputError(f"{name} {asked} is empty, or lies outside the {len(capture)} samples")
    tunings: list[Tuning] = []
    for first, last, setting in capture._stretches(start, stop):
        if tunings and setting.tuned_like(tunings[-1][1]):
            first = tunings.pop()[0].start
        tunings.append((Window(capture, first, last), setting))
    return tunings


def _cut(whole: Window, every: int | None) -> Iterator[Window]:
    """Yield windows of `every` samples. A last one under half that is left out, unless alone."""
    every = every or len(whole)
    for start in range(whole.start, max(whole.stop - (every - 1) // 2, whole.start + 1), every):
        yield Window(whole.samples, start, min(start + every, whole.stop))


def _prepare(
    a: argparse.Namespace, capture: Capture, tunings: list[Tuning], band: Band | None
) -> tuple[ArrayDescription, Finder, list[Caveat]]:
    """Return the array, a finder that is calibrated for it, and what to say of that."""
    picked, weights, mirrored = list(capture._channels), None, False
    if a.calibration:
        calibration = calibration_for(a.calibration, capture._all_channels)
        weights = Corrections(calibration).rx_weights[picked]
        mirrored = calibration.reversed_antennas
    layout = ArrayDescription(a, capture, mirrored)
    caveats: list[Caveat] = []
    references = _tunings(capture, a.reference, "--reference") if a.reference else []
    geometry, _ = layout.at((references or tunings)[0][1])
    finder = Finder(geometry, a.array_error_db, band, a.keep_dc, weights, picked)
    if len(references) > 1:
        raise InputError(f"--reference spans a retuning, at sample {references[1][0].start}")
    for window, setting in references:
        widest = geometry.widest_deg
        angle_deg = real_number("--reference-angle-deg", a.reference_angle_deg, -widest, widest)
        up_deg = real_number("--reference-elevation-deg", a.reference_elevation_deg, -90, 90)
        if geometry.is_line:
            refuse_unused(a, "--reference-elevation-deg", "on a line, which has only one angle")
        finder, caveats = finder.referenced(window, angle_deg, [tunings[0][0]], up_deg)
        if any(setting.carrier_hz != other.carrier_hz for _, other in tunings):
            text = "the reference is from another carrier, so its phases may not hold"
            caveats.append(Caveat("carrier", text))
    if len(tunings) > 1:
        text = f"the array is retuned or moved: its {len(tunings)} parts are kept apart"
        caveats.append(Caveat("retuned", text))
    return layout, finder, caveats


class _Report:
    """Prints results as they come, and each kind of warning once."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        capture: Capture,
        rate_hz: float | None,
        over_time: bool,
    ) -> None:
        self._rate_hz = rate_hz
        self.over_time, self._options, self._capture = over_time, arguments, capture
        self.records: list[dict[str, Any]] = []
        self._said = {caveat.kind for caveat in capture._caveats}  # as the files were opened
        self._standing: list[Caveat] = []
        self._heading, self._columns = "", _COLUMNS
        if len(capture.files) > 1:
            each = f", {arguments.antennas} channels each" * bool(arguments.antennas)
            order = f"Files in the order used{each}: {', '.join(capture.files)}"
            (note if arguments.json else print)(order)

    def describe(self, words: str, samples: int, caveats: list[Caveat], is_line: bool) -> None:
        """Set the heading and the warnings for the results that follow."""
        self._standing = [*self._capture._caveats, *caveats]
        self._columns = _COLUMNS if is_line else _COLUMNS | _ELEVATION
        self._heading = f"{self._capture.antennas} antennas, {words}; {samples} snapshot(s)."

    def add(self, window: Window, sources: list[Source], caveats: list[Caveat]) -> None:
        where = f"from sample {window.start}: " * self.over_time
        for caveat in self._standing + caveats:
            if caveat.kind not in self._said:
                self._said.add(caveat.kind)
                warnings.warn(where * (caveat in caveats) + caveat.text, stacklevel=1)
        caveats = self._standing + caveats
        record = record_of(sources, caveats, window.start, len(window), self._rate_hz)
        if self._options.plot:
            self.records.append(record)
        if self._options.json:
            print_json(record)
        else:
            self._print_table(record)

    def _print_table(self, record: dict[str, Any]) -> None:
        when = {"sample": f"{record['start']}"} if self.over_time else {}
        if self.over_time and "time_s" in record:
            when["time (s)"] = f"{record['time_s']:.6g}"
        if self._heading:
            print(self._heading)
            if record["sources"] or self.over_time:
                headings = (heading for heading, _ in self._columns.values())
                print(*(name.rjust(10) for name in when), *headings, sep="  ")
        self._heading = ""
        for line in list(map(self._row, record["sources"])) or ["No source found."]:
            print(*(cell.rjust(10) for cell in when.values()), line, sep="  ", flush=True)

    def _row(self, source: dict[str, float]) -> str:
        columns = self._columns.items()
        return "  ".join(f"{source[key]:{len(name)}.{digits}f}" for key, (name, digits) in columns)
