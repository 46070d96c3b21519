"""What all steps of one search share."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.noise import stated_noise
from jpotdce.inference.narrowband.model.points import COLUMNS
from jpotdce.inference.narrowband.search.joint_fit import JointFit, blank_fit
from jpotdce.inference.narrowband.search.matched_filter import Directions, directions_of
from jpotdce.inference.priors import Priors, initial_priors


class Context(NamedTuple):
    frame: Frame
    directions: Directions
    priors: Priors  # learnt in place


@compiled
def begin(frame: Frame) -> tuple[Handle[Context], Handle[JointFit]]:
    """Return the context, and an empty fit that holds the stated noise."""
    noise = stated_noise(frame.data)
    context = Context(frame, directions_of(frame), initial_priors(frame.data, noise.thermal))
    nobody = np.zeros((noise.thermal.size, 0), np.bool_)
    return Handle(context), Handle(blank_fit(frame, np.zeros((0, COLUMNS)), nobody, noise))
