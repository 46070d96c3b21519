"""The guided calibration: three scenes are asked for, recorded and checked while the radios run."""

import logging
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jpotdce.calibration.measuring import Measurement, Reflector
from jpotdce.calibration.report import Measured
from jpotdce.calibration.wiring import require_distinct
from jpotdce.checks import InputError, real_number, whole_number
from jpotdce.files import refuse_overwrite
from jpotdce.link.messages import heard_message
from jpotdce.radio.limits import require_room
from jpotdce.radio.receiver import ReceivedStage
from jpotdce.recordings.format import Setup
from jpotdce.recordings.reader import Recording
from jpotdce.recordings.sounding import RecordedScene, require_soundable
from jpotdce.recordings.writer import RecordingWriter, check_destination

STEPS = ("empty", "reflector", "check")
# Frames that were already on their way when the scene was said to be ready.
_SETTLING_FRAMES = 3
# After a step has failed this often, the fault may lie with an earlier one: all start again.
_TRIES = 2
# A scene's recording is given up after this many broken frames, if none has been whole.
_BROKEN_AT_FIRST = 30
# Each whole frame allows so many more.
_BROKEN_PER_WHOLE = 5
# Nearer to endfire than this, a line measures angles too coarsely for a check.
_WIDEST_CHECK_DEG = 80
# Far more than averaging needs, so a larger number is a typing error.
_MOST_FRAMES = 10_000

_log = logging.getLogger("jpotdce")


@dataclass(frozen=True)
class CalibrationPlan:
    """What a guided calibration asks for, and where its results go."""

    path: str
    reflector_deg: float = 0.0
    check_deg: float = 25.0
    range_m: float | None = None
    overwrite: bool = False
    frames: int = 30
    keep: str = ""  # a folder for the three recordings; without one they are thrown away
    rcs_dbsm: float | None = None

    @property
    def reflector(self) -> Reflector:
        return Reflector(self.reflector_deg, self.range_m, self.rcs_dbsm)


class Prompt(NamedTuple):
    """An instruction to the person at the array, or the final report."""

    step: str  # one of `STEPS`, or "done"
    text: str
    angle_deg: float | None = None
    range_m: float | None = None
    problem: str = ""  # why the step before it failed, if it did


class Guide:
    """Leads through a calibration: an empty scene, a reflector, and the same at a second angle.

    Show `prompt` whenever it changes, call `ready` when it has been followed, and give the stream
    to `take_samples` and the frames to `take`. Once the file is saved `measured` is set, and the
    prompt's step is "done".
    """

    def __init__(self, setup: Setup, plan: CalibrationPlan) -> None:
        _check_plan(setup, plan)
        self._setup, self._plan, self._failures = setup, plan, 0
        self._scratch = tempfile.TemporaryDirectory(prefix="jpotdce-")
        self._folder = Path(plan.keep or self._scratch.name)
        self._writer: RecordingWriter | None = None
        self._frames = self._broken = 0
        self.measured: Measured | None = None
        self.prompt = self._prompt_for("empty")

    def ready(self) -> None:
        """Start recording the scene that the prompt asked for."""
        if self._writer or self.measured:
            return
        self._frames, self._broken = -_SETTLING_FRAMES, 0
        try:
            self._writer = RecordingWriter(
                self._folder / self.prompt.step, self._setup, overwrite=True
            )
        except OSError as error:
            self._fail(error)

    def interrupt(self) -> None:
        """Give up the scene at hand, as when the flowgraph stops."""
        writer, self._writer = self._writer, None
        if writer:
            writer.close()

    def take_samples(self, first: int, samples: np.ndarray) -> None:
        """Record (N, M) samples that begin at the radio's sample `first`, if a scene is ready."""
        try:
            if self._writer and self._frames >= -1:
                self._writer.write_samples(first, samples)
        except OSError as error:
            self._fail(error)

    def take(self, heard: ReceivedStage) -> None:
        """Take a frame's Stage 2, after `take_samples` has had its samples."""
        if not self._writer:
            return
        self._frames += 1
        if self._frames <= 0:
            return
        try:
            self._write(self._writer, heard)
        except (InputError, OSError) as error:
            self._fail(error)

    def _write(self, writer: RecordingWriter, heard: ReceivedStage) -> None:
        """Record a frame, and analyse the scene once it has frames enough."""
        spacing = self._setup.array.spacing_wavelengths
        writer.write_frame(heard_message(heard, self._setup.layout, spacing))
        self._broken += bool(heard.fault)
        if self._broken > _BROKEN_AT_FIRST + _BROKEN_PER_WHOLE * writer.frames:
            raise InputError(f"too many frames are broken: {heard.fault}")
        if writer.frames >= self._plan.frames:
            self.interrupt()
            with warnings.catch_warnings(record=True) as cautions:
                warnings.simplefilter("always")
                self._analyse(self.prompt.step)
            for caution in dict.fromkeys(str(each.message) for each in cautions):
                _log.warning("jpotdce: %s", caution)

    def _analyse(self, step: str) -> None:
        """Check a step's recording and prompt for the next. After the last, save the file."""
        plan, scene = self._plan, RecordedScene(Recording(self._folder / step, checksum=False))
        if step != "check" and scene.sound(scene.first_delay).restless:
            raise InputError("something moved")
        if step == "empty":
            self._empty = scene
        if step == "reflector":
            self._measurement = Measurement(self._empty, scene, plan.reflector)
        if step != "check":
            self.prompt, self._failures = self._prompt_for(STEPS[STEPS.index(step) + 1]), 0
            return
        measured = self._measurement.result(scene, plan.check_deg)
        require_room(self._setup.layout, measured.calibration.delay_samples)
        measured.calibration.save(plan.path, plan.overwrite)
        self._scratch.cleanup()
        text = "\n".join([*measured.lines(plan.check_deg), f"Wrote {plan.path}."])
        self.measured, self.prompt = measured, Prompt("done", text)

    def _fail(self, error: Exception) -> None:
        """Prompt for the failed step again, or for the first if it keeps failing."""
        self.interrupt()
        step, self._failures = self.prompt.step, self._failures + 1
        if self._failures >= _TRIES:
            step, self._failures = STEPS[0], 0
        again = self._prompt_for(step)
        self.prompt = again._replace(
            text=f"That failed: {error}.\n{again.text}", problem=str(error)
        )

    def _prompt_for(self, step: str) -> Prompt:
        plan = self._plan
        if step == "empty":
            return Prompt(step, "Clear the space before the array, and keep still.")
        angle_deg = plan.reflector_deg if step == "reflector" else plan.check_deg
        side = " (positive is on element 0's side)" if angle_deg else ""
        away = "" if plan.range_m is None else f", {plan.range_m:g} m away"
        text = f"Put the reflector at {angle_deg:g} degrees{side}{away}, and step back."
        return Prompt(step, text, angle_deg, plan.range_m)


def _check_plan(setup: Setup, plan: CalibrationPlan) -> None:
    """Refuse now what would otherwise fail only after the scenes have been set up."""
    require_soundable(setup.layout, setup.array.antennas)
    check_deg = real_number(
        "the check's angle", plan.check_deg, -_WIDEST_CHECK_DEG, _WIDEST_CHECK_DEG
    )
    require_distinct(setup.array, plan.reflector.angle_deg, check_deg)
    whole_number("the number of frames", plan.frames, 1, _MOST_FRAMES)
    path = Path(plan.path)
    if not plan.path or path.is_dir() or not path.parent.is_dir():
        raise InputError("to calibrate, name the file to write, in a folder that exists")
    refuse_overwrite(path, plan.overwrite)
    if plan.keep:
        Path(plan.keep).mkdir(parents=True, exist_ok=True)
        for step in STEPS:
            check_destination(Path(plan.keep) / step, plan.overwrite)
