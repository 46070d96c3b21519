"""What the receiver heard in one frame, after correlation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jpotdce.checks import InputError, finite_array, positive_number, whole_number


@dataclass(frozen=True, eq=False)
class Observation:
    """Downlink pilots with their echoes, and uplink pilots as received. Either pair may be absent.

    Attributes:
        pilots: (P, M) complex, the downlink pilots that were really sent.
        echoes: (P, M) complex, `pilots @ H.T + noise`.
        uplink_pilots: (Q,) for one user, or (Q, users) with orthogonal columns.
        uplink: (Q, M) complex, `outer(uplink_pilots, h) + noise`, summed over users.
        echo_noise_power: variance of each complex entry's noise, or None to estimate it.
        uplink_noise_power: likewise for the uplink.
        dead_antennas: receive elements to leave out, counted from 0.
    """

    pilots: np.ndarray | None = None
    echoes: np.ndarray | None = None
    uplink_pilots: np.ndarray | None = None
    uplink: np.ndarray | None = None
    echo_noise_power: float | None = None
    uplink_noise_power: float | None = None
    dead_antennas: Sequence[int] = ()

    def __post_init__(self) -> None:
        for sent, heard in (("pilots", "echoes"), ("uplink_pilots", "uplink")):
            if (getattr(self, sent) is None) != (getattr(self, heard) is None):
                raise InputError(f"{sent} and {heard} go together: give both or neither")
        for name in ("pilots", "echoes", "uplink_pilots", "uplink"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, finite_array(name, getattr(self, name)))
        for name in ("echo_noise_power", "uplink_noise_power"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive_number(name, getattr(self, name)))
        self._check_echoes()
        self._check_uplink()
        last = self.antennas - 1
        dead = {whole_number("a dead antenna", index, 0, last) for index in self.dead_antennas}
        if self.antennas - len(dead) < 2:
            raise InputError("an observation needs at least two live antennas")
        object.__setattr__(self, "dead_antennas", tuple(sorted(dead)))

    @property
    def antennas(self) -> int:
        heard = self.uplink if self.echoes is None else self.echoes
        if heard is None:
            raise InputError("an observation needs echoes, an uplink or both")
        return heard.shape[1]

    def first_pilots(self, count: int) -> "Observation":
        """Return what was known after the first `count` downlink pilots: Stage 1 of a frame."""
        if self.pilots is None or self.echoes is None:
            return self
        return replace(self, pilots=self.pilots[:count], echoes=self.echoes[:count])

    def _check_echoes(self) -> None:
        if self.pilots is None or self.echoes is None:
            return
        if self.pilots.ndim != 2 or self.pilots.shape != self.echoes.shape or not self.pilots.size:
            raise InputError(
                "pilots and echoes must both have shape (pilots, antennas), "
                f"not {self.pilots.shape} and {self.echoes.shape}"
            )
        if not np.count_nonzero(self.pilots):
            raise InputError("pilots are all zero")

    def _check_uplink(self) -> None:
        symbols, uplink = self.uplink_pilots, self.uplink
        if symbols is None or uplink is None:
            return
        shaped = uplink.ndim == 2 and symbols.ndim in (1, 2) and symbols.size > 0
        if not shaped or len(symbols) != len(uplink):
            raise InputError(
                "uplink_pilots must have shape (Q,) or (Q, users) and uplink (Q, antennas), "
                f"not {symbols.shape} and {uplink.shape}"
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
    return np.allclose(units.conj().T @ units, np.eye(units.shape[1]), atol=1e-4)
