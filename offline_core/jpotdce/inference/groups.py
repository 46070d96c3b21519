"""Inferring some channels apart from the others, and joining the findings again."""

import numpy as np

from jpotdce.inference.measurements import Measurements
from jpotdce.inference.report import NarrowbandFindings


def channels_of(data: Measurements, channels: range) -> Measurements:
    """Return the measurements of a range of channels alone."""
    first_row = data.first_row[channels.start : channels.stop + 1]
    rows, own = slice(first_row[0], first_row[-1]), slice(channels.start, channels.stop)
    return data._replace(
        rows=data.rows[rows],
        pilots=data.pilots[rows],
        first_row=first_row - first_row[0],
        noise=data.noise[own],
        noise_dof=data.noise_dof[own],
    )


def side_by_side(parts: list[NarrowbandFindings]) -> NarrowbandFindings:
    """Join the findings of successive channels, with their maps on the first one's grid."""
    if len(parts) == 1:
        return parts[0]
    grid, most = parts[0].grid, max(part.scatterers.shape[1] for part in parts)
    padded = [
        np.pad(p.scatterers, [(0, 0), (0, most - p.scatterers.shape[1]), (0, 0)]) for p in parts
    ]
    return NarrowbandFindings(
        np.vstack(padded),
        np.vstack([part.edges for part in parts]),
        grid,
        np.array([np.interp(grid, p.grid, own) for p in parts for own in p.probability]),
        np.concatenate([part.noise for part in parts]),
    )
