"""What a study is to compute."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jpotdce.checks import InputError, checked_seed, one_of, real_number, whole_number
from jpotdce.model.array import LinearArray
from jpotdce.model.cdl import MODELS, cdl_scene
from jpotdce.model.scene import SNR_RANGE_DB, Scene, burst_scene
from jpotdce.scheme import SCHEME_NAMES
from jpotdce.study.contender import contender

STUDY_SCHEMES = (*SCHEME_NAMES, "genie")
# The common ratios that are swept: the share of scatterers that are both a target and a path.
RATIOS = (0.0, 0.25, 0.5, 0.75, 1.0)
# Each estimator with each search pilot and each kind of designer, and then the paper's baselines.
_FACTORS = (
    *(
        f"{scheme}+{designer}@{search}"
        for scheme in ("default", "jdrp")
        for search in ("chirp", "random")
        for designer in ("shaped", "direct", "random")
    ),
    "jdrp+genie-direct",
    "sd-sbi",
    "sd-mlts",
)
# In each stage: as many as the paper's array has antennas.
_MOST_PILOTS = 64
# More would never finish, so a larger number is a typing error.
MOST_TRIALS = 10**6

# What each of a trial's independent random streams is for.
SCENE_STREAM, SCHEME_STREAM, FIRST_NOISE_STREAM, SECOND_NOISE_STREAM = range(4)

_CHANNELS = ("bursts", "clusters", *(f"cdl-{model.lower()}" for model in MODELS))


class Point(NamedTuple):
    """One point of a sweep, at which every scheme plays the same trials."""

    common_ratio: float | None  # a scene file has its own
    snr_db: float


# The paper's SNR. Both sweeps pass through this point, and MM's convergence is drawn at it.
_CENTRE_RATIO = 0.5
CENTRE = Point(_CENTRE_RATIO, 3.0)


@dataclass(frozen=True)
class World:
    """The kind of scene, the array and the seed. With a point and an index, they fix a trial."""

    channel: str = "bursts"
    rays: bool = False
    antennas: int = 64
    seed: int = 0
    pilots: int = 1  # in each stage

    def __post_init__(self) -> None:
        one_of("channel", self.channel, _CHANNELS)
        LinearArray(self.antennas)
        checked_seed(self.seed)
        whole_number("pilots", self.pilots, 1, _MOST_PILOTS)
        if self.rays and not self.channel.startswith("cdl"):
            raise InputError("--rays is for the CDL channels: add --channel cdl-c, say")

    def rng(self, trial: int, purpose: int) -> np.random.Generator:
        """Return one of a trial's random streams.

        It is the same at every point and for every scheme, so that differences are not luck.
        """
        return np.random.default_rng([self.seed, trial, purpose])

    def scene(self, point: Point, trial: int) -> Scene:
        """Draw a trial's scene."""
        assert point.common_ratio is not None
        array, rng = LinearArray(self.antennas), self.rng(trial, SCENE_STREAM)
        if not self.channel.startswith("cdl"):
            irregular = self.channel == "clusters"
            return burst_scene(array, rng, point.snr_db, point.common_ratio, irregular=irregular)
        return cdl_scene(array, rng, self.channel, point.snr_db, point.common_ratio, self.rays)


@dataclass(frozen=True)
class StudyPlan:
    """A study on random scenes: the schemes, the points of both sweeps, and the trials at each."""

    world: World
    trials: int
    snrs_db: tuple[float, ...]
    schemes: tuple[str, ...] = STUDY_SCHEMES
    ratios: tuple[float, ...] = RATIOS

    def __post_init__(self) -> None:
        whole_number("trials", self.trials, 1, MOST_TRIALS)
        for name in self.schemes:
            contender(name)
        for ratio in self.ratios:
            real_number("a common ratio", ratio, 0, 1)
        for snr_db in self.snrs_db:
            real_number("an SNR", snr_db, *SNR_RANGE_DB)

    @property
    def sweeps(self) -> dict[str, list[Point]]:
        return {
            "common_ratio": [CENTRE._replace(common_ratio=ratio) for ratio in self.ratios],
            "snr_db": [CENTRE._replace(snr_db=snr_db) for snr_db in self.snrs_db],
        }

    @property
    def points(self) -> list[Point]:
        return list(dict.fromkeys(point for sweep in self.sweeps.values() for point in sweep))


PRESETS = {
    "quick": StudyPlan(World("bursts"), 9, (-3.0, 3.0, 13.0, 23.0)),
    "full": StudyPlan(World("cdl-c"), 200, (-3.0, 3.0, 9.0, 15.0, 21.0, 27.0, 33.0)),
    "factors": StudyPlan(World("cdl-c"), 150, (CENTRE.snr_db,), _FACTORS, (_CENTRE_RATIO,)),
}
