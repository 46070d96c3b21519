"""How well the model fits a frame, and warnings for what cannot be right."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.axis import power
from jpotdce.inference.wideband.echo import DELAY, Echoes
from jpotdce.inference.wideband.findings import Findings
from jpotdce.model.estimate import Caveat

_SIGMAS = 3.5
# An array whose errors are this share of an echo gives no angle that can be trusted.
NO_DIRECTION = 0.15
# Samples are real if their square keeps this share of their power.
_REAL = 0.95
# Echoes whose pilots leave this share of them, on the strongest one's line, have no one rate.
_INCOHERENT = 0.5


class Misfit(NamedTuple):
    over_noise_db: float | None  # what the targets leave, over the stated noise
    array_error_db: float | None  # the mean square error of an element's response


def misfit(findings: Findings) -> Misfit:
    fit, cube, false = findings.fit, findings.fit.cube, findings.false
    (places, gains, *_), left = fit.scatterers, fit.residual
    if false.any():
        left = left + Echoes(cube, places[false], 0.01).sum(gains[false].T)
    left = left if cube.valid is None else left * cube.valid
    dof = max(cube.size - np.count_nonzero(~false) * (len(cube.stages) + 1.5), 1.0)
    level = float(np.vdot(left, left).real) / dof
    return Misfit(
        _decibels(cube.noise and level / cube.noise), _decibels(_array_error(findings, left, level))
    )


def _array_error(findings: Findings, left: np.ndarray, level: float) -> float | None:
    """Return what is left across the antennas at the echoes' places, as a share of those echoes."""
    fit, cube = findings.fit, findings.fit.cube
    # What stands still at zero range is the transmitter's leak, which comes from no direction.
    rows = findings.listed & ~(fit.still & (np.abs(findings.points[:, DELAY]) < 1.5))
    if not rows.any():
        return None
    gains = fit.scatterers.gains.T[cube.stage_of][:, None, rows]
    own, over_band = fit.echoes.over_space[:, :, rows] * gains, fit.echoes.over_band[:, rows]
    energies = power(own).sum(axis=0, dtype=float) * len(over_band) + 1e-100
    by_antenna = np.sum(own.conj() * (left @ over_band.conj()), axis=0) / energies
    errors = np.sum(power(by_antenna - by_antenna.mean(axis=0)) * energies, axis=0)
    weights, dof = energies.sum(axis=0), max(len(energies) - 1.5, 0.5)
    excess = weights @ (errors - dof * level)
    if excess <= 2 * _SIGMAS * level * np.sqrt(dof * weights @ weights):
        return None
    return float(excess / (weights @ weights) * len(energies) / dof)


def warnings(findings: Findings, misfit: Misfit) -> list[Caveat]:
    fit, cube, found = findings.fit, findings.fit.cube, []
    if (
        np.abs(np.sum(cube.samples**2)) > _REAL * cube.size
        and cube.size > 64
        and not _one_still_echo(findings)
    ):
        found.append(
            Caveat(
                "real",
                "The samples are real-valued, so each echo has a mirror image. Targets past half "
                "the unambiguous range read as nearer ones, with angle and speed reversed.",
            )
        )
    if findings.full:
        found.append(
            Caveat(
                "crowded",
                f"The frame holds more than the {fit.scatterers.total} scatterers that can be "
                "fitted. The strongest are reported, and the rest count as clutter.",
            )
        )
    if (misfit.array_error_db or -np.inf) > 10 * np.log10(NO_DIRECTION):
        found.append(
            Caveat(
                "array",
                f"The receivers fit no direction: their errors are {misfit.array_error_db:.0f} dB "
                "of an echo, so the angles mean little. Calibrate them, and check their order and "
                "spacing.",
            )
        )
    return found


def _one_still_echo(findings: Findings) -> bool:
    """A still echo from broadside at zero range is a constant, and so looks real."""
    fit = findings.fit
    return (
        bool(fit.scatterers.total)
        and np.abs(findings.points[fit.lone_snr.argmax(), :3]).max() < 0.2
    )


def _decibels(ratio: float | None) -> float | None:
    return None if ratio is None else float(10 * np.log10(max(ratio, 1e-30)))
