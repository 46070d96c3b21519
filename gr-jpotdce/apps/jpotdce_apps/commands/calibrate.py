"""`jpotdce calibrate`"""

import argparse
import contextlib
import json
import math
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from jpotdce import FrameLayout, InputError, LinearArray, Recording
from jpotdce.calibration.measuring import Measured, measure_calibration, require_distinct
from jpotdce.checks import real_number, whole_number
from jpotdce.emulator.scene_file import SCENE_VERSION, load_setting
from jpotdce.files import refuse_overwrite
from jpotdce_apps.arguments import refuse_unused
from jpotdce_apps.output import check_output, note

_CHECK_DEG = 20.0
_REFLECTOR_SNR_DB = 20.0


def run(arguments: argparse.Namespace) -> None:
    a = arguments
    check_output(a.output)
    refuse_overwrite(Path(a.output), a.overwrite)
    check_deg = a.check_angle_deg
    with contextlib.ExitStack() as cleanup:
        if a.empty or a.reflector or a.check:
            if not (a.empty and a.reflector):
                raise InputError("calibrating from recordings needs both --empty and --reflector")
            if not a.check:
                refuse_unused(a, "--check-angle-deg", "without --check")
            paths = [a.empty, a.reflector, a.check]
        else:
            check_deg = (
                a.angle_deg - math.copysign(_CHECK_DEG, a.angle_deg - 1e-9)
                if check_deg is None
                else check_deg
            )
            folder = Path(a.keep or cleanup.enter_context(tempfile.TemporaryDirectory()))
            paths = _record_live(a, check_deg, folder)
        check = Recording(paths[2]) if paths[2] else None
        measured = measure_calibration(
            Recording(paths[0]), Recording(paths[1]), a.angle_deg, check, check_deg
        )
    measured.calibration.save(a.output, a.overwrite)
    _describe(measured, check_deg)
    print(f"Wrote {a.output}.")


def _record_live(arguments: argparse.Namespace, check_deg: float, folder: Path) -> list[Path]:
    """Put three scenes before the scene file's array, impairments and all, and record each."""
    from jpotdce_apps.loop import Loop, LoopSettings

    array = LinearArray(arguments.antennas, arguments.spacing_wavelengths)
    require_distinct(
        array,
        *(real_number("an angle", angle, -80, 80) for angle in (arguments.angle_deg, check_deg)),
    )
    setting = load_setting(arguments.scene, array, 1, arguments.seed)
    frames = whole_number("--frames", arguments.frames, 1, 10_000)
    # Slower for a large array, whose many pilots take longer to send and to correlate.
    layout = FrameLayout(
        frame_rate_hz=min(25.0, 1600 / array.antennas), search_pilots=array.antennas
    )
    faults = {
        name: value for name, value in asdict(setting.impairments).items() if value is not None
    }
    impairments = "".join(f"{name} = {json.dumps(value)}\n" for name, value in faults.items())
    folder.mkdir(parents=True, exist_ok=True)
    stages = {"empty": None, "reflector": arguments.angle_deg, "check": check_deg}
    for number, (name, angle_deg) in enumerate(stages.items()):
        note(
            "Recording an empty scene."
            if angle_deg is None
            else f"Recording a reflector at {angle_deg:g} degrees."
        )
        contents = "target = []" if angle_deg is None else f"[[target]]\nangle_deg = {angle_deg}"
        scene = folder / f"{name}.toml"
        refuse_overwrite(scene, arguments.overwrite)
        head = f"version = {SCENE_VERSION}\nsnr_db = {setting.snr_db}\n"
        scene.write_text(f"{head}{contents}\n[impairments]\n{impairments}")
        settings = LoopSettings(
            array.antennas,
            array.spacing_wavelengths,
            layout,
            seed=arguments.seed + number,
            scene=str(scene),
            snr_db=_reflector_snr_db(setting.snr_db, faults),
            link=None,
            recorder={"path": str(folder / name), "overwrite": arguments.overwrite},
        )
        with Loop(settings) as loop:
            whole = broken = 0
            for frame in filter(None, loop.results()):
                whole, broken = (
                    whole + ("sent" in frame.arrays),
                    broken + ("sent" not in frame.arrays),
                )
                if whole == frames or broken > 5 * frames:
                    break
        if loop.recorder.error:
            raise InputError(loop.recorder.error)
    return [folder / name for name in stages]


def _reflector_snr_db(scene_snr_db: float, faults: dict) -> float:
    """A reflector is strong, but is not let to clip the ADC more than the scene itself does."""
    if "adc_headroom_db" not in faults:
        return max(scene_snr_db, _REFLECTOR_SNR_DB)
    return max(
        scene_snr_db, min(scene_snr_db + faults.get("leakage_db", 0) - 10, _REFLECTOR_SNR_DB), 10
    )


def _describe(measured: Measured, check_deg: float | None) -> None:
    calibration = measured.calibration
    print(f"Delay: {calibration.delay_samples} samples.")
    if calibration.leakage is None:
        print("Leakage: none above the noise.")
    else:
        leak_db = 10 * np.log10(np.mean(np.abs(calibration.leakage) ** 2))
        print(f"Leakage: {leak_db:.1f} dB from one transmit chain to one receive chain.")
    for side, gains in (("Receive", calibration.rx_gains), ("Transmit", calibration.tx_gains)):
        live = gains[gains != 0]
        levels, phases = 20 * np.log10(np.abs(live)), np.degrees(np.angle(live))
        print(
            f"{side} chains: {levels.min():+.1f} to {levels.max():+.1f} dB, "
            f"{phases.min():+.0f} to {phases.max():+.0f} degrees."
        )
        if live.size < gains.size:
            print(
                f"{side} chains that are dead: {', '.join(map(str, np.flatnonzero(gains == 0)))}."
            )
    print(f"Each gain was measured at an SNR of about {measured.snr_db:.0f} dB.")
    if measured.check_deg is None:
        print("The antenna order was not checked: that takes --check and --check-angle-deg.")
        return
    for side, backward, seen_deg in (
        ("receive", calibration.reversed_antennas, measured.check_deg),
        ("transmit", calibration.reversed_transmitters, measured.beam_deg),
    ):
        order = "is REVERSED, and this calibration undoes that" if backward else "is right"
        print(f"The {side} order {order}. The check at {check_deg:g} degrees reads {seen_deg:.1f}.")
