"""A user's channel: its paths and what is too faint to be one, mixed with a Wiener estimate."""

import numpy as np
from scipy import special

from jpotdce.inference.wideband.background.outliers import NOISE_FLOOR
from jpotdce.inference.wideband.channels.wiener import wiener
from jpotdce.inference.wideband.detection.findings import Findings
from jpotdce.inference.wideband.detection.units import responses
from jpotdce.inference.wideband.echo.axis import phasors
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY
from jpotdce.powers import inner_product, power

# Fitting a complex gain, an angle and a delay takes this many noise powers into a path.
_PATH_DOF = 2.0
# Choosing the highest peak adds up to this many...
_SELECTION_DOF = 4.0
# ...which fall off with the path's SNR on this scale, since a strong peak is no choice.
_FAINT_SNR = 25.0
# A user who is received at all has a path, so the highest peak is this much likelier to be one.
_FIRST_PATH_ODDS = 10.0
# Faint paths gather in a halo of this radius around a found one.
_HALO_CELLS = 1.0
# A cell of the halo has about this SNR...
_HALO_SNR = 0.12
# ...times the found path's SNR to this power.
_HALO_EXPONENT = 0.3
# The SNR that is expected of a cell far from any found path.
_EVERYWHERE_SNR = 1e-3
# The frame itself corrects those levels, by one of these factors...
_SCALES = 3 ** np.arange(-4, 4, dtype=np.float32)
# ...whose prior is log-normal, and this wide.
_SCALE_SPREAD_NEPERS = 1.5
# A cell's power over the expected one is a mixture of these, in these shares: most cells hold less,
# and a few far more.
_TAIL_POWERS, _TAIL_SHARES = np.array([[0.3, 2.0, 16.0], [0.8, 0.18, 0.02]], np.float32)
# Real chains make a dense channel rough by about this share, which no one packet tells from noise.
_ROUGHNESS_SHARE = 3e-4
# A residual is more than noise if it exceeds that by so many standard deviations.
_SIGMAS = 3.0


def uplink_channel(findings: Findings, subcarriers_hz: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the (F, M) channel, and the noise power of its least-squares estimate.

    The two estimates are mixed in the proportion that has the least risk by Stein's unbiased
    estimate, `|y - h|^2 + 2 noise dof`. Dead antennas and empty subcarriers get the paths alone.
    """
    cube, noise = findings.fit.cube, findings.fit.background.noise
    samples, kept = cube.samples[0], np.ix_(*cube.kept[1:])
    whole, dof = _paths(findings, subcarriers_hz)
    if cube.valid is not None:
        samples = np.where(cube.valid[0], samples, whole[kept])
    faint, more_dof = _faint_paths(findings, samples - whole[kept])
    channel, dof = whole[kept] + faint, dof + more_dof
    floor, noise = power(samples - channel).sum() / max(cube.size - dof, 1), cube.noise or noise
    allowed = 1 + _SIGMAS / np.sqrt(cube.size)
    if dof > len(samples) or floor > allowed * noise:
        dense = wiener(cube.band, samples, cube.noise or NOISE_FLOOR)
        floor, change = min(floor, dense.floor), dense.channel - channel
        gained = inner_product(change, samples - channel).real - floor * (dense.dof - dof)
        share = np.clip(gained / (inner_product(change, change).real + 1e-30), 0, 1)
        channel = channel + share * change
        noise = cube.noise or floor / (
            1 + share * _ROUGHNESS_SHARE / max(floor - _ROUGHNESS_SHARE, floor / 4)
        )
        # What is white and more than the noise is channel too.
        channel += (samples - channel) * (floor > allowed * noise) * (1 - noise / max(floor, noise))
    whole[kept] = channel
    return whole.T * cube.amplitude_unit, float(noise * cube.amplitude_unit**2)


def _paths(findings: Findings, subcarriers_hz: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the (M, F) posterior mean of the fitted paths, and their degrees of freedom."""
    fit = findings.fit
    odds = findings.odds * findings.recalled
    odds = odds * np.where(fit.snr == fit.snr.max(initial=0), _FIRST_PATH_ODDS, 1)
    trust = (1 - 1 / (1 + odds)) * np.maximum(1 - _PATH_DOF / np.maximum(fit.snr, 1), 0)
    arriving, sent = responses(fit.cube, findings.points, subcarriers_hz)
    chosen = _SELECTION_DOF * np.exp(-fit.snr / _FAINT_SNR)
    return (arriving * sent @ (findings.gains * trust)).T, float(trust @ (_PATH_DOF + chosen))


def _faint_paths(findings: Findings, left: np.ndarray) -> tuple[np.ndarray, float]:
    """Estimate the paths that are too faint to fit, from the (M, F) samples that are `left`.

    It is a Wiener filter over angle and delay, whose prior lies about the paths that were found.
    Also return its degrees of freedom.
    """
    cube = findings.fit.cube
    by_angle = phasors(np.outer(cube.antennas.grid, cube.antennas.positions))
    spectrum = by_angle.conj() @ cube.band.correlate(left.astype(np.complex64), -1)
    snr = power(spectrum) / (left.size * findings.fit.background.noise)
    prior = _halo(findings)
    variances = np.multiply.outer(_TAIL_POWERS, _learnt_scale(cube, prior, snr) * prior)
    gains = variances / (1 + variances)
    evidence = np.log(_TAIL_SHARES)[:, None, None] + gains * snr - np.log(1 + variances)
    chances = special.softmax(evidence, axis=0)
    mean = np.sum(chances * gains, axis=0)
    slope = mean + snr * np.sum(chances * (gains - mean) ** 2, axis=0)
    filtered = cube.band.adjoint(by_angle.T @ (spectrum * mean))
    return filtered / spectrum.size, float(slope.mean() * left.size)


def _halo(findings: Findings) -> np.ndarray:
    """Return the expected SNR of faint paths in each cell of angle and delay, up to a scale."""
    shapes = []
    for column in (ANGLE, DELAY):
        axis = findings.fit.cube.axes[column]
        apart = axis.wrapped(axis.grid[:, None] - findings.points[:, column])
        shapes.append(1 / (1 + (apart / _HALO_CELLS) ** 2))
    weights = _HALO_SNR * findings.probabilities * findings.fit.snr**_HALO_EXPONENT
    return ((shapes[0] * weights) @ shapes[1].T + _EVERYWHERE_SNR).astype(np.float32)


def _learnt_scale(cube: Cube, prior: np.ndarray, snr: np.ndarray) -> float:
    """Return the factor on the halo's `prior` that the cells' `snr` call for.

    It is the posterior's geometric mean, and is small if the paths that were found are all.
    """
    variances = np.multiply.outer(_SCALES, prior.ravel())
    evidence = (variances / (1 + variances)) @ snr.ravel() - np.log(1 + variances).sum(axis=1)
    logs = np.log(_SCALES)
    weights = special.softmax(
        evidence * cube.size / snr.size - logs**2 / (2 * _SCALE_SPREAD_NEPERS**2)
    )
    return float(np.exp(weights @ logs))
