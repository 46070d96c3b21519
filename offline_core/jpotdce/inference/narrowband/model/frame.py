"""The measurements, arranged for scatterers that move and an array that is not ideal.

Row r of the radar, sent as pilot v_r, and the row of a user are

    y_r = sum_k (x_k exp(j doppler_k [r in Stage 2]) a_k^H v_r + fade_rk) a_k + noise_r
    y   = sum_k x_k a_k + noise

with a_k the response to scatterer k, and x_k its gain in that channel.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.groups import channels_of
from jpotdce.inference.measurements import Measurements
from jpotdce.inference.narrowband.model.memory import NOBODY, of_channels
from jpotdce.model.array import responses_at

# A pause this many times the usual one between pilots is the wait for Stage 2.
_STAGE_PAUSE_INTERVALS = 2.0


class Frame(NamedTuple):
    """The measurements of one frame, with what the model of motion and curvature needs.

    The radar's P rows come first, and may be unitary mixtures of the pilots' rows.
    """

    data: Measurements
    late_pilots: np.ndarray  # (P, M): the part of each row's pilot that was sent in Stage 2
    last_row: np.ndarray  # (P,): mixes the rows back into the last pilot's
    last_pilot: np.ndarray  # (M,)
    aperture: float  # in wavelengths
    symmetric: bool  # as in `Observation`
    may_move: bool  # whether the search may let echoes turn and fade
    remembered: np.ndarray  # a table as in `memory`
    expects_near: bool = False  # whether it fits every new point with a curvature at first


def frame_of(
    data: Measurements,
    pilots: int,
    early: int,
    aperture: float,
    symmetric: bool,
    remembered: np.ndarray = NOBODY,
) -> Frame:
    """Return the frame of measurements with `pilots` radar rows, the first `early` from Stage 1."""
    late, last_row = data.pilots[:pilots].copy(), np.zeros(pilots, complex)
    late[:early], last_row[-1:] = 0, 1
    return Frame(
        data, late, last_row, data.pilots[pilots - 1], aperture, symmetric, pilots > 1, remembered
    )


def only_channels(frame: Frame, channels: range) -> Frame:
    """Return the frame of a range of its channels alone."""
    if len(channels) == frame.data.noise.size:
        return frame
    data, remembered = channels_of(frame.data, channels), of_channels(frame.remembered, channels)
    if channels.start == 0:
        return frame._replace(data=data, remembered=remembered)
    return frame_of(data, 0, 0, frame.aperture, frame.symmetric, remembered)


def decorrelated(frame: Frame, positions: np.ndarray) -> Frame:
    """Mix the radar's rows into the principal components of the echo from these positions.

    An array's errors repeat from pilot to pilot, so they do not average out as noise does. In
    these components they are uncorrelated, each in proportion to its own signal. The echo has one
    gain a stage, since components of the data themselves would gather the noise as well.
    """
    data, pilots = frame.data, frame.last_row.size
    if pilots < 2 or not positions.size:
        return frame
    toward = responses_at(positions, data.live.size).conj().T
    matched, late = data.rows[:pilots] @ toward, frame.late_pilots @ toward
    beams = np.stack([data.pilots[:pilots] @ toward - late, late])
    gains = np.sum(beams.conj() * matched, axis=1) / (np.sum(np.abs(beams) ** 2, axis=1) + 1e-12)
    components = np.linalg.svd(np.sum(beams * gains[:, None], axis=0))[0]
    mixing, rows, sent = components.conj().T, data.rows.copy(), data.pilots.copy()
    rows[:pilots], sent[:pilots] = mixing @ rows[:pilots], mixing @ sent[:pilots]
    return frame._replace(
        data=data._replace(rows=rows, pilots=sent),
        late_pilots=mixing @ frame.late_pilots,
        last_row=frame.last_row @ components,
    )


def early_pilots(pilots: int, times_s: np.ndarray | None, searched: int) -> int:
    """Return how many pilots are Stage 1's. A wrong guess costs sensitivity, but makes no ghost."""
    if times_s is not None and pilots > 2:
        pauses = np.diff(times_s)
        if pauses.max() > _STAGE_PAUSE_INTERVALS * np.median(pauses):
            return int(pauses.argmax()) + 1
    return searched if 0 < searched < pilots else (pilots + 1) // 2
