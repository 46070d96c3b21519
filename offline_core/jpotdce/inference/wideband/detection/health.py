"""How well the model fits a frame, and warnings for what cannot be right."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.detection.companions import splits_every_echo
from jpotdce.inference.wideband.detection.findings import Findings
from jpotdce.inference.wideband.echo.cube import Response
from jpotdce.inference.wideband.echo.echoes import Echoes
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.model.estimate import Caveat

# An array that leaves this share of an echo unexplained gives no angle that can be trusted.
_NO_DIRECTION = 0.2
# One that splits every echo leaves at least this share.
_SPLIT_SHARE = 0.3
# The array is judged by the echoes that have at least this share of the best one's SNR, and this
# SNR: what lies beside a fainter one may as well be clutter.
_AMONG_THE_BEST, _TELLING_SNR = 0.1, 100.0
# Samples are real if their square keeps this share of their power.
_REAL = 0.95
# Pilots are incoherent if this share of the power is left, and alike in each but for its phase.
_INCOHERENT, _FEWEST_PILOTS = 0.5, 8
_TEXTS = {
    "real": "The samples are real-valued, so each echo has a mirror image. Targets past half the "
    "unambiguous range read as nearer ones, with angle and speed reversed.",
    "crowded": "The frame holds more than the {count} scatterers that can be fitted. The strongest "
    "are reported, and the rest count as clutter.",
    "array": "The receivers fit no direction: their errors are {error_db:.0f} dB of an echo, so "
    "the angles mean little. Calibrate them, and check their order, spacing and polarity.",
    "band": "Each subcarrier or frequency step has a phase of its own, so every echo is spread "
    "over the ranges, which mean little. Measure the phases on a known reflector, and remove them.",
    "incoherent": "Each pilot comes with a phase of its own, or an unlocked signal drowns the "
    "echoes, so they cannot be added up. Align their phases.",
}


class Misfit(NamedTuple):
    """How far a frame is from the model, and whether its angles or ranges are lost."""

    over_noise_db: float | None  # what the targets leave, over the stated noise
    array_error_db: float | None  # the mean square error of an element's response
    no_direction: bool
    no_range: bool


def misfit(findings: Findings) -> Misfit:
    """Measure what the reported targets leave unexplained, and how much of it is the receivers'."""
    fit, cube, false = findings.fit, findings.fit.cube, findings.false
    (places, gains, *_), left = fit.scatterers, fit.residual
    if cube.response.is_flat:
        left = left + fit.echoes.sum(gains.T * false) if false.any() else left
    else:
        ideal = replace(cube, response=Response.flat(*left.shape[1:]))
        left = cube.samples - Echoes(ideal, places[~false], 1e-4).sum(gains[~false].T)
    left = left if cube.valid is None else left * cube.valid
    dof = max(cube.size - np.count_nonzero(~false) * (len(cube.stages) + 1.5), 1.0)
    level = float(np.vdot(left, left).real) / dof
    share, antennas = _array_error(findings), cube.antennas.positions.size
    # The rest of an array's errors passes for a gain and an angle.
    if splits_every_echo(fit, ANGLE):
        share = max(share or 0.0, _SPLIT_SHARE)
    error = share and share * antennas / max(antennas - 1.5, 0.5)
    lost = (share or 0.0) > _NO_DIRECTION
    over_noise_db = _decibels(cube.noise and level / cube.noise)
    return Misfit(over_noise_db, _decibels(error), lost, splits_every_echo(fit, DELAY))


def with_honest_errors(findings: Findings, misfit: Misfit) -> Findings:
    """Widen the error bars to a whole axis, where the receivers fit no direction or no range."""
    if not (misfit.no_direction or misfit.no_range):
        return findings
    lost = np.array([misfit.no_direction, misfit.no_range, False])
    anywhere = np.array([findings.aperture**2 / 3, findings.fit.cube.band.span**2 / 12, 0])
    return replace(findings, variances=findings.variances + anywhere * lost)


def _array_error(findings: Findings) -> float | None:
    """Return what is left across the antennas at the best echoes, as a share of those echoes."""
    rows = findings.listed & ~findings.fit.leaks  # a leak comes from no direction
    rows &= findings.snr > max(_AMONG_THE_BEST * findings.snr[rows].max(initial=0), _TELLING_SNR)
    snr, dof = findings.snr[rows], max(findings.fit.cube.antennas.positions.size - 1.5, 0.5)
    # An array's errors show on every echo, and an extended target's misfit only on its own.
    shares = dof * (findings.across_array[rows] - 1) / snr
    left = float(np.sort(shares)[(shares.size - 1) // 2]) if shares.size else 0.0
    return left + float(findings.fit.cube.response.errors[0]) or None


def warnings(findings: Findings, misfit: Misfit) -> list[Caveat]:
    """Return a warning for each fault that the frame shows."""
    fit = findings.fit
    found = {
        "real": _real_valued(fit),
        "crowded": findings.full,
        "array": misfit.no_direction,
        "band": misfit.no_range,
        "incoherent": _incoherent(fit),
    }
    figures = {"count": fit.scatterers.total, "error_db": misfit.array_error_db}
    return [Caveat(kind, _TEXTS[kind].format(**figures)) for kind in found if found[kind]]


def _real_valued(fit: Fit) -> bool:
    """Return whether the samples are real: their square then keeps their power.

    Their mean is left out, since a still echo from broadside at zero range is a constant too.
    """
    cube, flat = fit.cube, fit.cube.samples.ravel()
    if cube.size <= _FEWEST_PILOTS**2 or abs(flat @ flat) < _REAL * cube.size:
        return False
    varying = cube.samples - cube.samples.mean()
    return bool(np.abs(np.sum(varying**2)) > _REAL * np.vdot(varying, varying).real)


def _incoherent(fit: Fit) -> bool:
    """Return whether each pilot has a phase of its own.

    The residual is then alike from one pilot to the next, but those likenesses do not add up in
    phase.
    """
    cube = fit.cube
    left = fit.residual if cube.valid is None else fit.residual * cube.valid
    if len(left) < _FEWEST_PILOTS or np.vdot(left, left).real < _INCOHERENT * cube.size:
        return False
    rows, lag = left.reshape(len(left), -1), max(cube.turns, 1)
    products = np.sum(rows[lag:] * rows[:-lag].conj(), axis=1)
    alike = np.abs(products).sum()
    return bool(alike > _INCOHERENT * cube.size and abs(products.sum()) < _INCOHERENT * alike)


def _decibels(ratio: float | None) -> float | None:
    return None if ratio is None else float(10 * np.log10(max(ratio, 1e-30)))
