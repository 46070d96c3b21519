"""The true scene as named arrays, which is how it travels beside a frame and is stored."""

import numpy as np

from jpotdce.model.array import LinearArray
from jpotdce.model.scene import Scene

TRUTH_ARRAYS = ("targets_deg", "target_gains", "paths_deg", "path_gains", "path_users")


def read_truth(arrays: dict[str, np.ndarray], array: LinearArray, users: int) -> Scene | None:
    """Return the scene that travels with a message, if one does."""
    if not all(name in arrays for name in TRUTH_ARRAYS):
        return None
    targets, target_gains, paths, path_gains, owners = (arrays[name] for name in TRUTH_ARRAYS)
    return Scene(array, targets.real, target_gains, paths.real, path_gains, owners.real, users)
