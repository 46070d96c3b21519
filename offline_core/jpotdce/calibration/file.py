"""A calibration: what it corrects, and its file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce.checks import InputError, finite_array, flag, known_keys, positive_number, whole_number
from jpotdce.files import (
    PathLike,
    blaming,
    parse_json,
    plain_integers,
    read_text,
    refuse_overwrite,
    replacing,
    require_version,
)
from jpotdce.model.array import MAX_ANTENNAS
from jpotdce.model.band import checked_tones
from jpotdce.model.frame import FrameLayout

CALIBRATION_VERSION = 3

_FORMAT = "jpotdce-calibration"
# The leak takes F M^2 pairs of numbers, so a wideband array's file can be this large.
_MAX_MEGABYTES = 64
_GAINS = ("rx_gains", "tx_gains")
_ORDERS = ("reversed_antennas", "reversed_transmitters")
_RESPONSES = ("rx_response", "tx_response")
_KEYS = ("format", "version", *_GAINS, "delay_samples", *_ORDERS, "leakage", "unit_echo")
_KEYS_BY_SUBCARRIER = ("subcarriers_hz", *_RESPONSES)


@dataclass(frozen=True, eq=False)
class Calibration:
    """An array's errors. Everything is indexed by the radio's channels, in the order of the stream.

    Attributes:
        rx_gains: (M,) complex gain of each receive chain; zero for a dead one.
        tx_gains: (M,) likewise for the transmit chains.
        delay_samples: from a burst's time tag to its echo.
        leakage: (M, M) or None; an empty scene gives `pilots @ leakage.T`. With subcarriers it
            may be (F, M, M).
        reversed_antennas: receive channel 0 is the array's last element.
        reversed_transmitters: likewise for transmit channel 0. Left out, it is wired as that is.
        subcarriers_hz: (F,), the OFDM tones that it was measured on; None if it holds for any.
        rx_response: (F, M) or None; each receive chain's gain on each of them, over `rx_gains`.
        tx_response: likewise for the transmit chains.
        unit_echo: the amplitude that one square metre at one metre would give when one chain sends
            at full scale; None if the reflector's range or cross-section was not known.
    """

    rx_gains: np.ndarray
    tx_gains: np.ndarray
    delay_samples: int = 0
    leakage: np.ndarray | None = None
    reversed_antennas: bool = False
    reversed_transmitters: bool | None = None
    subcarriers_hz: np.ndarray | None = None
    rx_response: np.ndarray | None = None
    tx_response: np.ndarray | None = None
    unit_echo: float | None = None

    def __post_init__(self) -> None:
        for name in _GAINS:
            gains = finite_array(name, getattr(self, name))
            if gains.ndim != 1 or not 2 <= gains.size <= MAX_ANTENNAS:
                raise InputError(f"{name} must list between 2 and {MAX_ANTENNAS} gains")
            if np.count_nonzero(gains) < 2:
                raise InputError(f"{name} must have two chains that are not zero")
            object.__setattr__(self, name, gains)
        if self.rx_gains.size != self.tx_gains.size:
            raise InputError("rx_gains and tx_gains must be equally long")
        whole_number("delay_samples", self.delay_samples, 0, 65536)
        if self.reversed_transmitters is None:
            object.__setattr__(self, "reversed_transmitters", self.reversed_antennas)
        for name in _ORDERS:
            flag(name, getattr(self, name))
        object.__setattr__(self, "subcarriers_hz", checked_tones(self.subcarriers_hz))
        if self.unit_echo is not None:
            positive_number("unit_echo", self.unit_echo, 1e100)
        self._check_shapes()

    def _check_shapes(self) -> None:
        """Check the leak and the responses against the antennas and the tones."""
        antennas, tones = (
            self.antennas,
            0 if self.subcarriers_hz is None else len(self.subcarriers_hz),
        )
        if self.leakage is not None:
            leakage = finite_array("leakage", self.leakage)
            if leakage.shape not in ((antennas, antennas), (tones or None, antennas, antennas)):
                each = f", or {tones} such matrices" if tones else ""
                raise InputError(f"leakage must be {antennas} by {antennas}{each}")
            object.__setattr__(self, "leakage", leakage)
        for name in _RESPONSES:
            if getattr(self, name) is not None:
                response = finite_array(name, getattr(self, name))
                if not tones or response.shape != (tones, antennas) or not response.all():
                    raise InputError(
                        f"{name} must have a row of {antennas} gains, none of them zero, "
                        "for each of subcarriers_hz"
                    )
                object.__setattr__(self, name, response)

    @classmethod
    def load(cls, path: PathLike) -> "Calibration":
        """Read a calibration file of any released version."""
        with blaming(path):
            document = parse_json(read_text(path, _MAX_MEGABYTES), str(path))
            return from_document(plain_integers(document))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write it as JSON, whole or not at all. An existing file needs `overwrite`."""
        refuse_overwrite(Path(path), overwrite)
        lines = (f' "{key}": {json.dumps(value)}' for key, value in to_document(self).items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        if len(text) > _MAX_MEGABYTES * 10**6:
            raise InputError(
                f"this calibration would be over the limit of {_MAX_MEGABYTES} MB: "
                "use fewer subcarriers or antennas"
            )
        with replacing(Path(path)) as draft:
            draft.write_text(text)

    @property
    def antennas(self) -> int:
        return self.rx_gains.size


def calibration_for(
    source: "Calibration | PathLike | None", antennas: int, layout: FrameLayout | None = None
) -> Calibration:
    """Return a calibration, loaded if need be, after checking that it fits the array and frame.

    None, or an empty name, gives that of a perfect array.
    """
    if not source:
        return Calibration(np.ones(antennas), np.ones(antennas))
    calibration = source if isinstance(source, Calibration) else Calibration.load(source)
    if calibration.antennas != antennas:
        raise InputError(f"the calibration is for {calibration.antennas} antennas, not {antennas}")
    if layout is not None and calibration.subcarriers_hz is not None:
        made, wanted = calibration.subcarriers_hz, layout.tones_hz
        if wanted is None or wanted.size != made.size or not np.allclose(made, wanted, rtol=1e-6):
            raise InputError(
                f"the calibration is for {_band(made)}, and this frame has {_band(wanted)}: "
                "calibrate with the frame's own waveform and sample rate"
            )
    return calibration


def _band(tones_hz: np.ndarray | None) -> str:
    if tones_hz is None:
        return "no OFDM"
    return f"{tones_hz.size} OFDM tones {tones_hz[1] - tones_hz[0]:g} Hz apart"


def relative_gains(gains: np.ndarray) -> np.ndarray:
    """Scale gains to a mean power of one and a first phase of zero, leaving dead chains out.

    The factor that all chains share cannot be measured.
    """
    live = gains[gains != 0]
    return gains * np.exp(-1j * np.angle(live[0])) / np.sqrt(np.mean(np.abs(live) ** 2))


def to_pairs(values: np.ndarray) -> list:
    """Write complex numbers as JSON can hold them: [real, imaginary]."""
    return np.stack([values.real, values.imag], axis=-1).tolist()


def from_pairs(name: str, pairs: Any) -> np.ndarray:
    """Read the complex numbers that `to_pairs` wrote. `name` is what a message blames."""
    parts = finite_array(name, pairs, float)
    if parts.size and (parts.ndim < 2 or parts.shape[-1] != 2):
        raise InputError(f"{name} must hold [real, imaginary] pairs")
    return parts.view(complex)[..., 0] if parts.size else np.zeros(0, complex)


def to_document(calibration: Calibration) -> dict[str, Any]:
    """Return a calibration file's JSON object."""
    document: dict[str, Any] = {
        "format": _FORMAT,
        "version": 2 if calibration.unit_echo is None else 3,  # the oldest that can hold it
        "delay_samples": int(calibration.delay_samples),
        **{name: bool(getattr(calibration, name)) for name in _ORDERS},
        "rx_gains": to_pairs(calibration.rx_gains),
        "tx_gains": to_pairs(calibration.tx_gains),
        "leakage": None if calibration.leakage is None else to_pairs(calibration.leakage),
    }
    if calibration.subcarriers_hz is not None:
        document["subcarriers_hz"] = calibration.subcarriers_hz.tolist()
    if calibration.unit_echo is not None:
        document["unit_echo"] = float(calibration.unit_echo)
    responses = {name: getattr(calibration, name) for name in _RESPONSES}
    return document | {name: to_pairs(each) for name, each in responses.items() if each is not None}


def from_document(document: Any) -> Calibration:
    """Check a calibration file's JSON object, and return its calibration."""
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise InputError(f'not a calibration file: "format" is not "{_FORMAT}"')
    require_version("calibration", document.get("version"), CALIBRATION_VERSION)
    known_keys("calibration", document, _KEYS + _KEYS_BY_SUBCARRIER)
    if "rx_gains" not in document:
        raise InputError("a calibration needs rx_gains")
    receive = from_pairs("rx_gains", document["rx_gains"])
    transmit, leakage, rx_response, tx_response = (
        None if document.get(name) is None else from_pairs(name, document[name])
        for name in ("tx_gains", "leakage", *_RESPONSES)
    )
    return Calibration(
        receive,
        np.ones(receive.size) if transmit is None else transmit,
        document.get("delay_samples", 0),
        leakage,
        document.get("reversed_antennas", False),
        document.get("reversed_transmitters"),
        document.get("subcarriers_hz"),
        rx_response,
        tx_response,
        document.get("unit_echo"),
    )
