"""What all steps of one search share."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled
from jpotdce.inference.default.fit import Fit, blank_fit
from jpotdce.inference.default.frame import Frame
from jpotdce.inference.default.misfit import stated_noise
from jpotdce.inference.default.points import COLUMNS
from jpotdce.inference.default.scan import Directions, directions_of
from jpotdce.inference.priors import Priors, initial_priors


class Setting(NamedTuple):
    frame: Frame
    directions: Directions
    priors: Priors  # learnt in place


@compiled
def begin(frame: Frame) -> tuple[Handle[Setting], Handle[Fit]]:
    """Return the setting, and an empty fit that holds the stated noise."""
    noise = stated_noise(frame.data)
    setting = Setting(frame, directions_of(frame), initial_priors(frame.data, noise.thermal))
    nobody = np.zeros((noise.thermal.size, 0), np.bool_)
    return Handle(setting), Handle(blank_fit(frame, np.zeros((0, COLUMNS)), nobody, noise))
