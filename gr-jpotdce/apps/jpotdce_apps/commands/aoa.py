"""`jpotdce aoa`"""

import argparse
import warnings
from dataclasses import asdict

import numpy as np

from jpotdce import Capture, InputError, LinearArray, read_capture
from jpotdce.calibration.file import calibration_for
from jpotdce.checks import positive_number, real_number
from jpotdce.model.array import LIGHT_M_PER_S
from jpotdce.passive.covariance import (
    calibrated,
    covariance_of,
    phase_calibrated,
    without_dead_antennas,
)
from jpotdce.passive.sources import sources_in
from jpotdce_apps.output import check_output, print_json
from jpotdce_apps.plots import PLOT_ENDINGS, save_sources


def run(arguments: argparse.Namespace) -> None:
    a = arguments
    check_output(a.plot, PLOT_ENDINGS)
    capture = read_capture(
        a.files, a.antennas, a.antenna_axis, a.variable, a.channels, not a.skip_checksum
    )
    array = LinearArray(capture.antennas, _spacing(a, capture))
    if array.spacing_wavelengths > 0.5 + 1e-3:
        clear = array.to_degrees(np.array(array.reach_cells))
        warnings.warn(
            f"a spacing of {array.spacing_wavelengths:.3g} wavelengths aliases: a source beyond "
            f"±{clear:.1f} degrees is reported inside that sector",
            stacklevel=1,
        )
    covariance, snapshots, scale = covariance_of(capture, a.samples, "--samples")
    covariance = without_dead_antennas(covariance, snapshots, list(capture._channels))
    calibration = calibration_for(a.calibration, capture._phases.size) if a.calibration else None
    covariance = calibrated(covariance, capture, calibration)
    if a.reference:
        reference = covariance_of(capture, a.reference, "--reference")[0]
        angle = real_number("--reference-angle-deg", a.reference_angle_deg, -90, 90)
        response = array.response([angle])[:, 0]
        covariance = phase_calibrated(
            covariance, calibrated(reference, capture, calibration), response
        )
    sources = sources_in(covariance, snapshots, array, a.array_error_db, scale=scale)

    if a.json:
        print_json({"sources": [asdict(source) for source in sources]})
    else:
        print(
            f"{array.antennas} antennas, {array.spacing_wavelengths:.4g} wavelengths apart; "
            f"{snapshots} snapshot(s)."
        )
        print("angle (deg)  std (deg)  probability  power (dB)" if sources else "No source found.")
        for s in sources:
            print(
                f"{s.angle_deg:11.2f}  {s.std_deg:9.2f}  {s.probability:11.2f}  {s.power_db:10.1f}"
            )
    if a.plot:
        save_sources(a.plot, array, covariance, scale, sources)


def _spacing(arguments: argparse.Namespace, capture: Capture) -> float:
    if arguments.spacing_wavelengths is not None:
        return arguments.spacing_wavelengths
    if arguments.spacing_m is None:
        if arguments.carrier_hz is not None:
            raise InputError("--carrier-hz needs --spacing-m")
        return capture.spacing_wavelengths or 0.5
    carrier_hz = capture.carrier_hz if arguments.carrier_hz is None else arguments.carrier_hz
    if carrier_hz is None:
        raise InputError("--spacing-m needs --carrier-hz, since the file states no carrier")
    spacing_m = positive_number("--spacing-m", arguments.spacing_m)
    return spacing_m * positive_number("--carrier-hz", carrier_hz) / LIGHT_M_PER_S
