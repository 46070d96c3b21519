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
_MOST_PILOTS = 64

_CHANNELS = ("bursts", "clusters", *(f"cdl-{model.lower()}" for model in MODELS))


class Point(NamedTuple):
    common_ratio: float | None  # a scene file has its own
    snr_db: float


# The paper's SNR. Both sweeps pass through this point, and MM's convergence is drawn at it.
_CENTRE_RATIO = 0.5
CENTRE = Point(_CENTRE_RATIO, 3.0)


@dataclass(frozen=True)
class World:
    """All that fixes a trial's numbers, given its point and its index."""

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
        """The same at every point and for every scheme, so that differences are not luck."""
        return np.random.default_rng([self.seed, trial, purpose])

    def scene(self, point: Point, trial: int) -> Scene:
        assert point.common_ratio is not None
        array, rng = LinearArray(self.antennas), self.rng(trial, 0)
        if not self.channel.startswith("cdl"):
            irregular = self.channel == "clusters"
            return burst_scene(array, rng, point.snr_db, point.common_ratio, irregular=irregular)
        return cdl_scene(array, rng, self.channel, point.snr_db, point.common_ratio, self.rays)


@dataclass(frozen=True)
class StudyPlan:
    world: World
    trials: int
    snrs_db: tuple[float, ...]
    schemes: tuple[str, ...] = STUDY_SCHEMES
    ratios: tuple[float, ...] = RATIOS

    def __post_init__(self) -> None:
        whole_number("trials", self.trials, 1, 10**6)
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
