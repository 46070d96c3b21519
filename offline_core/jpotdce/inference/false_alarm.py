"""How often noise alone would give a matched-filter peak as high as the one at hand."""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.inference.measurements import DOF_PER_SCATTERER, Measurements, sample_count, squared
from jpotdce.inference.spectrum import FineGrid


@inner_loop
def chance_of_peak(
    data: Measurements,
    grid: FineGrid,
    channel: int,
    snr: float,
    scatterers: int,
    sectors: int = 1,
    share: float = 1.0,
) -> float:
    """Return the chance that noise exceeds `snr` in `sectors` that span a `share` of all.

        P = 1 - exp(-tail (sectors + length sqrt(snr / pi)))

    This counts upcrossings as in Rice, "Mathematical analysis of random noise", 1945. The tail is
    exp(-snr), and Student's where the noise power is estimated.
    """
    dof = data.noise_dof[channel] + max(
        sample_count(data, channel) - DOF_PER_SCATTERER * scatterers, 0.5
    )
    tail = np.exp(-snr if dof == np.inf else -dof * np.log1p(snr / dof))
    crossings = tail * (
        sectors + share * _search_length(data, grid, channel) * np.sqrt(snr / np.pi)
    )
    return -np.expm1(-crossings)


@inner_loop
def _search_length(data: Measurements, grid: FineGrid, channel: int) -> float:
    """Return the length of the arc that the unit matched filter traces over the angles.

    The receive response and the pilots' beams both turn along it.
    """
    receive = np.pi**2 / 3 * (1 - 1 / data.live.size**2)
    length = 0.0
    for n in range(1, grid.positions.size):
        overlap, before, after = 0j, 1e-30, 1e-30
        for r in range(data.first_row[channel], data.first_row[channel + 1]):
            overlap += grid.beams[r, n - 1].conjugate() * grid.beams[r, n]
            before += squared(grid.beams[r, n - 1])
            after += squared(grid.beams[r, n])
        transmit = max(1 - squared(overlap) / (before * after), 0.0)
        length += np.sqrt(receive * (grid.positions[n] - grid.positions[n - 1]) ** 2 + transmit)
    return length
