"""The true scene as named arrays, which is how it travels beside a frame and is stored."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from jpotdce.checks import InputError
from jpotdce.model.array import LinearArray
from jpotdce.model.scene import PLACE_ARRAYS, Scene, checked_name

TRUTH_ARRAYS = ("targets_deg", "target_gains", "paths_deg", "path_gains", "path_users")
# All real. They travel only where a scene has them; the carrier is an array of one.
OPTIONAL_TRUTH_ARRAYS = (*PLACE_ARRAYS, "carrier_hz", "target_objects", "objects")
# Messages carry only numbers, so this holds the UTF-8 bytes of the names, a line for each target.
NAMES_ARRAY = "target_names"


def packed_names(names: Sequence[str]) -> np.ndarray:
    """Return the names as the array `NAMES_ARRAY`, which `names_in` reads."""
    return np.frombuffer("\n".join(names).encode(), np.uint8).astype(np.int64)


def names_in(arrays: dict[str, np.ndarray]) -> tuple[str, ...]:
    """Return the name of each target, or nothing if none has one."""
    if NAMES_ARRAY not in arrays:
        return ()
    return _names(arrays[NAMES_ARRAY].real.astype(np.uint8).tobytes())


@lru_cache(maxsize=4)  # they seldom change from frame to frame
def _names(packed: bytes) -> tuple[str, ...]:
    lines = packed.decode(errors="replace").split("\n")
    return tuple(checked_name("a target's name", line) for line in lines)


def truth_of(scene: Scene) -> dict[str, np.ndarray]:
    """Return what `read_truth` needs to make the scene again."""
    places = (name for name in PLACE_ARRAYS if np.count_nonzero(getattr(scene, name)))
    arrays = {name: getattr(scene, name) for name in (*TRUTH_ARRAYS, *places)}
    if scene.carrier_hz is not None:
        arrays["carrier_hz"] = np.array([scene.carrier_hz])
    if np.size(scene.objects):
        arrays |= {"target_objects": scene.target_objects.astype(float), "objects": scene.objects}
    if any(scene.target_names):
        arrays[NAMES_ARRAY] = packed_names(scene.target_names)
    return arrays


def read_truth(
    arrays: dict[str, np.ndarray],
    array: LinearArray,
    users: int,
    subcarriers_hz: np.ndarray | None = None,
) -> Scene | None:
    """Return the scene that travels with a message, if one does, on the frame's subcarriers."""
    if not all(name in arrays for name in TRUTH_ARRAYS):
        return None
    given: dict[str, Any] = {
        name: arrays[name] if name.endswith("gains") else arrays[name].real for name in TRUTH_ARRAYS
    }
    given |= {name: arrays.get(name, np.zeros(0)).real for name in OPTIONAL_TRUTH_ARRAYS}
    carrier, targets = given.pop("carrier_hz"), given["targets_deg"].size
    if carrier.size > 1:
        raise InputError(f"the truth has {carrier.size} values of carrier_hz, not one")
    if len(names := names_in(arrays)) not in (0, targets):
        raise InputError(f"the truth has {len(names)} target_names for {targets} targets")
    return Scene(
        array,
        users=users,
        subcarriers_hz=subcarriers_hz,
        carrier_hz=carrier.item() if carrier.size else None,
        target_names=names,
        **given,
    )
