"""The record's `radio`: a frame's signal levels, leak cancellation and detection range."""

from collections import deque
from typing import Any

import numpy as np
import scipy.fft

from jpotdce.calibration.alignment import taper
from jpotdce.model.band import range_cell_m
from jpotdce.model.observation import Observation
from jpotdce.powers import energy_of, from_db, power, to_db
from jpotdce.radio.near_echoes import floors

# A walker's mean cross-section (3GPP TR 38.901).
_PERSON_DBSM = -1.4
# An SNR that clears a frame's detection threshold.
_DETECTION_DB = 15.0
# A stage needs so many pilots for the median of its Doppler spectrum to mean anything.
_LEAST_PILOTS = 8
# A pilot whose floor is this many times the median one has met somebody's packet.
_PACKET_RATIO = 4.0
# An eigenvalue over the pilots that is this many times the median one belongs to a moving echo.
_MOVER_RATIO = 5.0
# The background is judged in so many range cells from the leak on, where it is highest.
_NEAR_CELLS = 8
# Echoes fall as R^-4, so a background of this many times the noise halves the range.
_HALF_RANGE_RATIO = 2.0**4
# The warning needs a raised background in most of so many frames.
_WATCHED_FRAMES = 7
# Stands in for no power at all, which has no decibels.
_LEAST_POWER = 1e-20
_KEYS = ("leak_db", "cancelled_db", "drift_deg", "person_range_m")


def _rounded_db(ratio: Any) -> Any:
    return np.round(to_db(ratio, _LEAST_POWER), 1).tolist()


def levels(slots: list[np.ndarray]) -> dict[str, Any]:
    """Return each channel's level and headroom, from the stages' (P, N, M) pilot samples.

    The record's other keys are None. Samples that are not finite give an empty record.
    """
    squares, by_channel = np.concatenate(slots).view(np.float32), (-1, slots[0].shape[2], 2)
    with np.errstate(over="ignore"):
        np.square(squares, out=squares)
        # Over the pilots first, since NumPy is slow along a short last axis.
        mean_power = squares.sum(axis=0).reshape(by_channel).sum(axis=0, dtype=float).sum(axis=1)
    mean_power /= squares.shape[0] * squares.shape[1]
    peaks = squares.max(axis=0).reshape(by_channel).max(axis=0).max(axis=1).astype(float)
    if not np.isfinite(mean_power).all():
        return {}
    headroom = 1 / np.maximum(peaks, _LEAST_POWER)
    return {
        "level_dbfs": _rounded_db(mean_power),
        "headroom_db": _rounded_db(headroom),
    } | dict.fromkeys(_KEYS)


def leak_figures(leak_power: float, noise: float, echoes: np.ndarray) -> dict[str, float]:
    """Return the leak over the noise, and over what is left after cancelling, in dB.

    Powers are of one sample. All that is left counts against the cancelling, echoes too.
    """
    left = max(energy_of(echoes) / echoes.size, noise, _LEAST_POWER)
    return {
        "leak_db": _rounded_db(leak_power / (noise or _LEAST_POWER)),
        "cancelled_db": _rounded_db(leak_power / left),
    }


def background(observation: Observation, searched: int) -> np.ndarray:
    """Return each range cell's floor over the noise power, (F,); or a single one if unknown.

    A moving target is seen against this floor. It is the median over the Doppler cells, which
    passes over echoes. The first `searched` pilots are Stage 1's. Pilots that met a packet are
    left out, as the estimator leaves them out.
    """
    echoes, noise = observation.echoes, observation.echo_noise_power
    if echoes is None or echoes.ndim < 3 or not noise:
        return np.ones(1)
    spectra = []
    for stage in np.split(np.delete(echoes, observation.dead_antennas, axis=-1), [searched]):
        if len(stage) >= _LEAST_PILOTS:
            levels = floors(stage - stage.mean(axis=0))
            usual = levels <= _PACKET_RATIO * np.median(levels)
            window = np.outer(taper(len(stage)) * usual, taper(stage.shape[1]))[..., None]
            changes = stage - stage[usual].mean(axis=0)
            if not usual.all():
                changes[usual] = _without_movers(changes[usual])
            changes = changes * (window / np.linalg.norm(window))
            cells = scipy.fft.ifft2(changes, axes=(0, 1), norm="forward")
            spectra.append(np.mean(power(cells), axis=2))
    return np.maximum(np.median(np.vstack(spectra), axis=0) / noise, 1) if spectra else np.ones(1)


def _without_movers(changes: np.ndarray) -> np.ndarray:
    """Project out strong moving echoes, which missing pilots would spread over all Dopplers."""
    rows = changes.reshape(len(changes), -1)
    energies, vectors = np.linalg.eigh(rows @ rows.conj().T)
    movers = vectors[:, energies > _MOVER_RATIO * np.median(energies)]
    rest = rows - movers @ (movers.conj().T @ rows)
    return rest.reshape(changes.shape) / np.sqrt(1 - movers.shape[1] / len(rows))


class RangeWatch:
    """Warns of a `background` that stays high. One frame's may be a burst of packets, or a turn."""

    def __init__(self) -> None:
        self._raised: deque[bool] = deque(maxlen=_WATCHED_FRAMES)

    def warning(self, over_noise: np.ndarray) -> str:
        """Add one frame's `background`, and return the warning or ""."""
        self._raised.append(bool(np.median(over_noise[:_NEAR_CELLS]) >= _HALF_RANGE_RATIO))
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
    energy *= from_db(_PERSON_DBSM - _DETECTION_DB)
    reach_m = (energy / over_noise / (observation.echo_noise_power or _LEAST_POWER)) ** 0.25
    edges_m = (
        np.array([0, np.inf]) if band is None else np.arange(band.size + 1) * range_cell_m(band)
    )
    return round(float(np.minimum(reach_m, edges_m[1:])[reach_m > edges_m[:-1]].max()), 1)
