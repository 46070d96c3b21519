"""From the uplink's packets to a channel for each user, though each has offsets of its own."""

from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from jpotdce.health.catalogue import PACKETS_ALIGNED, leaking_users
from jpotdce.inference.wideband.detection.findings import Findings
from jpotdce.inference.wideband.echo.axis import phasors, sampled_at
from jpotdce.model.estimate import Caveat
from jpotdce.model.observation import Observation
from jpotdce.powers import power

# Aligning a packet must gain this many noise powers, which noise alone seldom gives.
_WORTH_ALIGNING = 15.0
# A packet's delay is searched for on ever finer grids, this many cells to each side.
_ZOOMS = 0.25 / 4.0 ** np.arange(5)
# A user's path is another's crosstalk if it is this near in cells and deviations, and this weak...
_SAME_CELLS, _SIGMAS, _CROSSTALK = 0.05, 3.0, 0.25
# ...and a lone one this weak, since a single ratio of gains proves nothing.
_LONE_CROSSTALK = 0.1
# A frequency offset copies every path by one factor, to within this share.
_ONE_FACTOR, _HEARD_SNR, _MOST_OF_IT = 0.15, 15.0, 0.97


class Separated(NamedTuple):
    """The users' least-squares channels."""

    channels: np.ndarray  # (users, F, M), by least squares
    energies: np.ndarray  # of each user's pilots
    noise_power: float | None  # of a sample: as stated, or as the spare packets show it
    warnings: list[Caveat]


def separate_users(observation: Observation) -> Separated:
    """Estimate each user's channel by least squares, from the users' orthogonal pilots.

    A lone user's packets are first aligned in phase and delay, if they need it.
    """
    heard, band = observation.uplink, observation.subcarriers_hz
    assert heard is not None and band is not None and observation.uplink_pilots is not None
    symbols, warnings = observation.uplink_pilots.reshape(len(heard), -1), []
    energies, (packets, users) = np.sum(power(symbols), axis=0), symbols.shape
    heard = heard * ~np.isin(np.arange(heard.shape[2]), observation.dead_antennas)
    scale = np.abs(heard).max() or 1.0
    heard = heard / scale
    if users == 1 < packets and (aligned := _aligned(heard, symbols[:, 0], band)) is not None:
        heard = aligned
        warnings.append(PACKETS_ALIGNED)
    channels = np.tensordot((symbols.conj() / energies).T, heard, 1)
    noise = observation.uplink_noise_power
    if noise is None and packets > users:
        spare = power(heard - np.tensordot(symbols, channels, 1)).sum()
        samples = (np.count_nonzero(heard[0]) or 1) * (packets - users)
        noise = float(spare / samples * scale**2) or None
    return Separated(channels * scale, energies, noise, warnings)


def _aligned(
    heard: np.ndarray, symbols: np.ndarray, subcarriers_hz: np.ndarray
) -> np.ndarray | None:
    """Return (Q, F, M) packets turned and shifted onto the first, if they clearly need it."""
    band, _ = sampled_at(subcarriers_hz, ((0, subcarriers_hz.size),), None)
    channels, f = heard * symbols.conj()[:, None, None], band.positions
    total, aligned = channels[np.flatnonzero(symbols)[0]].copy(), heard.copy()
    for q in np.flatnonzero(symbols)[1:]:
        products = np.sum(channels[q] * total.conj(), axis=1)
        shift = band.grid[np.abs(band.correlate(products[None], -1)).argmax()]
        for width in _ZOOMS:
            shifts = shift + width * np.linspace(-1, 1, 9)
            sums = np.exp(2j * np.pi * np.outer(shifts, f)) @ products
            shift, overlap = shifts[np.abs(sums).argmax()], sums[np.abs(sums).argmax()]
        undoing = phasors(-shift * f)[:, None] * np.exp(-1j * np.angle(overlap))
        aligned[q] *= undoing
        total += channels[q] * undoing
    before, after = (_disagreement(each, symbols) for each in (heard, aligned))
    noise = after / (heard[0].size * (len(heard) - 1))
    signal = power(total).sum() / power(symbols).sum() - noise * heard[0].size
    # Where the channel is no stronger than its noise, one packet is a poor guide for the next.
    doubt = 1 + noise * heard.size / max(signal, 1e-300)
    return aligned if before - after > _WORTH_ALIGNING * len(heard) * noise * doubt else None


def _disagreement(heard: np.ndarray, symbols: np.ndarray) -> float:
    mean = np.tensordot(symbols.conj(), heard, 1) / np.sum(power(symbols))
    return float(power(heard - symbols[:, None, None] * mean).sum())


def crosstalk(users: list[Findings]) -> tuple[list[Findings], list[Caveat]]:
    """Unlist the paths that are another user's, let in because their frequency offsets differ."""
    listed, pairs = [each.listed.copy() for each in users], []
    for (n, own), (m, other) in permutations(enumerate(users), 2):
        if own.fit.cube.band is other.fit.cube.band and (copies := _copies(own, other)).size:
            listed[n][copies] = False
            pairs.append((m, n))
    unlisted = [replace(each, listed=rows) for each, rows in zip(users, listed, strict=True)]
    return unlisted, [leaking_users(pairs)] if pairs else []


def _copies(own: Findings, other: Findings) -> np.ndarray:
    """Return the rows of `own` that repeat the other's paths, all by one factor."""
    spread = own.variances.T[:2, :, None] + other.variances.T[:2, None]
    same = np.abs(own.fit.cube.apart(own.places, other.places))[
        :2
    ] < _SAME_CELLS + _SIGMAS * np.sqrt(spread)
    rows, columns = np.nonzero(same.all(axis=0) & own.listed[:, None] & other.listed)
    if not rows.size:
        return rows
    units = own.fit.cube.gain_unit / other.fit.cube.gain_unit
    factors, snr = own.gains[rows] / other.gains[columns] * units, own.snr[rows]
    covered = np.isin(np.arange(other.snr.size), columns[power(factors) > 1 / _CROSSTALK])
    slack = _ONE_FACTOR + _SIGMAS * np.sqrt(1 / snr + 1 / snr[:, None])
    agree = np.abs(factors[:, None] / factors - 1) < slack
    best = agree[np.argmax(agree @ other.snr[columns])]
    rows, columns, share = (
        rows[best],
        columns[best],
        np.average(power(factors[best]), weights=snr[best]),
    )
    # Every path of the other's that would be heard, or nearly every one, must have its copy.
    due = (other.listed & ~covered) & (
        other.snr * own.snr[rows].sum() > _HEARD_SNR * other.snr[columns].sum()
    )
    copied = other.snr[columns].sum() > _MOST_OF_IT * other.snr[due].sum()
    copied &= other.snr[columns].sum() > (1 - _CROSSTALK) * other.snr[other.listed].sum()
    weak = share < (_CROSSTALK if rows.size > 2 else _LONE_CROSSTALK)
    return rows if weak and copied else rows[:0]
