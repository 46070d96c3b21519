"""An observation in the one scale-free form that every estimator reads.

The radar and each user are *channels*. A channel owns some rows, and a scatterer with response `a`
and gain `x` adds `x * (pilot . conj(a)) * a` to each. A user's row fits that form too, with a pilot
that only element 0 sends, whose beam is one at every angle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jpotdce.jit import compiled, inner_loop, subroutine
from jpotdce.model.array import LinearArray, responses_at
from jpotdce.model.observation import Observation

# Relative to the data's power. Below it, rounding error would be taken for targets.
NOISE_FLOOR = 1e-12


class Measurements(NamedTuple):
    """Each channel's rows have mean power one, and its beams have energy one on average."""

    rows: np.ndarray  # (R, M)
    pilots: np.ndarray  # (R, M)
    first_row: np.ndarray  # (C + 1,): channel c owns rows first_row[c] to first_row[c + 1]
    live: np.ndarray  # (M,): one, or zero for a dead antenna
    noise: np.ndarray  # (C,): what is known of the noise power beforehand...
    noise_dof: np.ndarray  # (C,): ...and from how many samples: 0 is nothing, inf is exact
    reach: float  # positions lie within this many cells of broadside


@dataclass(frozen=True)
class Units:
    """What it takes to express results in the observation's own units."""

    array: LinearArray
    has_radar: bool
    one_user: bool
    gain: np.ndarray  # (C,)
    noise_power: np.ndarray  # (C,)


def measure(observation: Observation, array: LinearArray) -> tuple[Measurements, Units]:
    antennas = array.antennas
    live = np.ones(antennas)
    if observation.dead_antennas:
        live[list(observation.dead_antennas)] = 0
    rows, pilots, first_row = [], [], [0]
    noise, dof, processing_gain = [], [], []

    if observation.pilots is not None and observation.echoes is not None:
        rows.append(observation.echoes)
        pilots.append(observation.pilots)
        first_row.append(len(observation.pilots))
        noise.append(observation.echo_noise_power or 0.0)
        dof.append(0.0 if observation.echo_noise_power is None else np.inf)
        processing_gain.append(1.0)

    symbols = observation.uplink_pilots
    if symbols is not None and observation.uplink is not None:
        columns = symbols.reshape(len(symbols), -1)
        energies = (columns * columns.conj()).real.sum(axis=0)
        matched = (columns.conj() / energies).T @ observation.uplink
        power, samples = observation.uplink_noise_power, np.inf
        if power is None:  # pilots beyond one per user hear nothing but noise
            samples = (len(columns) - len(energies)) * live.sum()
            spare = np.linalg.norm((observation.uplink - columns @ matched) * live) ** 2
            power = float(spare / max(samples, 1))
        from_first_element = np.zeros(matched.shape, complex)
        from_first_element[:, 0] = antennas**0.5
        rows.append(matched)
        pilots.append(from_first_element)
        for energy in energies.tolist():
            first_row.append(first_row[-1] + 1)
            noise.append(power / energy)
            dof.append(samples)
            processing_gain.append(energy)

    measurements = Measurements(
        np.concatenate(rows),
        np.concatenate(pilots),
        np.array(first_row),
        live,
        np.array(noise),
        np.array(dof),
        array.reach_cells,
    )
    gain_unit, power_unit = _normalise(measurements)
    one_user = symbols is None or symbols.ndim == 1
    has_radar = observation.pilots is not None
    return measurements, Units(array, has_radar, one_user, gain_unit, power_unit * processing_gain)


@compiled
def _normalise(data: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """Scale `data` in place; return each channel's unit of gain and of power."""
    channels, antennas = data.noise.size, data.live.size
    gain_unit, power_unit = np.empty(channels), np.empty(channels)
    for c in range(channels):
        own = range(data.first_row[c], data.first_row[c + 1])
        power = beam_energy = 0.0
        for r in own:
            for m in range(antennas):
                data.rows[r, m] *= data.live[m]
                power += squared(data.rows[r, m]) / sample_count(data, c)
                beam_energy += squared(data.pilots[r, m]) / antennas
        power_unit[c] = power if power > 0 else (data.noise[c] if data.noise[c] > 0 else 1.0)
        gain_unit[c] = np.sqrt(power_unit[c] / beam_energy)
        data.noise[c] = max(data.noise[c] / power_unit[c], NOISE_FLOOR)
        for r in own:
            for m in range(antennas):
                data.rows[r, m] *= 1 / np.sqrt(power_unit[c])
                data.pilots[r, m] *= 1 / np.sqrt(beam_energy)
    return gain_unit, power_unit


@inner_loop
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner_loop
def inner(left: np.ndarray, right: np.ndarray) -> complex:
    """Return `left^H right`. At these lengths a loop is quicker than a call into BLAS."""
    real = imag = 0.0
    for m in range(left.size):
        real += left[m].real * right[m].real + left[m].imag * right[m].imag
        imag += left[m].real * right[m].imag - left[m].imag * right[m].real
    return complex(real, imag)


@inner_loop
def add_scaled(target: np.ndarray, scale: complex, source: np.ndarray) -> None:
    for m in range(target.size):
        target[m] += scale * source[m]


@inner_loop
def sample_count(data: Measurements, channel: int) -> float:
    return (data.first_row[channel + 1] - data.first_row[channel]) * data.live.sum()


@inner_loop
def channel_energy(data: Measurements, rows: np.ndarray, channel: int) -> float:
    energy = 0.0
    for r in range(data.first_row[channel], data.first_row[channel + 1]):
        energy += inner(rows[r], rows[r]).real
    return energy


@subroutine
def atoms(data: Measurements, positions: np.ndarray) -> tuple:
    """Return the two factors of each measurement-matrix column, and their slopes per cell.

    Column k is `beams[:, k]` outer `responses[k]`; keeping them apart avoids the paper's Kronecker
    products. Slopes are taken about the array's centre: the two shifts cancel in the product.
    """
    antennas = data.live.size
    responses = responses_at(positions, antennas)
    slopes = np.empty_like(responses)
    beams = np.empty((len(data.rows), positions.size), np.complex128)
    beam_slopes = np.empty_like(beams)
    for k in range(positions.size):
        for m in range(antennas):
            rate = np.pi * (antennas - 1 - 2 * m) / antennas
            slopes[k, m] = complex(-rate * responses[k, m].imag, rate * responses[k, m].real)
        for r in range(len(data.rows)):
            beams[r, k] = inner(responses[k], data.pilots[r])
            beam_slopes[r, k] = inner(slopes[k], data.pilots[r])
        for m in range(antennas):
            if data.live[m] == 0:
                responses[k, m] = slopes[k, m] = 0
    return responses, slopes, beams, beam_slopes
