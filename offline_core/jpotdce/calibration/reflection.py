"""What a reflector adds to an empty scene, and the chains' responses that it shows.

On each tone it adds a matrix of rank one: the receive gains times its response on the left, and
the transmit gains times the same response on the right. All arrays here have the tones first.
"""

import numpy as np

from jpotdce.calibration.alignment import Shift, fit_shift
from jpotdce.powers import energy_of

_POWER_STEPS, _ALIGNING_STEPS = 8, 5
# On few antennas the fit has more than one resting place, so it starts from several phases.
_FAR_STARTS, _NEAR_STARTS = np.pi / 2 * np.arange(4), np.array([-2, -0.5, 0.5, 2])
# Fits within this many noise powers are as good, and echoes within this share of power are one.
_AS_GOOD, _ALIKE = 12.0, 0.01
_HIGHEST_ORDER = 24
# A polynomial term is kept if it has this many noise powers.
_TERM_NOISES = 4.0


def rank_one(channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (F, M) `left` and unit `right` for which `outer(left, right)` fits each tone best."""
    loudest = np.sum(np.abs(channel) ** 2, axis=2).argmax(axis=1)
    right = channel[np.arange(len(channel)), loudest]
    for _ in range(_POWER_STEPS):
        left = np.einsum("fmn,fn->fm", channel, _unit(right).conj())
        right = np.einsum("fm,fmn->fn", _unit(left).conj(), channel)
    return np.einsum("fmn,fn->fm", channel, _unit(right).conj()), _unit(right)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def less_leak(
    heard: np.ndarray, leak: np.ndarray, turns: np.ndarray, noise: float
) -> list[np.ndarray]:
    """Subtract a leak that was measured at another time and phase, and keep to the leak's.

    On two antennas two phases can leave a matrix of rank one. All that fit come back, by power.
    """

    def as_pilots(channel: np.ndarray) -> np.ndarray:
        return channel.transpose(2, 0, 1)

    def added(shift: Shift) -> np.ndarray:
        return heard * shift.undoing(turns)[:, :, None] - leak

    def settled(shift: Shift) -> tuple[float, Shift]:
        for _ in range(_ALIGNING_STEPS):
            sides = rank_one(added(shift))
            apart = (as_pilots(_beyond(each, *sides)) for each in (heard, leak))
            shift = fit_shift(next(apart), next(apart), turns)
        return energy_of(added(shift)) - energy_of(rank_one(added(shift))[0]), shift

    plain = fit_shift(as_pilots(heard), as_pilots(leak), turns)
    step = np.sqrt(energy_of(added(plain)) / energy_of(leak))  # how far the reflector can pull it
    starts = np.exp(1j * np.r_[_FAR_STARTS, _NEAR_STARTS * min(step, 0.5)])
    fits = sorted(
        (settled(Shift(plain.delay, plain.gain * each)) for each in starts), key=lambda fit: fit[0]
    )
    echoes: list[np.ndarray] = []
    for misfit, shift in fits:
        echo, plausible = added(shift), misfit < fits[0][0] + _AS_GOOD * noise
        if plausible and all(
            energy_of(echo - other) > _ALIKE * energy_of(echo) for other in echoes
        ):
            echoes.append(echo)
    return sorted(echoes, key=energy_of) or [added(plain)]


def _beyond(channel: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the part of a channel that no small change of the reflector could account for."""
    left = _unit(left)
    channel = channel - left[:, :, None] * np.einsum("fm,fmn->fn", left.conj(), channel)[:, None]
    return channel - np.einsum("fmn,fn->fm", channel, right.conj())[:, :, None] * right[:, None]


def chains_of(echo: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (F, M) receive and transmit sides. What all chains share goes with the first."""
    left, right = rank_one(echo)
    strongest = np.sum(np.abs(right) ** 2, axis=0).argmax()
    phases = np.exp(1j * np.angle(right[:, strongest, None]))
    return left * phases, right / phases


def smoothed(response: np.ndarray, noise: float) -> np.ndarray:
    """Keep those polynomial terms of an (F, M) response, and that roughness, which stand out."""
    tones = len(response)
    if tones < 4:
        return response
    order = min(tones // 3, _HIGHEST_ORDER)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, tones), order))[0]
    terms = basis.T @ response
    clear = np.flatnonzero(np.mean(np.abs(terms) ** 2, axis=1) > _TERM_NOISES * noise)
    kept = clear[-1] + 1 if clear.size else 1
    smooth = basis[:, :kept] @ terms[:kept]
    rough = np.mean(np.abs(response - smooth) ** 2)
    return smooth + (response - smooth) * max(1 - 2 * noise / (rough or 1), 0)
