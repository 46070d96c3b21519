"""What someone at the bench needs to know of a frame: the record's `radio`."""

from typing import Any

import numpy as np
import scipy.fft

from jpotdce.calibration.alignment import energy_of, taper
from jpotdce.model.band import range_cell_m
from jpotdce.model.observation import Observation

# A walker's mean cross-section (3GPP TR 38.901), and an SNR that clears a frame's threshold.
_PERSON_DBSM, _DETECTION_DB = -1.4, 15.0
_FAINTEST = 1e-20  # stands in for no power at all, which has no decibels
_KEYS = ("leak_db", "cancelled_db", "drift_deg", "person_range_m")


def _db(power: Any) -> Any:
    return np.round(10 * np.log10(np.maximum(power, _FAINTEST)), 1).tolist()


def levels(slots: list[np.ndarray]) -> dict[str, Any]:
    """Return each channel's level and headroom in (P, N, M) pilot slots, and no more."""
    parts = np.concatenate(slots).view(np.float32).reshape(-1, 2 * slots[0].shape[2])
    power = np.einsum("nm,nm->m", parts, parts).reshape(-1, 2).sum(axis=1, dtype=float) / len(parts)
    peaks = np.abs(parts).max(axis=0).reshape(-1, 2).max(axis=1).astype(float)
    if not np.isfinite(power).all():
        return {}
    headroom = 1 / np.maximum(peaks**2, _FAINTEST)
    return {"level_dbfs": _db(power), "headroom_db": _db(headroom)} | dict.fromkeys(_KEYS)


def leak_figures(leak_power: float, noise: float, echoes: np.ndarray) -> dict[str, float]:
    """Powers are of one sample. All that is left counts against the cancelling, echoes too."""
    left = max(energy_of(echoes) / echoes.size, noise, _FAINTEST)
    return {
        "leak_db": _db(leak_power / (noise or _FAINTEST)),
        "cancelled_db": _db(leak_power / left),
    }


def person_range_m(observation: Observation, searched: int, unit_echo: float) -> float:
    """Return the furthest range at which a walker's echo stands out from this frame's background.

    By the radar equation its SNR is `unit_echo^2 sigma |pilots|^2 M F / (R^4 background(R))`.
    """
    pilots, echoes, band = observation.pilots, observation.echoes, observation.subcarriers_hz
    assert pilots is not None and echoes is not None
    noise, tones = observation.echo_noise_power or _FAINTEST, 1 if band is None else band.size
    live = np.delete(echoes, observation.dead_antennas, axis=-1)
    energy = unit_echo**2 * energy_of(pilots) * live.shape[-1] * tones
    energy *= 10 ** ((_PERSON_DBSM - _DETECTION_DB) / 10)
    if band is None:  # echoes cannot be told from what is left of the leak
        return round((energy / noise) ** 0.25, 1)
    stages = [stage for stage in np.split(live, [searched]) if len(stage) > 1]
    background = np.mean([_background(stage) for stage in stages] or [np.zeros(tones)], axis=0)
    reach_m = (energy / np.maximum(background, noise)) ** 0.25
    edges_m = np.arange(tones + 1) * range_cell_m(band)
    return round(float(np.minimum(reach_m, edges_m[1:])[reach_m > edges_m[:-1]].max()), 1)


def _background(stage: np.ndarray) -> np.ndarray:
    """Return the power that changes from pilot to pilot in each range cell, as a beam meets it.

    That is `M / trace(R^-1)`, for the covariance `R` over antennas: a beam can put a null on what
    comes from few directions. With too few pilots to learn `R` it is the mean power.
    """
    (count, _, antennas), window = stage.shape, taper(stage.shape[1])
    changes = (stage - stage.mean(axis=0)) * (window / np.linalg.norm(window))[:, None]
    cells = scipy.fft.ifft(changes, axis=1, norm="forward").transpose(1, 0, 2)
    spare = count - 1 - antennas  # the mean of an inverse Wishart matrix has this factor
    if spare < 2:
        return np.sum(np.abs(cells) ** 2, axis=(1, 2)) / (count - 1) / antennas
    values = np.linalg.eigvalsh(cells.conj().transpose(0, 2, 1) @ cells)
    return antennas / np.sum(spare / np.maximum(values, _FAINTEST), axis=1)
