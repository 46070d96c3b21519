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
_WORTH_ALIGNING_SNR = 15.0
# A packet's delay is searched for on ever finer grids, this many cells to each side.
_ZOOMS_CELLS = 0.25 / 4.0 ** np.arange(5)
# A user's path may be another's crosstalk if their places agree within this many cells...
_SAME_CELLS = 0.05
# ...plus so many standard deviations...
_SIGMAS = 3.0
# ...and it has under this share of the other's power.
_CROSSTALK_SHARE = 0.25
# One or two copies must be weaker still, since so few ratios of gains prove little.
_LONE_CROSSTALK_SHARE = 0.1
# A frequency offset copies every path by one factor, to within this share.
_FACTOR_TOLERANCE = 0.15
# A copy that would have this SNR should have been found...
_DETECTABLE_SNR = 15.0
# ...and this share of the power of such paths must have its copy.
_COPIED_SHARE = 0.97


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
    received, band = observation.uplink, observation.subcarriers_hz
    assert received is not None and band is not None and observation.uplink_pilots is not None
    symbols, warnings = observation.uplink_pilots.reshape(len(received), -1), []
    energies, (packets, users) = np.sum(power(symbols), axis=0), symbols.shape
    received = received * ~np.isin(np.arange(received.shape[2]), observation.dead_antennas)
    scale = np.abs(received).max() or 1.0
    received = received / scale
    if users == 1 < packets and (aligned := _aligned(received, symbols[:, 0], band)) is not None:
        received = aligned
        warnings.append(PACKETS_ALIGNED)
    channels = np.tensordot((symbols.conj() / energies).T, received, 1)
    noise = observation.uplink_noise_power
    if noise is None and packets > users:
        spare = power(received - np.tensordot(symbols, channels, 1)).sum()
        samples = (np.count_nonzero(received[0]) or 1) * (packets - users)
        noise = float(spare / samples * scale**2) or None
    return Separated(channels * scale, energies, noise, warnings)


def _aligned(
    received: np.ndarray, symbols: np.ndarray, subcarriers_hz: np.ndarray
) -> np.ndarray | None:
    """Return (Q, F, M) packets aligned in phase and delay to the first, or None if they agree.

    Each packet is correlated with the sum of those before it.
    """
    band, _ = sampled_at(subcarriers_hz, ((0, subcarriers_hz.size),), None)
    channels, f = received * symbols.conj()[:, None, None], band.positions
    total, aligned = channels[np.flatnonzero(symbols)[0]].copy(), received.copy()
    for q in np.flatnonzero(symbols)[1:]:
        products = np.sum(channels[q] * total.conj(), axis=1)
        shift = band.grid[np.abs(band.correlate(products[None], -1)).argmax()]
        for width in _ZOOMS_CELLS:
            shifts = shift + width * np.linspace(-1, 1, 9)
            sums = np.exp(2j * np.pi * np.outer(shifts, f)) @ products
            shift, overlap = shifts[np.abs(sums).argmax()], sums[np.abs(sums).argmax()]
        undoing = phasors(-shift * f)[:, None] * np.exp(-1j * np.angle(overlap))
        aligned[q] *= undoing
        total += channels[q] * undoing
    before, after = (_disagreement(each, symbols) for each in (received, aligned))
    noise = after / (received[0].size * (len(received) - 1))
    signal = power(total).sum() / power(symbols).sum() - noise * received[0].size
    # Where the channel is no stronger than its noise, one packet is a poor guide for the next.
    margin = 1 + noise * received.size / max(signal, 1e-300)
    return (
        aligned if before - after > _WORTH_ALIGNING_SNR * len(received) * noise * margin else None
    )


def _disagreement(received: np.ndarray, symbols: np.ndarray) -> float:
    """Return the energy that one least-squares channel leaves of all the packets."""
    mean = np.tensordot(symbols.conj(), received, 1) / np.sum(power(symbols))
    return float(power(received - symbols[:, None, None] * mean).sum())


def crosstalk(users: list[Findings]) -> tuple[list[Findings], list[Caveat]]:
    """Withhold each user's paths that are copies of another user's, and warn of them.

    Users whose frequency offsets differ no longer have orthogonal pilots.
    """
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
    covered = np.isin(np.arange(other.snr.size), columns[power(factors) > 1 / _CROSSTALK_SHARE])
    slack = _FACTOR_TOLERANCE + _SIGMAS * np.sqrt(1 / snr + 1 / snr[:, None])
    agree = np.abs(factors[:, None] / factors - 1) < slack
    best = agree[np.argmax(agree @ other.snr[columns])]
    rows, columns, share = (
        rows[best],
        columns[best],
        np.average(power(factors[best]), weights=snr[best]),
    )
    # Every path of the other's that could be detected, or nearly every one, must have its copy.
    due = (other.listed & ~covered) & (
        other.snr * own.snr[rows].sum() > _DETECTABLE_SNR * other.snr[columns].sum()
    )
    copied = other.snr[columns].sum() > _COPIED_SHARE * other.snr[due].sum()
    copied &= other.snr[columns].sum() > (1 - _CROSSTALK_SHARE) * other.snr[other.listed].sum()
    weak = share < (_CROSSTALK_SHARE if rows.size > 2 else _LONE_CROSSTALK_SHARE)
    return rows if weak and copied else rows[:0]
