"""What someone at the bench needs to know of a frame: the record's `radio`."""

from collections import deque
from typing import Any

import numpy as np
import scipy.fft

from jpotdce.calibration.alignment import taper
from jpotdce.model.band import range_cell_m
from jpotdce.model.observation import Observation
from jpotdce.powers import energy_of
from jpotdce.radio.near_echoes import floors

# A walker's mean cross-section (3GPP TR 38.901), and an SNR that clears a frame's threshold.
_PERSON_DBSM, _DETECTION_DB = -1.4, 15.0
_LEAST_PILOTS, _PACKET = 8, 4.0  # for a Doppler spectrum; and a pilot's level over the usual
_NEAR_CELLS, _HALF_THE_RANGE = 8, 2.0**4
_MOVER = 5.0  # the energy of its course over the pilots, against the median one
_WATCHED_FRAMES = 7
_FAINTEST = 1e-20  # stands in for no power at all, which has no decibels
_KEYS = ("leak_db", "cancelled_db", "drift_deg", "person_range_m")


def _db(power: Any) -> Any:
    return np.round(10 * np.log10(np.maximum(power, _FAINTEST)), 1).tolist()


def levels(slots: list[np.ndarray]) -> dict[str, Any]:
    """Return each channel's level and headroom in (P, N, M) pilot slots, and no more."""
    squares, by_channel = np.concatenate(slots).view(np.float32), (-1, slots[0].shape[2], 2)
    with np.errstate(over="ignore"):
        np.square(squares, out=squares)
        # Over the pilots first, since NumPy is slow along a short last axis.
        power = squares.sum(axis=0).reshape(by_channel).sum(axis=0, dtype=float).sum(axis=1)
    power /= squares.shape[0] * squares.shape[1]
    peaks = squares.max(axis=0).reshape(by_channel).max(axis=0).max(axis=1).astype(float)
    if not np.isfinite(power).all():
        return {}
    headroom = 1 / np.maximum(peaks, _FAINTEST)
    return {"level_dbfs": _db(power), "headroom_db": _db(headroom)} | dict.fromkeys(_KEYS)


def leak_figures(leak_power: float, noise: float, echoes: np.ndarray) -> dict[str, float]:
    """Powers are of one sample. All that is left counts against the cancelling, echoes too."""
    left = max(energy_of(echoes) / echoes.size, noise, _FAINTEST)
    return {
        "leak_db": _db(leak_power / (noise or _FAINTEST)),
        "cancelled_db": _db(leak_power / left),
    }


def background(observation: Observation, searched: int) -> np.ndarray:
    """Return what a mover is seen against in each range cell, over the noise; one value if unknown.

    That is the median over the Doppler cells, which passes over echoes. Pilots that met a packet
    are left out, as the estimator leaves them out.
    """
    echoes, noise = observation.echoes, observation.echo_noise_power
    if echoes is None or echoes.ndim < 3 or not noise:
        return np.ones(1)
    spectra = []
    for stage in np.split(np.delete(echoes, observation.dead_antennas, axis=-1), [searched]):
        if len(stage) >= _LEAST_PILOTS:
            levels = floors(stage - stage.mean(axis=0))
            usual = levels <= _PACKET * np.median(levels)
            window = np.outer(taper(len(stage)) * usual, taper(stage.shape[1]))[..., None]
            changes = stage - stage[usual].mean(axis=0)
            if not usual.all():
                changes[usual] = _without_movers(changes[usual])
            changes = changes * (window / np.linalg.norm(window))
            cells = scipy.fft.ifft2(changes, axes=(0, 1), norm="forward")
            spectra.append(np.mean(cells.real**2 + cells.imag**2, axis=2))
    return np.maximum(np.median(np.vstack(spectra), axis=0) / noise, 1) if spectra else np.ones(1)


def _without_movers(changes: np.ndarray) -> np.ndarray:
    """Take out the loud courses over the pilots, which gaps would spread over all Doppler cells."""
    rows = changes.reshape(len(changes), -1)
    energies, courses = np.linalg.eigh(rows @ rows.conj().T)
    movers = courses[:, energies > _MOVER * np.median(energies)]
    rest = rows - movers @ (movers.conj().T @ rows)
    return rest.reshape(changes.shape) / np.sqrt(1 - movers.shape[1] / len(rows))


class RangeWatch:
    """Warns of a `background` that stays high. One frame's may be a burst of packets, or a turn."""

    def __init__(self) -> None:
        self._raised: deque[bool] = deque(maxlen=_WATCHED_FRAMES)

    def warning(self, over_noise: np.ndarray) -> str:
        self._raised.append(bool(np.median(over_noise[:_NEAR_CELLS]) >= _HALF_THE_RANGE))
        if sum(self._raised) <= _WATCHED_FRAMES // 2:
            return ""
        return (
            "what is left of the leak, or interference, has more than halved the range at which "
            "anything is seen. Add isolation, or find the interferer"
        )


def person_range_m(observation: Observation, over_noise: np.ndarray, unit_echo: float) -> float:
    """Return the furthest range at which a walker's echo stands out from the `background`.

    By the radar equation its SNR is `unit_echo^2 sigma |pilots|^2 M F / (R^4 background(R))`.
    """
    assert observation.pilots is not None
    band, live = observation.subcarriers_hz, observation.antennas - len(observation.dead_antennas)
    energy = (
        unit_echo**2 * energy_of(observation.pilots) * live * (1 if band is None else band.size)
    )
    energy *= 10 ** ((_PERSON_DBSM - _DETECTION_DB) / 10)
    reach_m = (energy / over_noise / (observation.echo_noise_power or _FAINTEST)) ** 0.25
    edges_m = (
        np.array([0, np.inf]) if band is None else np.arange(band.size + 1) * range_cell_m(band)
    )
    return round(float(np.minimum(reach_m, edges_m[1:])[reach_m > edges_m[:-1]].max()), 1)
