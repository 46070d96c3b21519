"""The wire format: a versioned JSON header, then raw little-endian arrays. Nothing is unpickled."""

import contextlib
import json
import logging
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from jpotdce.checks import InputError, all_finite, one_of, whole_number
from jpotdce.files import parse_json

WIRE_VERSION = 4
# These three bound the memory and the time that one message can cost its receiver.
MAX_MESSAGE_BYTES = 16 * 2**20
_MAX_HEADER_BYTES = 2**20
_MAX_ARRAYS = 64
# A reply repeats a request's id and may quote an array's name, so both are kept short.
_LONGEST_ID_CHARACTERS = 98
_LONGEST_NAME_CHARACTERS = 60

_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in ("complex128", "complex64", "float64", "int64", "bool")
}
# Version 2 adds a third axis, for subcarriers. Version 3 adds arrays that an older worker would
# overlook, and version 4 such a field. A message is written in the oldest version that holds it,
# to pass between releases.
_MOST_AXES = {1: 2, 2: 3, 3: 3, 4: 3}
_SINCE_VERSION_3 = ("prior", "valid", "transmitters_wavelengths")
_NAMES = {np.dtype(name): name for name in _DTYPES}  # `dtype.name` is slow to work out
_MAY_HOLD_FLOATS = (float, dict, list, tuple)
_LENGTH = struct.Struct("<I")


@dataclass(frozen=True)
class Message:
    """What blocks and workers exchange: a kind, fields that JSON can hold, and named arrays."""

    kind: str
    fields: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def adding(self, arrays: dict[str, np.ndarray] | None = None, **fields: Any) -> "Message":
        """Return a copy with these arrays and fields too, which replace any of the same names."""
        return Message(self.kind, self.fields | fields, self.arrays | (arrays or {}))


def encode(message: Message) -> list[bytes]:
    """Return a message's parts, a header and then each array, in the oldest version possible."""
    version, listing, raw = 1, [], []
    for name, array in message.arrays.items():
        dtype = _NAMES[array.dtype]
        listing.append((name, dtype, array.shape))
        raw.append(np.asarray(array, _DTYPES[dtype]).tobytes())
        if name in _SINCE_VERSION_3 or dtype == "bool":
            version = 3
        elif array.ndim > _MOST_AXES[1]:
            version = max(version, 2)
    if "false_alarm_rate" in message.fields:
        version = 4
    if (place := not_finite(message.fields)) is not None:
        _warn_once(f"{message.kind}{place}")
    header = {"version": version, "kind": message.kind, "arrays": listing, **message.fields}
    return [_as_json(header), *raw]


def not_finite(value: Any) -> str | None:
    """Return where the first NaN or infinity is, such as ".fit.misfit_db". JSON has neither."""
    if isinstance(value, dict):
        for key, each in value.items():
            if type(each) is float and math.isfinite(each):
                continue  # most are, and need no call
            if isinstance(each, _MAY_HOLD_FLOATS) and (place := not_finite(each)) is not None:
                return f".{key}{place}"
    elif isinstance(value, list | tuple):
        try:
            if math.isfinite(sum(value)):  # a list of numbers is quick to clear
                return None
        except (TypeError, OverflowError):
            pass
        return next((f"[]{place}" for place in map(not_finite, value) if place is not None), None)
    elif isinstance(value, float) and not math.isfinite(value):
        return ""
    return None


@lru_cache(maxsize=64)
def _warn_once(place: str) -> None:
    logging.getLogger("jpotdce").warning("jpotdce: %s is NaN or infinite, and goes as null", place)


def _as_json(header: dict[str, Any]) -> bytes:
    """Serialise a header with orjson, or with the slower `json` if orjson refuses it.

    It refuses deep nesting, and integers of over 64 bits.
    """
    try:
        return orjson.dumps(header, _plain)
    except orjson.JSONEncodeError:
        return json.dumps(header).encode()


def _plain(value: Any) -> float | list:
    """Convert a subclass of float or tuple, such as NumPy's or a named one, for orjson."""
    return float(value) if isinstance(value, float) else list(value)


def decode(parts: Sequence[bytes]) -> Message:
    """Undo `encode`. Raise `InputError`, and nothing else, on what that could not have made."""
    size = sum(len(part) for part in parts)
    if size > MAX_MESSAGE_BYTES:
        raise InputError(f"a message of {size} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    return _message(parts)


def _message(parts: Sequence[bytes]) -> Message:
    header = _header(parts)
    version = header.pop("version", None)
    if type(version) is not int or version not in _MOST_AXES:
        raise InputError(f"wire version {version!r:.40} is not supported; this is {WIRE_VERSION}")
    kind, listing = header.pop("kind", None), header.pop("arrays", [])
    if not isinstance(kind, str):
        raise InputError("the header needs a kind")
    if not isinstance(listing, list) or len(listing) != len(parts) - 1:
        raise InputError(f"the header does not list the {len(parts) - 1} arrays that follow it")
    if len(listing) > _MAX_ARRAYS:
        raise InputError(f"{len(listing)} arrays are over the limit of {_MAX_ARRAYS}")
    arrays = (_array(*each, _MOST_AXES[version]) for each in zip(listing, parts[1:]))
    return Message(kind, header, dict(arrays))


def request_id(parts: Sequence[bytes]) -> str | int | None:
    """Return the id of what may not decode, so that even an error can be addressed."""
    try:
        return usable_id(_header(parts))
    except InputError:
        return None


def usable_id(fields: dict[str, Any]) -> str | int | None:
    """Return a request's id, or None if it is not a short string or a whole number."""
    identifier = fields.get("id")
    usable = isinstance(identifier, str | int) and len(str(identifier)) <= _LONGEST_ID_CHARACTERS
    return identifier if usable else None


def pack(message: Message) -> bytes:
    """Join the parts into one string, each behind its length, for GNU Radio's message ports."""
    return b"".join([each for part in encode(message) for each in (_LENGTH.pack(len(part)), part)])


def unpack(packed: bytes) -> Message:
    """Undo `pack`. Raise `InputError` on anything else."""
    parts: list[bytes] = []
    at = 0
    while at + _LENGTH.size <= len(packed) and len(parts) <= _MAX_ARRAYS:
        end = at + _LENGTH.size + _LENGTH.unpack_from(packed, at)[0]
        parts.append(packed[at + _LENGTH.size : end])
        at = end
    if at != len(packed):
        raise InputError("this is not a jpotdce message")
    return _message(parts)


def _header(parts: Sequence[bytes]) -> dict[str, Any]:
    if not parts or len(parts[0]) > _MAX_HEADER_BYTES:
        raise InputError(f"a message starts with a header of at most {_MAX_HEADER_BYTES} bytes")
    with contextlib.suppress(orjson.JSONDecodeError):  # else `parse_json` copes, or names the cause
        if isinstance(header := orjson.loads(parts[0]), dict):
            return header
    return parse_json(parts[0].decode("utf-8", "replace"), "the header")


def _array(entry: Any, raw: bytes, most_axes: int) -> tuple[str, np.ndarray]:
    """Return the name and a read-only view of one array, checked against its header's entry."""
    if not isinstance(entry, list) or list(map(type, entry)) != [str, str, list]:
        raise InputError("each array is listed as [name, dtype, shape]")
    name, shape = entry[0][:_LONGEST_NAME_CHARACTERS], entry[2]
    dtype = _DTYPES[one_of("dtype", entry[1], _DTYPES)]
    if len(shape) > most_axes:
        raise InputError(f"{name} has more than {most_axes} axes")
    for size in shape:
        whole_number(f"an axis of {name}", size, 0, MAX_MESSAGE_BYTES)
    if math.prod(shape) * dtype.itemsize != len(raw):
        raise InputError(f"{name} has {len(raw)} bytes, which do not fill the shape {shape}")
    array: np.ndarray = np.ndarray(shape, dtype, raw)
    if dtype.kind != "b" and not all_finite(array):
        raise InputError(f"{name} holds NaN or infinite values")
    return name, array
