"""Following the leak, and the still background that was calibrated with it, from stage to stage.

A USRP gives each burst a phase of its own, each start of its stream a new fraction of a sample, and
each chain a gain that drifts. The leak meets them all just as the echoes do. Pilot `p` arrives as

    y[p, f, m] = exp(j phase[p] - 2j pi f delay) r[m] sum_n L[n, f, m] t[n] x[p, n] + echoes

where `L` is the calibration's. The gains `r` and `t` are remembered, since one pilot shows only
some of them. Phase noise and whatever else this leaves is for the estimator's background to learn.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.calibration.alignment import MOST_SHIFT, REFERENCE_SNR, strongest_delay, taper
from jpotdce.checks import InputError
from jpotdce.model.waveform import Ofdm
from jpotdce.powers import energy_of, inner_product, power
from jpotdce.radio.image import Images
from jpotdce.radio.near_echoes import NearEchoes, Whitener, floors
from jpotdce.radio.phase_noise import TONES, PhaseNoise

# How far a chain's gain may be expected to move from one stage to the next: a degree.
_GAIN_STEP_RAD = np.radians(1.0)
# A change smaller than this, in noise powers, is taken for none: steady radios are left alone.
_NOTICEABLE_NOISES = 8.0
# A leak that differs from the expected one by this share of its power is not that leak.
_MISMATCH_SHARE = 0.1
# Under echoes of this many times its power, nothing can be said of that.
_DROWNING_ECHO_RATIO = 4.0
# A sum of squared noise is allowed this many standard deviations over its mean.
_CHANCE_SIGMAS = 10
# A simulation may have no noise but that of single precision: this share of the leak's power.
_ROUNDING_SHARE = 1e-14
# Phase noise is measured by how repeats of one pilot differ, which takes at least so many.
_LEAST_REPEATS = 4


class LeakMismatch(InputError):
    """A stage's leak is too unlike the calibrated one to be cancelled."""

    def __init__(self) -> None:
        super().__init__(
            "the leak is not as calibrated: the burst was late, or the radio has been retuned "
            "and needs a new calibration"
        )


class StageTones(NamedTuple):
    """One stage's demodulated pilots, with all that the canceller needs to know of them."""

    received: np.ndarray  # (P, F, M), by element
    sent: np.ndarray  # (P, N), by channel
    bursts: int  # one, or one for each pilot
    noise: float  # the power on one tone
    back_to_back: np.ndarray | None = None  # the radiated pilots, if there is no gap between them
    mirrored: np.ndarray | None = None  # what `received` would be for the samples' conjugates
    delay_samples: float = 0.0  # of the leak in the samples themselves, before any correction


class _LeakFit(NamedTuple):
    """The parameters of the module's equation, and the leak that they predict."""

    phases: np.ndarray  # of each burst
    delay: float  # in samples
    gains: np.ndarray  # (2, M): `r` and `t`
    leak: np.ndarray  # (P, F, M), at those gains


class LeakCanceller:
    """Fits the leak's phases, delay and gains in each stage, and subtracts it.

    `leakage` is `L`, (N, F, M), and the (M,) `live` says which elements work.
    In a narrowband frame nothing tells a change of the gains from an echo, so they are left alone.
    """

    def __init__(self, ofdm: Ofdm, leakage: np.ndarray, live: np.ndarray) -> None:
        self._leakage = np.broadcast_to(leakage, (live.size, ofdm.tones, live.size))
        self._radians, self._wideband = 2j * np.pi * ofdm.turns[:, None], bool(ofdm.reach)
        self._turns, self._near = ofdm.turns, NearEchoes(ofdm, self._leakage, live)
        self._gated_leakage = self._near.gates @ self._leakage
        self._images = Images(ofdm, self._leakage)
        cancels = self._wideband and ofdm.tones in TONES
        self._phase_noise = PhaseNoise(ofdm, self._near) if cancels else None

    def serves(self, stage: StageTones) -> bool:
        """Say whether the leak is strong enough to give each burst's phase."""
        leak = np.tensordot(stage.sent, self._gated_leakage, 1)
        return energy_of(leak) > REFERENCE_SNR * stage.noise * stage.bursts

    def cancel(
        self, stage: StageTones, before: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the echoes at the calibration's time, phase and gain, and the gains `r` and `t`.

        The fit takes Gauss-Newton steps, from the (2, M) gains that the stage `before` left.
        It raises `LeakMismatch` if the leak is not the calibrated one.
        """
        if before is None or before.shape[1] != stage.sent.shape[1]:
            before = np.ones((2, stage.sent.shape[1]), complex)
        fit = self._matched(stage, before)
        rounding = _ROUNDING_SHARE * energy_of(fit.leak) / fit.leak.size
        stage = stage._replace(noise=max(stage.noise, rounding))
        fit = self._stepped(stage, fit, self._residual(stage, fit))
        if not (residual := self._residual(stage, fit)).matches(stage.noise):
            raise LeakMismatch
        prior = before if self._wideband else None
        fit = self._stepped(stage, fit, residual, prior)
        if self._wideband:
            stage = stage._replace(received=self._cleaned(stage, fit))
        fit = self._stepped(stage, fit, residual := self._residual(stage, fit), prior)
        received, undoing = stage.received, self._undoing(fit)
        if energy_of(fit.leak * (undoing - 1)) > _NOTICEABLE_NOISES * stage.noise * stage.bursts:
            received = received * undoing
        if self._wideband:
            return (received - fit.leak) / fit.gains[0], fit.gains
        return received - fit.leak * residual.level(), None

    def _cleaned(self, stage: StageTones, fit: _LeakFit) -> np.ndarray:
        """Return the received tones, less the I/Q images and the phase noise."""
        undoing = self._undoing(fit)
        received = stage.received * undoing
        if stage.mirrored is not None:
            received = self._images.removed(received, fit.leak, stage.mirrored * undoing)
        if (
            self._phase_noise
            and len(received) >= _LEAST_REPEATS
            and np.allclose(stage.sent, stage.sent[0])
        ):
            received = self._phase_noise.removed(
                received, fit.leak[0], stage.noise, stage.delay_samples
            )
        return received / undoing

    def _leak(self, stage: StageTones, gains: np.ndarray) -> np.ndarray:
        """Return the (P, F, M) leak `r[m] sum_n L[n, f, m] t[n] x[p, n]`."""
        return np.tensordot(stage.sent * gains[1], self._leakage, 1) * gains[0]

    def _undoing(self, fit: _LeakFit) -> np.ndarray:
        """Return the (bursts, F, 1) factors that undo the fit's phases and delay."""
        return np.exp(self._radians * fit.delay) * np.exp(-1j * fit.phases)[:, None, None]

    def _matched(self, stage: StageTones, gains: np.ndarray) -> _LeakFit:
        """Start a fit by matched filtering: one delay for all bursts, and a phase for each."""
        leak = self._leak(stage, gains)
        match = np.einsum("pfm,pfm->pf", leak.conj(), stage.received) * taper(self._turns.size)
        match = match.reshape(stage.bursts, -1, self._turns.size).sum(axis=1)
        delay = strongest_delay(match, self._turns, -MOST_SHIFT, MOST_SHIFT)
        return _LeakFit(np.angle(match @ np.exp(self._radians[:, 0] * delay)), delay, gains, leak)

    def _residual(self, stage: StageTones, fit: _LeakFit) -> "_Residual":
        """Return what the fit leaves in the range gates near the leak, and its whitening filter."""
        near, error = self._near, stage.received * self._undoing(fit) - fit.leak
        weights = 1 / np.sqrt(np.maximum(floors(error), stage.noise))[:, None, None]
        error, leak = near.gates @ error, near.gates @ fit.leak
        if self._wideband:
            whitened = near.by_delay(error * weights)
        else:
            pilots = None if stage.back_to_back is None else stage.back_to_back * weights[:, 0]
            whitened = near.by_direction(error * weights, leak * weights, pilots)
        return _Residual(lambda gated: np.ascontiguousarray(whitened(gated * weights)), error, leak)

    def _stepped(
        self,
        stage: StageTones,
        fit: _LeakFit,
        residual: "_Residual",
        before: np.ndarray | None = None,
    ) -> _LeakFit:
        """Take one Gauss-Newton step in the phases and the delay.

        The gains' logarithms step too if `before`, the mean of their prior, is given.
        """
        bursts, gains = stage.bursts, fit.gains
        own = np.arange(len(stage.sent)) % bursts == np.arange(bursts)[:, None]
        slopes = [
            1j * residual.leak * own[..., None, None],
            -residual.whiten(self._near.gates @ (fit.leak * self._radians))[None],
        ]
        if before is None:
            step = residual.solved(np.concatenate(slopes), np.zeros(0))
            return fit._replace(phases=fit.phases + step[:bursts], delay=fit.delay + step[bursts])
        by_receiver = residual.leak * np.eye(gains.shape[1])[:, None, None]
        sending = (stage.sent * gains[1]).T[..., None, None]
        by_sender = residual.whiten(sending * (self._gated_leakage * gains[0])[:, None])
        slopes += [by_receiver, by_sender, 1j * by_receiver, 1j * by_sender]
        moved = np.log(gains / before).ravel()
        step = residual.solved(np.concatenate(slopes), np.r_[moved.real, moved.imag])
        real, imaginary = step[bursts + 1 :].reshape(2, *gains.shape)
        gains = gains * np.exp(real + 1j * imaginary)
        phases, delay = fit.phases + step[:bursts], fit.delay + step[bursts]
        return _LeakFit(phases, delay, gains, self._leak(stage, gains))


class _Residual:
    """What a fit leaves near the leak, whitened so that neither echoes nor interference count."""

    def __init__(self, whiten: Whitener, error: np.ndarray, leak: np.ndarray) -> None:
        self.whiten, self._error, self.leak = whiten, whiten(error), whiten(leak)
        self._unwhitened = error[:, 0], leak[:, 0]

    def matches(self, noise: float) -> bool:
        """Say whether the leak is the calibrated one.

        The test is on each pilot's and chain's projection of the residual on the leak. Whitening
        can take a changed leak for echoes, and bring it down to the noise. But real echoes add
        power, so a mismatch that adds none is given no allowance for chance.
        """
        energies = np.sum(power(self.leak), axis=1)
        products = np.sum(self.leak.conj() * self._error, axis=1)
        along_leak = np.abs(products) ** 2 / (energies + 1e-300)
        by_chance = along_leak.size + _CHANCE_SIGMAS * np.sqrt(along_leak.size)
        error, leak = self._unwhitened
        added = max(energy_of(error + leak) - energy_of(leak), 0)
        if added > _DROWNING_ECHO_RATIO * energy_of(leak):
            return True
        if energy_of(error) > _MISMATCH_SHARE * energy_of(leak) + 2 * added + by_chance * noise:
            by_chance = 0
        missing = along_leak.sum(axis=1) > energies.sum(axis=1) / 2 + by_chance  # one pilot's burst
        small = along_leak.sum() < _MISMATCH_SHARE * energies.sum() + by_chance
        return bool(small and not missing.any())

    def level(self) -> float:
        """Return the leak's amplitude over the expected one, unless noise could explain that."""
        energy = energy_of(self.leak)
        excess = inner_product(self.leak, self._error).real / energy
        return 1 + excess * (energy * excess**2 > _NOTICEABLE_NOISES)

    def solved(self, slopes: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Return the real `s` that minimises `|residual - s . slopes|^2 + |moved + s|^2 / q`.

        The second term is the prior of the last parameters, the gains, with `q` their step squared.
        """
        rows = slopes.reshape(len(slopes), -1).view(float)
        gram, matched = rows @ rows.T, rows @ self._error.ravel().view(float)
        gains = np.arange(len(rows) - len(moved), len(rows))
        gram[gains, gains] += 1 / _GAIN_STEP_RAD**2
        matched[gains] -= moved / _GAIN_STEP_RAD**2
        return np.linalg.lstsq(gram, matched, rcond=1e-14)[0]
