"""Compiling the default's steps before they are needed."""

import numpy as np

from jpotdce.compiled.ahead import compile_for
from jpotdce.inference.measurements import measure
from jpotdce.inference.narrowband.model.frame import frame_of
from jpotdce.inference.narrowband.sampler.random_stream import random_stream
from jpotdce.inference.narrowband.sampler.summary import summarise
from jpotdce.inference.narrowband.sampler.sweeps import sample
from jpotdce.inference.narrowband.search.candidates import candidates_of
from jpotdce.inference.narrowband.search.context import begin
from jpotdce.inference.narrowband.search.drafts import in_motion
from jpotdce.inference.narrowband.search.merge import next_merge
from jpotdce.inference.narrowband.search.module_b import infer_beliefs
from jpotdce.inference.narrowband.search.result import result_of
from jpotdce.model.array import LinearArray
from jpotdce.model.observation import Observation


def awkward_frame() -> tuple[Observation, LinearArray]:
    """Return a frame that takes the rare steps too: a curved, moving wave in unknown noise."""
    array = LinearArray(16)
    pilots = np.eye(2, array.antennas)
    wave = np.exp(-1j * np.linspace(-1.5, 1.5, array.antennas) ** 2)
    echoes = np.outer([1, -1], wave) + np.random.default_rng(0).normal(0, 0.1, pilots.shape)
    return Observation(pilots, echoes), array


def compile_later_steps() -> None:
    """Compile the later half of the steps, in the order in which a frame needs them."""
    observation, array = awkward_frame()
    frame = frame_of(measure(observation, array)[0], 2, 1, array.aperture_wavelengths, False)
    searched, vector = begin(frame), np.full(1, 0.5)
    no_samples = sample(*searched, vector, 0, random_stream(0))
    compile_for(summarise, no_samples, np.zeros((1, 1, 5)), vector, 1.0)
    compile_for(next_merge, searched[1], 0)
    compile_for(in_motion, *searched)
    beliefs = infer_beliefs(*searched)
    compile_for(result_of, *searched, beliefs)
    compile_for(candidates_of, *searched, beliefs)
