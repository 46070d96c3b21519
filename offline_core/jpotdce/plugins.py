"""Researchers' own estimators and designers: functions, or names among packages' entry points.

Only a name that an installed package has declared is ever loaded, so a request cannot ask for code.
"""

import traceback
from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import numpy as np

from jpotdce.checks import InputError, finite_array, real_number, whole_number
from jpotdce.model.array import GATE_CELLS, LinearArray
from jpotdce.model.estimate import WIDEBAND_FIELDS, Detection, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene

# The groups of entry points in which packages declare them.
ESTIMATORS = "jpotdce.estimators"
DESIGNERS = "jpotdce.designers"

# The grid of a plug-in's probability maps is this much finer than the resolution, to draw well.
_POINTS_PER_CELL = 4


@cache
def installed(group: str) -> dict[str, set[EntryPoint]]:
    """Return what the installed packages declare, by name. It is read once in each process."""
    found: dict[str, set[EntryPoint]] = {}
    for entry in sorted(entry_points(group=group), key=lambda each: each.name):
        found.setdefault(entry.name, set()).add(entry)
    return found


def load(group: str, name: str) -> Callable[..., Any]:
    """Import and return an installed plug-in. Raise `InputError` if that fails or is ambiguous."""
    entries = installed(group)[name]
    targets = sorted({entry.value for entry in entries})
    if len(targets) > 1:
        raise InputError(f"two packages offer {name!r} in {group}: {' and '.join(targets)}")
    try:
        function = next(iter(entries)).load()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"the plug-in {name!r} ({targets[0]}) cannot be loaded: {cause}"
        ) from error
    if not callable(function):
        raise InputError(f"the plug-in {name!r} ({targets[0]}) is not a function")
    return function


def name_of(function: Callable[..., Any]) -> str:
    """Return what messages call a function, a partial or a callable object."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a plug-in. In a traceback, this frame marks where its code begins."""
    return function(*arguments)


def origin_of(error: BaseException) -> str:
    """Return "FILE, line N, in FUNCTION: " for an error that came out of a plug-in, or else "".

    That is the deepest line in the plug-in's own package, and not one in a library that it called.
    """
    stack = list(traceback.walk_tb(error.__traceback__))
    calls = [depth for depth, (frame, _) in enumerate(stack) if frame.f_code is call.__code__]
    inside = stack[calls[0] + 1 :] if calls else []
    if not inside:
        return ""
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in inside]
    frame, line = [each for each, name in zip(inside, packages) if name == packages[0]][-1]
    return f"{frame.f_code.co_filename}, line {line}, in {frame.f_code.co_name}: "


def checked_pilots(name: str, answer: Any, count: int, antennas: int) -> np.ndarray:
    """Return a designer's answer, with any pilot of more than power one scaled down to that."""
    pilots = finite_array(f"the answer of the designer {name!r}", answer)
    if pilots.shape != (count, antennas):
        raise InputError(
            f"the designer {name!r} must return pilots of shape {(count, antennas)}, "
            f"not {pilots.shape}"
        )
    if not np.count_nonzero(pilots):
        raise InputError(f"the designer {name!r} returned pilots that are all zero")
    return pilots / np.maximum(np.linalg.norm(pilots, axis=1, keepdims=True), 1)


def checked_estimate(
    name: str, answer: Any, observation: Observation, array: LinearArray
) -> Estimate:
    """Return an estimator's answer. From a list of detections, work out the channels and maps."""
    if isinstance(answer, Estimate):
        return answer
    if not isinstance(answer, list | tuple) or not all(isinstance(d, Detection) for d in answer):
        raise InputError(
            f"the estimator {name!r} must return a list of Detections or an Estimate, "
            f"not {answer!r:.60}"
        )
    symbols = observation.uplink_pilots
    users = 1 if symbols is None or symbols.ndim == 1 else symbols.shape[1]
    try:
        found = sorted((_plain(each, users) for each in answer), key=lambda each: each.angle_deg)
    except InputError as error:
        raise InputError(f"in a detection of the estimator {name!r}, {error}") from None
    targets = [each for each in found if each.user is None]
    paths = [each for user in range(users) for each in found if each.user == user]
    scene = _scene(targets, paths, users, observation, array)
    uplink = scene.uplink_channel
    grid = np.linspace(-1, 1, int(2 * array.reach_cells * _POINTS_PER_CELL) + 2) * array.reach_cells
    return Estimate(
        targets,
        paths,
        uplink[None] if users == 1 and symbols is not None and symbols.ndim == 2 else uplink,
        array.to_degrees(grid),
        _probability_map(targets, grid, array),
        _probability_map(paths, grid, array),
        observation.echo_noise_power,
        observation.uplink_noise_power,
        lambda: scene.radar_channel,
    )


def _plain(found: Detection, users: int) -> Detection:
    """Check a detection, and return it with Python's own numbers, which JSON can hold."""
    measured: dict[str, Any] = {
        name: real_number(name, getattr(found, name))
        for name in (*WIDEBAND_FIELDS, "snr_db")
        if getattr(found, name) is not None
    }
    gain = finite_array("gain", found.gain)
    if gain.size != 1:
        raise InputError(f"gain must be one number, not {gain.size}")
    return Detection(
        real_number("angle_deg", found.angle_deg, -90, 90),
        real_number("std_deg", found.std_deg, 0),
        real_number("probability", found.probability, 0, 1),
        gain.item(),
        None if found.user is None else whole_number("user", found.user, 0, users - 1),
        **measured,
    )


def _scene(
    targets: list[Detection],
    paths: list[Detection],
    users: int,
    observation: Observation,
    array: LinearArray,
) -> Scene:
    """Return the scene that consists of these detections, from which their channels follow."""

    def column(found: list[Detection], name: str) -> np.ndarray:
        return np.array([getattr(each, name) or 0 for each in found])

    return Scene(
        array,
        column(targets, "angle_deg"),
        column(targets, "gain"),
        column(paths, "angle_deg"),
        column(paths, "gain"),
        column(paths, "user"),
        users=users,
        target_ranges_m=np.maximum(column(targets, "range_m"), 0),
        path_delays_s=column(paths, "delay_s"),
        subcarriers_hz=observation.subcarriers_hz,
    )


def _probability_map(found: list[Detection], grid: np.ndarray, array: LinearArray) -> np.ndarray:
    """Return, at each position in cells, the highest probability of a detection near it."""
    near = np.abs(grid[:, None] - array.to_cells([each.angle_deg for each in found])) <= GATE_CELLS
    return np.max(near * np.array([each.probability for each in found]), axis=1, initial=0)
