"""Finding a wideband frame's faults: how well it fits, and which warnings it calls for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jpotdce.health import catalogue
from jpotdce.health.figures import FitFigures
from jpotdce.inference.wideband.detection.companions import splits_every_echo
from jpotdce.inference.wideband.detection.findings import Findings
from jpotdce.inference.wideband.echo.cube import Response
from jpotdce.inference.wideband.echo.echoes import Echoes
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.model.estimate import Caveat
from jpotdce.powers import energy_of

# An array that leaves this share of an echo unexplained gives no angle that can be trusted.
_NO_DIRECTION_SHARE = 0.2
# One that splits every echo leaves at least this share.
_SPLIT_SHARE = 0.3
# The array is judged by the echoes that have at least this share of the best one's SNR...
_SHARE_OF_BEST_SNR = 0.1
# ...and this SNR: what lies beside a fainter one may as well be clutter.
_LEAST_JUDGED_SNR = 100.0
# Samples are real if their square keeps this share of their power.
_REAL_SHARE = 0.95
# Pilots are incoherent if this share of the power is left, and alike in each but for its phase.
_INCOHERENT_SHARE = 0.5
# With fewer pilots, or fewer samples than the square of this, chance could pass for a fault.
_FEWEST_PILOTS = 8
# The error, as a share of its amplitude, of an echo that is formed only to measure the misfit.
_ECHO_TOLERANCE = 1e-4
# Fitting an angle, a delay and a rate uses up this many complex samples.
_PLACE_DOF = 1.5


class Misfit(NamedTuple):
    """How far a frame is from the model, and whether its angles or ranges are lost."""

    figures: FitFigures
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
        left = cube.samples - Echoes(ideal, places[~false], _ECHO_TOLERANCE).sum(gains[~false].T)
    left = left if cube.valid is None else left * cube.valid
    dof = max(cube.size - np.count_nonzero(~false) * (len(cube.stages) + _PLACE_DOF), 1.0)
    level = energy_of(left) / dof
    share, antennas = _array_error(findings), cube.antennas.positions.size
    # The rest of an array's errors passes for a gain and an angle.
    if splits_every_echo(fit, ANGLE):
        share = max(share or 0.0, _SPLIT_SHARE)
    error = share and share * antennas / cube.spare_antennas
    lost = (share or 0.0) > _NO_DIRECTION_SHARE
    figures = FitFigures.of(cube.noise and level / cube.noise, error)
    return Misfit(figures, lost, splits_every_echo(fit, DELAY))


def with_widened_errors(findings: Findings, misfit: Misfit) -> Findings:
    """Widen the error bars to a whole axis, where the receivers fit no direction or no range."""
    if not (misfit.no_direction or misfit.no_range):
        return findings
    lost = np.array([misfit.no_direction, misfit.no_range, False])
    anywhere = np.array([findings.aperture**2 / 3, findings.fit.cube.band.span**2 / 12, 0])
    return replace(findings, variances=findings.variances + anywhere * lost)


def _array_error(findings: Findings) -> float | None:
    """Return what is left across the antennas at the best echoes, as a share of those echoes."""
    rows = findings.listed & ~findings.fit.leaks  # a leak comes from no direction
    rows &= findings.snr > max(
        _SHARE_OF_BEST_SNR * findings.snr[rows].max(initial=0), _LEAST_JUDGED_SNR
    )
    snr, dof = findings.snr[rows], findings.fit.cube.spare_antennas
    # An array's errors show on every echo, and an extended target's misfit only on its own.
    shares = dof * (findings.across_array[rows] - 1) / snr
    left = float(np.sort(shares)[(shares.size - 1) // 2]) if shares.size else 0.0
    return left + float(findings.fit.cube.response.errors[0]) or None


def warnings(findings: Findings, misfit: Misfit) -> list[Caveat]:
    """Return a warning for each fault that the frame shows."""
    fit, found = findings.fit, []
    if _real_valued(fit):
        found.append(catalogue.REAL_SAMPLES)
    if findings.full:
        found.append(catalogue.too_many_scatterers(fit.scatterers.total))
    if misfit.no_direction:
        found.append(catalogue.array_errors(misfit.figures.array_error_db or 0.0))
    if misfit.no_range:
        found.append(catalogue.BAND_ERRORS)
    if _incoherent(fit):
        found.append(catalogue.INCOHERENT_PILOTS)
    return found


def _real_valued(fit: Fit) -> bool:
    """Return whether the samples are real: their square then keeps their power.

    Their mean is left out, since a still echo from broadside at zero range is a constant too.
    """
    cube, flat = fit.cube, fit.cube.samples.ravel()
    if cube.size <= _FEWEST_PILOTS**2 or abs(flat @ flat) < _REAL_SHARE * cube.size:
        return False
    varying = cube.samples - cube.samples.mean()
    return bool(np.abs(np.sum(varying**2)) > _REAL_SHARE * energy_of(varying))


def _incoherent(fit: Fit) -> bool:
    """Return whether each pilot has a phase of its own.

    The residual is then alike from one pilot to the next, but those likenesses do not add up in
    phase.
    """
    cube = fit.cube
    left = fit.residual if cube.valid is None else fit.residual * cube.valid
    if len(left) < _FEWEST_PILOTS or energy_of(left) < _INCOHERENT_SHARE * cube.size:
        return False
    rows, lag = left.reshape(len(left), -1), max(cube.turns, 1)
    products = np.sum(rows[lag:] * rows[:-lag].conj(), axis=1)
    alike = np.abs(products).sum()
    return bool(
        alike > _INCOHERENT_SHARE * cube.size and abs(products.sum()) < _INCOHERENT_SHARE * alike
    )
