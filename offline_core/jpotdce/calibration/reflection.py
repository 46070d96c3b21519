"""What a reflector adds to an empty scene, and the chains' responses that it shows.

On each tone it adds a matrix of rank one: the receive gains times its response on the left, and
the transmit gains times the same response on the right. All arrays here have the tones first.
"""

import numpy as np

from jpotdce.calibration.alignment import Shift, fit_shift
from jpotdce.powers import energy_of

# Steps of the power method. One reflector's matrix is so near rank one that few are needed.
_POWER_STEPS = 8
# Rounds in which the reflector and the leak's shift are each fitted with the other held.
_ALIGNING_STEPS = 5
# On few antennas the fit has more than one minimum, so it starts from several phases: all round
# the circle, and at these multiples of what the reflector can pull it by, up to this much.
_FAR_STARTS_RAD = np.pi / 2 * np.arange(4)
_NEAR_STARTS = np.array([-2, -0.5, 0.5, 2])
_MOST_PULL_RAD = 0.5
# Fits within this many noise powers of the best are as good.
_AS_GOOD_NOISES = 12.0
# Echoes that differ by less than this share of their power are one.
_ALIKE_SHARE = 0.01
# A response is smoothed by a polynomial of this order at most, and of a third of its tones.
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
    received: np.ndarray, leak: np.ndarray, turns: np.ndarray, noise: float
) -> list[np.ndarray]:
    """Return a reflector's (F, M, M) echo: `received`, moved to the leak's time and phase, less it.

    The shift is the one that leaves a matrix of rank one on each tone. On two antennas two phases
    can do so, and so all echoes that fit are returned, the weakest first.
    """

    def as_pilots(channel: np.ndarray) -> np.ndarray:
        return channel.transpose(2, 0, 1)

    def added(shift: Shift) -> np.ndarray:
        return received * shift.undoing(turns)[:, :, None] - leak

    def settled(shift: Shift) -> tuple[float, Shift]:
        for _ in range(_ALIGNING_STEPS):
            sides = rank_one(added(shift))
            apart = (as_pilots(_beyond(each, *sides)) for each in (received, leak))
            shift = fit_shift(next(apart), next(apart), turns)
        return energy_of(added(shift)) - energy_of(rank_one(added(shift))[0]), shift

    plain = fit_shift(as_pilots(received), as_pilots(leak), turns)
    step = np.sqrt(energy_of(added(plain)) / energy_of(leak))  # how far the reflector can pull it
    starts = np.exp(1j * np.r_[_FAR_STARTS_RAD, _NEAR_STARTS * min(step, _MOST_PULL_RAD)])
    fits = sorted(
        (settled(Shift(plain.delay, plain.gain * each)) for each in starts), key=lambda fit: fit[0]
    )
    echoes: list[np.ndarray] = []
    for misfit, shift in fits:
        echo, plausible = added(shift), misfit < fits[0][0] + _AS_GOOD_NOISES * noise
        if plausible and all(
            energy_of(echo - other) > _ALIKE_SHARE * energy_of(echo) for other in echoes
        ):
            echoes.append(echo)
    return sorted(echoes, key=energy_of) or [added(plain)]


def _beyond(channel: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the part of a channel that no small change of the reflector could account for."""
    left = _unit(left)
    channel = channel - left[:, :, None] * np.einsum("fm,fmn->fn", left.conj(), channel)[:, None]
    return channel - np.einsum("fmn,fn->fm", channel, right.conj())[:, :, None] * right[:, None]


def chains_of(echo: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor an (F, M, M) echo into its (F, M) receive and transmit sides.

    What all chains share goes with the receive side.
    """
    left, right = rank_one(echo)
    strongest = np.sum(np.abs(right) ** 2, axis=0).argmax()
    phases = np.exp(1j * np.angle(right[:, strongest, None]))
    return left * phases, right / phases


def smoothed(response: np.ndarray, noise: float) -> np.ndarray:
    """Denoise an (F, M) frequency response, whose entries have this noise power.

    It keeps the Legendre terms up to the last that stands out, and what of the rest is over twice
    the noise.
    """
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
