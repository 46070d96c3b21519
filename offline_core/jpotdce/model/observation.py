"""What the receiver measured in one frame, after correlation with the pilots' waveform."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jpotdce.checks import InputError, finite_array, flag, positive_number, whole_number
from jpotdce.model.band import check_wideband_size, checked_band, checked_times

# The most correlation between two users' pilots: -80 dB, which single precision can meet.
_MOST_CORRELATION = 1e-4


@dataclass(frozen=True, eq=False)
class Observation:
    """One frame's pilots and what was received of them: the input of `Scheme.estimate`.

    Give `pilots` with `echoes` for the radar, `uplink_pilots` with `uplink` for the users, or both
    pairs. M counts antennas, P downlink pilots, Q uplink pilots and F subcarriers. H is the (M, M)
    radar channel and h a user's (M,) channel. Shapes that disagree raise `InputError`.

    Attributes:
        pilots: (P, M) complex, the downlink pilots that were really sent. With subcarriers they
            are (P, N) for a scheme that has N `transmitters_wavelengths`.
        echoes: (P, M) complex, `pilots @ H.T + noise`.
        uplink_pilots: (Q,) for one user, or (Q, users) with orthogonal columns.
        uplink: (Q, M) complex, `outer(uplink_pilots, h) + noise`, summed over users.
        echo_noise_power: variance of each complex entry's noise, or None to estimate it.
        uplink_noise_power: likewise for the uplink.
        dead_antennas: receive elements to leave out, counted from 0.
        times_s: (P,), when each downlink pilot was sent.
        subcarriers_hz: (F,), distinct offsets from the carrier, in any order. With them `echoes` is
            (P, F, M) and `uplink` is (Q, F, M), and noise powers are of one such sample.
        carrier_hz: needed, with `times_s`, to turn Doppler into a range rate.
        symmetric: the pilots went out in reverse order into a real array's channel, `a a^T`,
            rather than into the paper's `a a^H`. Only targets near enough to curve the wave differ.
        valid: which samples of wideband `echoes` exist; it broadcasts. The others may hold
            anything, NaN included, and become zeros. An exact zero counts as missing anyway.
    """

    pilots: np.ndarray | None = None
    echoes: np.ndarray | None = None
    uplink_pilots: np.ndarray | None = None
    uplink: np.ndarray | None = None
    echo_noise_power: float | None = None
    uplink_noise_power: float | None = None
    dead_antennas: Sequence[int] = ()
    times_s: np.ndarray | None = None
    subcarriers_hz: np.ndarray | None = None
    carrier_hz: float | None = None
    symmetric: bool = False
    valid: np.ndarray | None = None

    def __post_init__(self) -> None:
        for sent, received in (("pilots", "echoes"), ("uplink_pilots", "uplink")):
            if (getattr(self, sent) is None) != (getattr(self, received) is None):
                raise InputError(f"{sent} and {received} go together: give both or neither")
        if self.valid is not None:
            self._clear_missing()
        for name in ("pilots", "echoes", "uplink_pilots", "uplink"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, finite_array(name, getattr(self, name)))
        for name in ("echo_noise_power", "uplink_noise_power"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive_number(name, getattr(self, name)))
        object.__setattr__(self, "symmetric", flag("symmetric", self.symmetric))
        self._check_band_and_times()
        self._check_echoes()
        self._check_uplink()
        last = self.antennas - 1
        dead = {whole_number("a dead antenna", index, 0, last) for index in self.dead_antennas}
        if self.antennas - len(dead) < 2:
            raise InputError("an observation needs at least two live antennas")
        object.__setattr__(self, "dead_antennas", tuple(sorted(dead)))

    @property
    def antennas(self) -> int:
        received = self.uplink if self.echoes is None else self.echoes
        if received is None:
            raise InputError("an observation needs echoes, an uplink or both")
        return received.shape[-1]

    def first_pilots(self, count: int) -> "Observation":
        """Return what was known after the first `count` downlink pilots: Stage 1 of a frame."""
        if self.pilots is None or self.echoes is None:
            return self
        times = None if self.times_s is None else self.times_s[:count]
        valid = None if self.valid is None else self.valid[:count]
        pilots, echoes = self.pilots[:count], self.echoes[:count]
        return replace(self, pilots=pilots, echoes=echoes, times_s=times, valid=valid)

    def _clear_missing(self) -> None:
        """Check `valid`, broadcast it to the echoes, and zero the samples that it rules out."""
        if self.echoes is None or self.subcarriers_hz is None:
            raise InputError("valid is for wideband echoes; a narrowband frame has dead_antennas")
        marks = finite_array("valid", self.valid)
        if np.any((marks != 0) & (marks != 1)):
            raise InputError("valid must hold only true and false")
        try:
            echoes = np.asarray(self.echoes, complex)
        except (TypeError, ValueError):
            raise InputError("echoes must be an array of numbers") from None
        try:
            valid = np.broadcast_to(marks == 1, echoes.shape)
        except ValueError:
            raise InputError(
                f"valid of shape {marks.shape} does not broadcast to the echoes' {echoes.shape}: "
                "their axes are (pilots, subcarriers, antennas)"
            ) from None
        object.__setattr__(self, "valid", valid)
        object.__setattr__(self, "echoes", np.where(valid, echoes, 0))

    def _check_band_and_times(self) -> None:
        subcarriers, carrier = checked_band(self.subcarriers_hz, self.carrier_hz)
        object.__setattr__(self, "subcarriers_hz", subcarriers)
        object.__setattr__(self, "carrier_hz", carrier)
        if self.times_s is not None and self.pilots is None:
            raise InputError("times_s are those of the downlink pilots, and there are none")
        for name, received in (("echoes", self.echoes), ("uplink", self.uplink)):
            if received is None:
                continue
            if subcarriers is None:
                if received.ndim == 3:
                    raise InputError(
                        f"{name} of shape {received.shape} must come with subcarriers_hz"
                    )
            elif received.ndim != 3 or received.shape[1] != subcarriers.size:
                raise InputError(
                    f"with {subcarriers.size} subcarriers, {name} must have shape "
                    f"(pilots, {subcarriers.size}, antennas), not {received.shape}"
                )
            else:
                check_wideband_size(*received.shape)

    def _on_one_subcarrier(self, received: np.ndarray) -> np.ndarray:
        return received if self.subcarriers_hz is None else received[:, 0]

    def _check_echoes(self) -> None:
        if self.pilots is None or self.echoes is None:
            return
        shape = self._on_one_subcarrier(self.echoes).shape
        if self.subcarriers_hz is not None:  # the scheme knows how many transmitters there are
            shape = (shape[0], *self.pilots.shape[1:])
        if self.pilots.ndim != 2 or self.pilots.shape != shape or not self.pilots.size:
            raise InputError(
                "pilots and echoes must both have shape (pilots, antennas), subcarriers aside, "
                f"not {self.pilots.shape} and {self.echoes.shape}"
            )
        if not np.count_nonzero(self.pilots):
            raise InputError("pilots are all zero")
        if self.times_s is not None:
            object.__setattr__(self, "times_s", checked_times(self.times_s, len(self.pilots)))

    def _check_uplink(self) -> None:
        if self.uplink_pilots is None or self.uplink is None:
            return
        symbols, uplink = self.uplink_pilots, self._on_one_subcarrier(self.uplink)
        shaped = uplink.ndim == 2 and symbols.ndim in (1, 2) and symbols.size > 0
        if not shaped or len(symbols) != len(uplink):
            raise InputError(
                "uplink_pilots must have shape (Q,) or (Q, users) and uplink (Q, antennas), "
                f"not {symbols.shape} and {self.uplink.shape}"
            )
        if uplink.shape[1] != self.antennas:
            raise InputError(f"echoes have {self.antennas} antennas, uplink has {uplink.shape[1]}")
        if not all(map(np.count_nonzero, symbols.reshape(len(symbols), -1).T)):
            raise InputError("a user's uplink_pilots are all zero")
        if symbols.ndim == 2 and not _orthogonal(symbols):
            raise InputError("the users' uplink_pilots must be orthogonal columns")


def _orthogonal(columns: np.ndarray) -> bool:
    if columns.shape[1] > columns.shape[0]:
        return False
    units = columns / np.linalg.norm(columns, axis=0)
    return np.allclose(units.conj().T @ units, np.eye(units.shape[1]), atol=_MOST_CORRELATION)
