"""Measuring a calibration from recordings of an empty scene and of a still reflector.

With as many orthogonal search pilots as antennas, each recording gives the whole matrix from the
transmit chains to the receive chains. The empty one's is the leak. What the reflector adds has
rank one: the receive gains times its response on the left, the transmit gains' on the right.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from jpotdce.calibration.file import Calibration, relative_gains
from jpotdce.checks import InputError, all_finite, real_number
from jpotdce.model.array import LinearArray
from jpotdce.model.waveform import correlate, sequence
from jpotdce.radio.demodulation import clipped_share, guard_noise
from jpotdce.recordings.reader import Recording

_DEAD_DB = 20.0
_DELAY_FRAMES = 8
_LEAST_SNR_DB = 15.0
_GOOD_CHECK = 0.8


@dataclass(frozen=True)
class Measured:
    calibration: Calibration
    snr_db: float  # of one chain's gain
    check_deg: float | None  # where the second reflector appeared, once any reversal is undone
    beam_deg: float | None  # where the transmitters must point to light it


@dataclass(frozen=True)
class _Side:
    gains: np.ndarray
    reversed: bool = False
    check_deg: float | None = None


def measure_calibration(
    empty: Recording,
    reflector: Recording,
    angle_deg: float,
    check: Recording | None = None,
    check_angle_deg: float | None = None,
) -> Measured:
    array = reflector.array
    real_number("the reflector's angle", angle_deg, -80, 80)
    if any(other and other.array != array for other in (empty, check)):
        raise InputError("the recordings are of different arrays")
    delay = _delay(reflector)
    leakage, leak_noise = _channel(empty, delay)
    heard, noise = _channel(reflector, delay)
    left, values, right = np.linalg.svd(heard - leakage)
    snr_db = 10 * np.log10(values[0] ** 2 / array.antennas / (noise + leak_noise + 1e-300) + 1e-30)
    if snr_db < _LEAST_SNR_DB or values[0] < 2 * values[1]:
        raise InputError(
            "no single reflector stands out from the empty scene: use a stronger one, keep it "
            "still, record more frames, and do not restart the radios in between"
        )

    sides = {"receive": left[:, 0], "transmit": right[0]}
    if check is None:
        wiring = [
            _Side(_gains(chains / array.response([angle_deg])[:, 0])) for chains in sides.values()
        ]
    else:
        if check_angle_deg is None:
            raise InputError("the check needs its angle: give --check-angle-deg")
        angles = angle_deg, real_number("the check's angle", check_angle_deg, -80, 80)
        require_distinct(array, *angles)
        left, _, right = np.linalg.svd(_channel(check, delay)[0] - leakage)
        wiring = [
            _checked_side(array, name, (first, second), angles)
            for (name, first), second in zip(sides.items(), (left[:, 0], right[0]))
        ]
    receive, transmit = wiring
    # A leak that is lost in its own noise would only add that noise to every frame.
    leaks = np.mean(np.abs(leakage) ** 2) > 2 * leak_noise
    calibration = Calibration(
        receive.gains,
        transmit.gains,
        delay,
        leakage if leaks else None,
        receive.reversed,
        transmit.reversed,
    )
    return Measured(calibration, snr_db, receive.check_deg, transmit.check_deg)


def _checked_side(
    array: LinearArray,
    name: str,
    chains: tuple[np.ndarray, np.ndarray],
    angles_deg: tuple[float, float],
) -> _Side:
    """Return the order in which gains from the first reflector point at the second."""
    responses, seen = array.response(angles_deg), []
    for order in (1, -1):
        gains = _gains(chains[0] / responses[::order, 0])
        beam = (chains[1] / np.where(gains == 0, np.inf, gains))[::order]
        seen.append(_direction(array, beam))
        if abs(np.vdot(array.response([seen[-1]]), responses[:, 1])) > _GOOD_CHECK:
            return _Side(gains, order < 0, seen[-1])
    raise InputError(
        f"the check failed on the {name} side: the reflector at {angles_deg[1]:g} degrees appears "
        f"at {seen[0]:.1f}, or at {seen[1]:.1f} with the antennas reversed. "
        "Check the angles, the spacing and the cables"
    )


def require_distinct(array: LinearArray, angle_deg: float, check_angle_deg: float) -> None:
    """Reversal mirrors the second angle about the first, which must make a difference."""
    shift = 2 * (array.to_cells(check_angle_deg) - array.to_cells(angle_deg))
    if abs((shift + array.antennas / 2) % array.antennas - array.antennas / 2) < 0.65:
        raise InputError(
            f"a check at {check_angle_deg:g} degrees cannot show a reversal after a calibration at "
            f"{angle_deg:g}: choose another angle"
        )


def _delay(recording: Recording) -> int:
    """Find the lag at which the search pilots' sequence repeats most strongly."""
    layout, length = recording.layout, recording.layout.symbol_samples
    lags = layout.guard_samples + 1
    power, frames = np.zeros(lags), 0
    for entry in recording._entries():
        if 0 not in entry.delays or lags - 1 not in entry.delays:
            continue
        # Stops short of the uplink pilots, which use the same sequence.
        samples = recording._window(entry, 1, 0, layout.uplink_start)
        matched = fftconvolve(samples, sequence(length)[::-1, None].conj(), "valid", axes=0)
        each = np.sum(np.abs(matched) ** 2, axis=1)
        power += sum(
            each[start : start + lags] for start in range(0, layout.search_samples, length)
        )
        if (frames := frames + 1) == _DELAY_FRAMES:
            break
    if not frames:
        raise InputError("the reflector's recording holds no complete frame")
    return int(power.argmax())


def _channel(recording: Recording, delay: int) -> tuple[np.ndarray, float]:
    """Return the least-squares H in `heard = sent @ H.T`, and the noise power of its entries."""
    layout, antennas = recording.layout, recording.array.antennas
    gram, cross = np.zeros((2, antennas, antennas), complex)
    noise, clipping, frames = 0.0, 0.0, 0
    for entry in recording._entries():
        if delay in entry.delays:
            window, sent = recording._window(entry, 1, delay), entry.bursts[0].pilots
            slot = window[: layout.search_samples]
            gram += sent.conj().T @ sent
            cross += sent.conj().T @ correlate(slot, layout.symbol_samples)
            noise += float(guard_noise(window, layout).mean()) / layout.symbol_samples
            clipping, frames = clipping + float(clipped_share(slot).mean()), frames + 1
    name = recording._file.name
    if not frames or not all_finite(cross):
        raise InputError(f"{name} holds no complete frame, or holds NaN")
    if np.linalg.cond(gram) > 1e4:
        raise InputError(
            f"{name}: calibrating needs {antennas} search pilots a frame, one for each antenna, "
            f"and this has {layout.search_pilots}"
        )
    if clipping / frames > 0.01:
        warnings.warn(
            f"{clipping / frames:.1%} of {name}'s pilot samples clipped, which makes the "
            "calibration worse: lower the gain",
            stacklevel=3,
        )
    inverse = np.linalg.inv(gram)
    return (inverse @ cross).T, noise / frames * np.trace(inverse).real / antennas


def _gains(measured: np.ndarray) -> np.ndarray:
    floor = np.quantile(np.abs(measured), 0.75) * 10 ** (-_DEAD_DB / 20)
    return relative_gains(np.where(np.abs(measured) < floor, 0, measured))


def _direction(array: LinearArray, heard: np.ndarray) -> float:
    angles = array.to_degrees(np.linspace(-1, 1, 16 * max(array.antennas, 256)) * array.reach_cells)
    return float(angles[np.abs(heard.conj() @ array.response(angles)).argmax()])
