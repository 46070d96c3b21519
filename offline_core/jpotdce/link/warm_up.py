"""Running a small frame, so that compiling and importing do not fall on a real one."""

import warnings
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jpotdce.compiled.ahead import compile_apart
from jpotdce.inference.narrowband import estimator as narrowband
from jpotdce.inference.narrowband.search.context import begin
from jpotdce.inference.wideband import estimator as wideband
from jpotdce.model.estimate import CaveatWarning
from jpotdce.model.scene import burst_scene
from jpotdce.results.record import frame_record
from jpotdce.scheme import DESIGNER_NAMES, SCHEME_NAMES, Scheme

# The frame is small, to be quick, and has strong echoes, so that every step has something to do.
_ANTENNAS = 8
_SNR_DB = 20
_SUBCARRIERS_HZ = 1e6 * np.arange(8)
_CARRIER_HZ = 3e9
# A row for each stage.
_WIDEBAND_TIMES_S = 1e-3 * np.arange(8).reshape(2, 4)


def warm_up(name: str, designer: str | None = None, band: str = "narrowband") -> None:
    """Compile what this scheme needs for frames of one of `BANDS`, and nothing else."""
    _run_once(name, designer, band == "wideband")


def warm_up_worker(name: str, designer: str | None, band: str) -> None:
    """Warm up a process that lives long, and so should not keep the compiler's 200 MB.

    The default's narrowband steps are compiled in another process, and loaded from disk here.
    """
    if (name, band) == ("default", "narrowband"):
        compile_apart(begin, compile_narrowband)
    warm_up(name, designer, band)


def compile_narrowband() -> None:
    warm_up("default")


@lru_cache(maxsize=64)
def _run_once(name: str, designer: str | None, wide: bool) -> None:
    """Take a made-up frame through both stages of a scheme, once in each process."""
    scheme, rng = Scheme(name, _ANTENNAS, designer=designer), np.random.default_rng(0)
    if name not in SCHEME_NAMES or scheme.designer not in DESIGNER_NAMES:
        return  # a plug-in is now imported, and might refuse this frame
    if wide:
        wideband.warm_up()
    elif name == "default":
        narrowband.warm_up()
    scene = burst_scene(scheme.array, rng, _SNR_DB)
    if wide:
        scene = replace(scene, subcarriers_hz=_SUBCARRIERS_HZ, carrier_hz=_CARRIER_HZ)
    early, late = _WIDEBAND_TIMES_S if wide else (None, None)
    pilots = _WIDEBAND_TIMES_S.shape[1] if wide else 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaveatWarning)
        observation = scene.observe(scheme.search_pilots(pilots, wide), rng, times_s=early)
        first = scheme.estimate(observation, for_design=True)
        aimed = scheme.design_pilots(observation, first, pilots)
        final = scheme.estimate(scene.observe_more(observation, aimed, rng, late), start=first)
    frame_record(0, "designed", False, final, scene)
    _ = final.range_speed_map
