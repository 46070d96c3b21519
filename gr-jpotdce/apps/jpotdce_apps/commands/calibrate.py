"""`jpotdce calibrate`: a calibration from recordings, or from the emulated array."""

import argparse
import math
from pathlib import Path

from jpotdce import FrameLayout, InputError, LinearArray, Recording
from jpotdce.calibration.measuring import Measurement, Reflector
from jpotdce.emulator.motion import REFLECTOR_DBSM, reflector_range_m
from jpotdce.emulator.scene_file import (
    DEFAULT_CARRIER_HZ,
    SceneSetting,
    demo_defaults,
    load_setting,
    read_scene_file,
)
from jpotdce.files import blaming, refuse_overwrite
from jpotdce.recordings.guide import CalibrationPlan
from jpotdce.recordings.sounding import RecordedScene
from jpotdce_apps.arguments import refuse_unused
from jpotdce_apps.output import check_output

# By default the second reflector stands this far from the first, toward or past broadside.
_CHECK_OFFSET_DEG = 20.0
# The emulated reflector's SNR per antenna and pilot, where the ADC has room for it.
_REFLECTOR_SNR_DB = 20.0
# However little room the ADC has, a weaker reflector would give a poor calibration.
_LEAST_REFLECTOR_SNR_DB = 10
# An echo this far under the leak adds little to what the ADC must hold anyway.
_UNDER_LEAK_DB = 10
# The options whose defaults a scene's [demo] table sets.
_FROM_THE_SCENE = (
    "antennas",
    "spacing_wavelengths",
    "sample_rate_hz",
    "carrier_hz",
    "subcarriers",
    "ofdm",
)
# The calibration's frame rate, unless its pilots need longer frames.
_FASTEST_FRAMES_HZ = 25.0
# The lowest that a layout allows. Any pilots fit in such a frame, so it can measure their length.
_SLOWEST_FRAMES_HZ = 1e-3


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.output)
    refuse_overwrite(Path(arguments.output), arguments.overwrite)
    recorded = arguments.empty or arguments.reflector or arguments.check
    print(_from_recordings(arguments) if recorded else _on_the_emulator(arguments))


def _from_recordings(a: argparse.Namespace) -> str:
    """Measure and save a calibration from recorded scenes, and return its report."""
    if not (a.empty and a.reflector):
        raise InputError("calibrating from recordings needs both --empty and --reflector")
    if not a.check:
        refuse_unused(a, "--check-angle-deg", "without --check")
    empty, scene = (RecordedScene(Recording(path)) for path in (a.empty, a.reflector))
    check = RecordedScene(Recording(a.check)) if a.check else None
    measurement = Measurement(empty, scene, Reflector(a.angle_deg, a.range_m, a.rcs_dbsm))
    measured = measurement.result(check, a.check_angle_deg)
    measured.calibration.save(a.output, a.overwrite)
    return "\n".join([*measured.lines(a.check_angle_deg), f"Wrote {a.output}."])


def _on_the_emulator(a: argparse.Namespace) -> str:
    """Make the guided run on the scene file's array, impairments and all."""
    from jpotdce_apps.calibration_run import CalibrationRun

    _take_the_scenes_frame(a)
    array, check_deg = LinearArray(a.antennas, a.spacing_wavelengths), a.check_angle_deg
    if check_deg is None:
        check_deg = a.angle_deg - math.copysign(_CHECK_OFFSET_DEG, a.angle_deg - 1e-9)
    setting, layout = load_setting(a.scene, array, 1, a.seed), _layout(a)
    if setting.budget:
        refuse_unused(a, "--rcs-dbsm", f"on the emulator, whose reflector has {REFLECTOR_DBSM:g}")
        a.rcs_dbsm = REFLECTOR_DBSM
    if a.range_m is None:  # whoever places the reflector knows where
        a.range_m = reflector_range_m(layout, bool(setting.budget)) or None
    places = a.angle_deg, check_deg, a.range_m
    plan = CalibrationPlan(a.output, *places, a.overwrite, a.frames, a.keep or "", a.rcs_dbsm)
    graph = CalibrationRun(array, layout, a.scene or "", a.seed, plan)
    return graph.calibrate(_reflector_snr_db(setting))


def _take_the_scenes_frame(a: argparse.Namespace) -> None:
    """Default the array and subcarriers to the scene's, which `demo` will use with the file."""
    document = read_scene_file(a.scene)
    with blaming(a.scene or ""):
        defaults = demo_defaults(document)
    for name in _FROM_THE_SCENE:
        if name in defaults and f"--{name.replace('_', '-')}" not in a.typed:
            setattr(a, name, defaults[name])
    if (a.subcarriers or a.range_m) and not a.carrier_hz:
        a.carrier_hz = DEFAULT_CARRIER_HZ


def _layout(a: argparse.Namespace) -> FrameLayout:
    """Return a frame with a search pilot for each antenna, as slow as those need."""
    fields = {"carrier_hz": a.carrier_hz, "subcarriers": a.subcarriers, "ofdm": a.ofdm}
    slow = FrameLayout(a.sample_rate_hz, _SLOWEST_FRAMES_HZ, a.antennas, **fields)
    needed = 2 * (slow.first_stage_samples + slow.guard_samples) + 10 * slow.designed_samples
    rate_hz = min(_FASTEST_FRAMES_HZ, a.sample_rate_hz / needed)
    return FrameLayout(a.sample_rate_hz, rate_hz, a.antennas, **fields)


def _reflector_snr_db(setting: SceneSetting) -> float:
    """Return a strong reflector's SNR that clips the ADC no more than the scene itself does."""
    faults, scene_db = setting.impairments, setting.snr_db
    if faults.adc_headroom_db is None:
        return max(scene_db, _REFLECTOR_SNR_DB)
    under_leak_db = scene_db + (faults.leakage_db or 0) - _UNDER_LEAK_DB
    return max(scene_db, min(under_leak_db, _REFLECTOR_SNR_DB), _LEAST_REFLECTOR_SNR_DB)
