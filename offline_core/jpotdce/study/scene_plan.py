"""What a study of a scene file is to compute."""

from dataclasses import dataclass, fields
from typing import Any

from jpotdce.calibration.file import Calibration, calibration_for, from_document
from jpotdce.checks import InputError, checked_seed, real_number, whole_number
from jpotdce.emulator.air import check_geometry
from jpotdce.emulator.levels import levels_of
from jpotdce.emulator.scene_file import (
    DEFAULT_CARRIER_HZ,
    SceneSetting,
    demo_defaults,
    parse_setting,
)
from jpotdce.model.array import LinearArray
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import SNR_RANGE_DB
from jpotdce.radio.limits import check_size
from jpotdce.results.data_score import with_data_slot
from jpotdce.study.contender import GENIES, contender
from jpotdce.study.plan import MOST_TRIALS, Point

# Unless others are asked for: ours, and the matched filter with CFAR.
SCENE_SCHEMES = ("default", "sd-mlts")
# Each trial is a whole run of frames, so a few give a usable interval.
SCENE_TRIALS = 5
# The sweep that is made unless another is asked for, relative to the scene's own SNR.
_SNR_STEPS_DB = (-12.0, -6.0, 0.0)


@dataclass(frozen=True)
class SceneWorld:
    """A scene file, an array and a seed. With an SNR and an index, they fix a trial.

    It holds the files' contents and not their names. So a cluster needs no files, and a journal
    notices when one was edited.
    """

    scene: dict[str, Any]
    frames: int
    antennas: int
    seed: int = 0
    calibration: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        """Find the scene's faults now, and not in the middle of a trial."""
        whole_number("frames", self.frames, 1)
        setting, layout = self.setting(0), self.layout
        check_size(layout, self.antennas)
        check_geometry(
            setting.scene,
            setting.array,
            setting.carrier_hz or layout.carrier_hz or None,
            layout.sample_rate_hz,
        )
        self.calibrated()

    def trial_seed(self, trial: int) -> int:
        """Return a trial's seed, with which `demo --lockstep --data` plays the same frames."""
        return checked_seed(checked_seed(self.seed) + trial)

    def setting(self, trial: int) -> SceneSetting:
        """Return the parsed scene, with whatever is random in it drawn for this trial."""
        given = demo_defaults(self.scene)
        array = LinearArray(self.antennas, given.get("spacing_wavelengths", 0.5))
        return parse_setting(self.scene, array, given.get("users", 1), self.trial_seed(trial))

    def calibrated(self) -> Calibration:
        """Return the given calibration, or else one that corrects nothing."""
        given = None if self.calibration is None else from_document(self.calibration)
        return calibration_for(given, self.antennas, self.layout)

    @property
    def layout(self) -> FrameLayout:
        """The frame of the scene's `[demo]` table, with a data slot if one can be used."""
        given = demo_defaults(self.scene)
        usual = {
            "uplink_pilots": given.get("users", 1),
            "carrier_hz": DEFAULT_CARRIER_HZ if given.get("subcarriers") else 0.0,
            "burst_per_pilot": given.get("slots_only", False),
        }
        names = given.keys() & {each.name for each in fields(FrameLayout)}
        layout = FrameLayout(**usual | {name: given[name] for name in names})
        if set(range(layout.users)).difference(self.setting(0).scene.cast.path_users):
            return layout  # a user has no path
        try:
            return with_data_slot(layout)
        except InputError:  # the frame has no room
            return layout

    @property
    def usual_snrs_db(self) -> tuple[float, ...]:
        """The default sweep: the scene's own SNR, and some steps under it."""
        own_db = round(levels_of(self.setting(0), self.layout).snr_db)
        return tuple(sorted({max(own_db + step, SNR_RANGE_DB[0]) for step in _SNR_STEPS_DB}))


@dataclass(frozen=True)
class ScenePlan:
    """A study of one scene file: the schemes, the SNRs, and the trials at each."""

    world: SceneWorld
    trials: int
    snrs_db: tuple[float, ...]
    schemes: tuple[str, ...]

    def __post_init__(self) -> None:
        whole_number("trials", self.trials, 1, MOST_TRIALS)
        for name in self.schemes:
            if contender(name).designer in GENIES:
                raise InputError(f"{name} is for the paper's still scenes, and not for --scene")
        for snr_db in self.snrs_db:
            real_number("an SNR", snr_db, *SNR_RANGE_DB)

    @property
    def points(self) -> list[Point]:
        return [Point(None, snr_db) for snr_db in self.snrs_db]
