"""Self-calibration: the receivers' response over the antennas and over the band, from the echoes.

One echo's misfit may as well be a neighbour. A misfit that other echoes repeat is the receiver's.
That is the idea of phase gradient autofocus (Wahl, Eichel, Ghiglia and Jakowatz, IEEE Trans. AES
30(3), 1994), here for gain too.
"""

from dataclasses import replace

import numpy as np

from jpotdce.inference.wideband.background.learning import as_stated
from jpotdce.inference.wideband.echo.cube import Response
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.powers import energy_of, inner_product, power

# The other echoes must repeat this share of the strongest one's misfit...
_REPEATED_SHARE = 0.7
# ...by so many standard deviations, which chance neighbours do not.
_SIGMAS = 5.0
# A misfit is worth correcting if its energy is this many noise powers...
_LEAST_MISFIT_SNR = 100.0
# ...and this many times the noise that its estimate would bring in.
_OVER_NOISE = 3.0
# The response and the scatterers are estimated in turns, at most so often.
_MOST_PASSES = 3
# Levenberg-Marquardt steps after each change of the response.
_STEPS = 2
# Echoes that agree this closely along two axes may be parts of one.
_ON_LINE_CELLS = 0.5


def with_likelier_response(fit: Fit) -> Fit:
    """Return the fit with its cube's response, or with a flat one if that fits better.

    A response from earlier frames is thus given up as soon as the receivers no longer have it.
    """
    cube = fit.cube
    if cube.response.is_flat:
        return fit
    ideal = replace(cube, response=Response.flat(*cube.samples.shape[1:]))
    return min(Fit(ideal, fit.background, fit.scatterers).checked(), fit, key=lambda f: f.cost)


def autofocused(fit: Fit, thorough: bool) -> Fit:
    """Estimate the receivers' response, and fit again with it if the echoes show one.

    Scatterers on a line through a stronger one may have taken up its errors. If `thorough`, the
    others are first fitted without them.
    """
    cube, places = fit.cube, fit.scatterers.places
    if not cube.is_radar or as_stated(cube, fit.residual, len(places)):
        return fit
    on_line = np.sum(np.abs(cube.apart(places, places)) < _ON_LINE_CELLS, axis=0) >= 2
    leads = ~np.any(on_line & (fit.lone_snr > fit.lone_snr[:, None]), axis=1)
    leads |= not thorough
    if np.count_nonzero(leads & ~fit.leaks) < 2:
        return fit
    trial = fit if leads.all() else fit.with_scatterers(fit.scatterers.only(leads))
    trial = trial.refined(0 if trial is fit else _STEPS)
    for _ in range(_MOST_PASSES):
        errors = [_shared_error(*each, ~trial.leaks) for each in _errors(trial)]
        if not any(map(np.any, errors)):
            break
        factors = [
            old * (1 + error) for old, error in zip(trial.cube.response, errors, strict=True)
        ]
        scales = [np.sqrt(power(each).mean()) for each in factors]
        response = Response(
            *(
                (each / scale).astype(np.complex64)
                for each, scale in zip(factors, scales, strict=True)
            )
        )
        known = trial.scatterers._replace(gains=trial.scatterers.gains * np.prod(scales))
        fit = trial = Fit(replace(cube, response=response), fit.background, known).refined(_STEPS)
    return fit


def _errors(fit: Fit) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each echo's evidence on the response, over the antennas and over the band.

    Each is a pair of (N, K) arrays: the residual, matched to the echo along the other axes, and the
    echo's energy. Their ratio estimates the relative error. Both are over the residual's power.
    """
    cube, over_band = fit.cube, fit.echoes.over_band[0]
    left = fit.residual if cube.valid is None else fit.residual * cube.valid
    level = energy_of(left) / cube.size + 1e-30
    own = fit.echoes.over_space * fit.scatterers.gains.T[cube.stage_of][:, None].astype(
        np.complex64
    )
    in_space, in_band = power(own).sum(axis=0, dtype=float), power(over_band)
    by_antenna = np.sum(own.conj() * (left @ over_band.conj()), axis=0)
    by_subcarrier = np.tensordot(left, own.conj(), ((0, 1), (0, 1))) * over_band.conj()
    return [
        (by_antenna / level, in_space * in_band.sum(axis=0) / level),
        (by_subcarrier / level, in_band * in_space.sum(axis=0) / level),
    ]


def _shared_error(matched: np.ndarray, energies: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the (N,) relative error that the `used` echoes share, or zeros if they share none.

    The others' error is regressed on the strongest echo's. If the slope is near one, the error is
    pooled over all of them, and shrunk by the share of it that is noise.
    """
    matched, energies = matched[:, used], energies[:, used] + 1e-30
    first = np.arange(energies.shape[1]) == energies.sum(axis=0).argmax()
    own, others = (
        matched[:, rows].sum(axis=1) / energies[:, rows].sum(axis=1) for rows in (first, ~first)
    )
    weights = energies[:, ~first].sum(axis=1)
    total = weights @ power(own) + 1e-30
    repeated = inner_product(own * weights, others).real / total
    scatter = weights @ power(others - repeated * own) / max(own.size - 2, 0.5)
    found = energies[:, first].ravel() @ power(own)
    sure = repeated > max(_REPEATED_SHARE, _SIGMAS * np.sqrt(max(scatter, 1) / (2 * total)))
    # Two echoes may have like neighbours by chance, so most of those that could show it must.
    shown, could = (own.conj() @ matched[:, ~first]).real, power(own) @ energies[:, ~first]
    able = could > _SIGMAS**2
    sure &= 2 * np.count_nonzero(able & (shown > could / 2)) > np.count_nonzero(able)
    worth = found > max(_LEAST_MISFIT_SNR, _OVER_NOISE * own.size)
    return sure * worth * matched.sum(axis=1) / energies.sum(axis=1) * (1 - own.size / (found + 1))
