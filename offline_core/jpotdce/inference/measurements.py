"""An observation in the one scale-free form that every estimator reads.

The radar and each user are *channels*. A channel owns some rows, and a scatterer with response `a`
and gain `x` adds `x * (pilot . conj(a)) * a` to each. A user's row fits that form too, with a pilot
that only element 0 sends, whose beam is one at every angle.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import compiled, inner_loop
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.model.array import LinearArray
from jpotdce.model.observation import Observation

# Relative to the data's power. Below it, rounding error would be taken for targets.
NOISE_FLOOR = 1e-12
# Fitting a complex gain and an angle uses up this many complex samples.
DOF_PER_SCATTERER = 1.5


class Measurements(NamedTuple):
    """The R rows of C channels, on M antennas.

    Each channel's rows have a mean power of one, and its beams an energy of one on average.
    """

    rows: np.ndarray  # (R, M)
    pilots: np.ndarray  # (R, M)
    first_row: np.ndarray  # (C + 1,): channel c owns rows first_row[c] to first_row[c + 1]
    live: np.ndarray  # (M,): one, or zero for a dead antenna
    noise: np.ndarray  # (C,): what is known of the noise power beforehand...
    noise_dof: np.ndarray  # (C,): ...and from how many samples: 0 is nothing, inf is exact
    reach: float  # positions lie within this many cells of broadside


class Units(NamedTuple):
    """What it takes to express results in the observation's own units."""

    array: LinearArray
    has_radar: bool
    one_user: bool
    gain: np.ndarray  # (C,)
    noise_power: np.ndarray  # (C,)


def measure(observation: Observation, array: LinearArray) -> tuple[Measurements, Units]:
    """Return a narrowband observation's scale-free form, and the units to convert results back."""
    live, absent = np.ones(array.antennas), np.empty((0, array.antennas), complex)
    if observation.dead_antennas:
        live[list(observation.dead_antennas)] = 0
    pilots, symbols = observation.pilots, observation.uplink_pilots
    *arrays, gain_unit, power_unit = _channels(
        absent if pilots is None else pilots,
        absent if observation.echoes is None else observation.echoes,
        np.empty((0, 0), complex) if symbols is None else symbols.reshape(len(symbols), -1),
        absent if observation.uplink is None else observation.uplink,
        live,
        observation.echo_noise_power or 0.0,
        observation.uplink_noise_power or 0.0,
    )
    one_user = symbols is None or symbols.ndim == 1
    units = Units(array, pilots is not None, one_user, gain_unit, power_unit)
    return Measurements._make((*arrays, array.reach_cells)), units


@compiled
def _channels(
    pilots: np.ndarray,
    echoes: np.ndarray,
    symbols: np.ndarray,
    uplink: np.ndarray,
    live: np.ndarray,
    echo_noise: float,
    uplink_noise: float,
) -> tuple:
    """Return the arrays of `Measurements`, then of `Units`. A noise power of zero is unknown."""
    radar, users, antennas = min(len(pilots), 1), symbols.shape[1], live.size
    data = Measurements(
        np.zeros((len(pilots) + users, antennas), np.complex128),
        np.zeros((len(pilots) + users, antennas), np.complex128),
        np.zeros(radar + users + 1, np.int64),
        live,
        np.full(radar + users, echo_noise),
        np.full(radar + users, np.inf if echo_noise else 0.0),
        0.0,
    )
    for r in range(len(pilots)):
        add_scaled(data.rows[r], 1.0, echoes[r])
        add_scaled(data.pilots[r], 1.0, pilots[r])
    for c in range(radar + users):
        data.first_row[c + 1] = len(pilots) + c + 1 - radar
    gain_unit, power_unit = np.ones(radar + users), np.ones(radar + users)
    if users:
        _match_users(data, symbols, uplink.copy(), uplink_noise, power_unit)
    _normalise(data, gain_unit, power_unit)
    return (*data[:-1], gain_unit, power_unit)


@inner_loop
def _match_users(
    data: Measurements,
    symbols: np.ndarray,
    received: np.ndarray,
    noise: float,
    energies: np.ndarray,
) -> None:
    """Fill each user's channel with its least-squares estimate, and its pilots' `energies`.

    The users' pilots are orthogonal. `received` is overwritten with what they leave.
    """
    users, dof = symbols.shape[1], np.inf
    for back in range(-users, 0):
        energies[back] = 0
        for symbol in symbols[:, back]:
            energies[back] += squared(symbol)
        for q, symbol in enumerate(symbols[:, back]):
            add_scaled(data.rows[back], symbol.conjugate() * (1 / energies[back]), received[q])
        for q, symbol in enumerate(symbols[:, back]):
            add_scaled(received[q], -symbol, data.rows[back])
        data.pilots[back, 0] = np.sqrt(data.live.size)
    if not noise:  # pilots beyond one per user hold nothing but noise
        dof = (len(symbols) - users) * data.live.sum()
        for q in range(len(received)):
            for m in range(data.live.size):
                noise += squared(received[q, m]) * data.live[m] / max(dof, 1.0)
    for back in range(-users, 0):
        data.noise[back], data.noise_dof[back] = noise / energies[back], dof


@inner_loop
def _normalise(data: Measurements, gain_unit: np.ndarray, power_unit: np.ndarray) -> None:
    """Scale `data`, set each channel's unit of gain, and scale its unit of power to match."""
    antennas = data.live.size
    for c in range(data.noise.size):
        own, beam_energy = range(data.first_row[c], data.first_row[c + 1]), 0.0
        for r in own:
            for m in range(antennas):
                data.rows[r, m] *= data.live[m]
            beam_energy += inner(data.pilots[r], data.pilots[r]).real / antennas
        power = channel_energy(data, data.rows, c) / sample_count(data, c)
        power = power if power > 0 else (data.noise[c] if data.noise[c] > 0 else 1.0)
        gain_unit[c] = np.sqrt(power / beam_energy)
        power_unit[c] *= power
        data.noise[c] = max(data.noise[c] / power, NOISE_FLOOR)
        for r in own:
            for m in range(antennas):
                data.rows[r, m] *= 1 / np.sqrt(power)
                data.pilots[r, m] *= 1 / np.sqrt(beam_energy)


@inner_loop
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner_loop
def highest(values: np.ndarray) -> float:
    """Return the largest of some powers or probabilities, or zero if there are none."""
    top = 0.0
    for value in values:
        top = max(top, value)
    return top


@inner_loop
def sample_count(data: Measurements, channel: int) -> float:
    """Return the number of complex samples that a channel has on the live antennas."""
    return (data.first_row[channel + 1] - data.first_row[channel]) * data.live.sum()


@inner_loop
def channel_energy(data: Measurements, rows: np.ndarray, channel: int) -> float:
    energy = 0.0
    for r in range(data.first_row[channel], data.first_row[channel + 1]):
        energy += inner(rows[r], rows[r]).real
    return energy
