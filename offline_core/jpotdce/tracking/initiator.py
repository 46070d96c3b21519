"""The initiator: a tentative track on each echo that no track explains."""

import numpy as np

from jpotdce.tracking.scan import PLACE, POWER, SNR, USER, Scan
from jpotdce.tracking.state import ALIAS, RANGE, RATE, STILL, SWEEP, Model, Tracks, diagonal

LEAST_EXISTENCE = 1e-3

_MODES = np.array([0.3, 0.5, 0.2])
# The standard deviation of range rates, which is all that a first frame knows of their aliases.
_RATE_STD_M_PER_S = 20.0
# How much likelier than a mover's a still scatterer's range rate is to lie near zero.
_MOVERS_SPAN_M_PER_S = 5.0


def initiate(scan: Scan, model: Model, existence: np.ndarray) -> Tracks:
    """Return a track for each detection whose `existence` is worth keeping."""
    chosen = existence > LEAST_EXISTENCE
    table, errors, axes = scan.table[chosen], scan.variances[chosen], scan.axes
    count = len(table)
    means, covariances = np.zeros((count, 3, 5)), np.zeros((count, 3, 5, 5))
    modes, spreads = np.tile(_MODES, (count, 1)), diagonal(covariances)
    means[:, :, :axes], spreads[:, :, :axes] = table[:, None, PLACE][..., :axes], errors[:, None]
    spreads[:, :, SWEEP] = np.square(model.sweep_std)
    if axes > RATE:
        covariances[:, 1:, RATE::2, RATE::2] += _RATE_STD_M_PER_S**2  # RATE and ALIAS as one
        doubt = errors[:, RATE] + 0.02**2
        near_zero = np.exp(-(means[:, 0, RATE] ** 2) / (2 * doubt)) / np.sqrt(2 * np.pi * doubt)
        modes[:, STILL] *= _MOVERS_SPAN_M_PER_S * near_zero + 1e-9
        modes /= modes.sum(axis=1, keepdims=True)
    elif axes > RANGE:
        spreads[:, :, RATE] = np.square(model.sweep_std) if model.planar else (0.0, 4.0, 100.0)
    means[:, STILL, RATE] = spreads[:, STILL, RATE] = spreads[:, STILL, ALIAS] = 0
    zeros, ones = np.zeros(count), np.ones(count)
    return Tracks(
        id=np.zeros(count, int),
        user=table[:, USER].astype(int),
        visible=existence[chosen],
        hidden=zeros,
        modes=modes,
        means=means,
        covariances=covariances,
        snr=np.maximum(table[:, SNR] / scan.lit[chosen], 1),
        power=table[:, POWER],
        scatterers=ones,
        spread=np.zeros((count, 2)),
        spread_weight=np.zeros((count, 2)),
        pace=zeros,
        hits=ones,
        born_s=zeros + scan.time_s,
        unseen_s=zeros,
        moving_s=zeros,
    )
