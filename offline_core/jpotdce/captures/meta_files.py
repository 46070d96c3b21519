"""What GNU Radio's File Meta Sink writes: segments, each behind a header of serialised PMTs."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jpotdce.captures.sample_file import SampleFile
from jpotdce.captures.stream import Hints, Joined, LazySamples, Stream
from jpotdce.checks import InputError, whole_number
from jpotdce.model.array import MAX_ANTENNAS

# The type tags of GNU Radio's PMT serialisation.
_TRUE, _FALSE, _SYMBOL, _NIL, _PAIR, _DICT, _TUPLE = 0, 1, 2, 6, 7, 9, 12
# The struct format of each numeric type, by its tag.
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
# By the header's "type". GNU Radio's "long" has four bytes.
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
# Enough to hold the fixed part of a header, with its "strt" key.
_HEADER_BYTES = 160


def detached_header(path: Path) -> Path:
    return Path(f"{path}.hdr")


def is_meta(head: bytes) -> bool:
    """Say whether these bytes begin a File Meta Sink header."""
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"strt" in head


def read_meta(path: Path, hints: Hints) -> list[Stream]:
    """Open a File Meta Sink's file, whose headers are inline or in a .hdr file beside it."""
    detached = detached_header(path).is_file()
    try:
        with (detached_header(path) if detached else path).open("rb") as file:
            segments = list(_segments(file, path.stat().st_size, detached))
        first = segments[0][0]
        component = np.dtype(_COMPONENTS[first["type"]])
        channels = first["size"] // (2 * component.itemsize)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, struct.error, RecursionError):
        raise InputError(f"{path} has a File Meta Sink header that is damaged") from None
    if not first.get("cplx") or not channels:
        raise InputError(f"{path}: the samples are real-valued; angles need complex IQ samples")
    if channels == 1:
        channels = hints.take("antennas") or 1
    whole_number("antennas", channels, 1, MAX_ANTENNAS)
    parts: list[LazySamples] = [
        SampleFile.of(path, at, size, component, channels, False) for _, at, size in segments
    ]
    starts = accumulate((part.shape[0] for part in parts), initial=0)
    headers = {at: each for at, (each, _, size) in zip(starts, segments) if size}
    carriers = {at: each["rx_freq"] for at, each in headers.items() if "rx_freq" in each}
    if len(set(carriers.values())) > 1:
        warnings.warn(f"{path} was retuned: only its first carrier is known", stacklevel=2)
    carriers = {0: next(iter(carriers.values()))} | carriers if carriers else {}
    rate_hz = first.get("rx_rate") or None
    return [Stream(str(path), Joined(parts), rate_hz, carriers, _clock(headers, rate_hz))]


def _clock(headers: dict[int, dict], rate_hz: float | None) -> dict[int, int]:
    """Return the radio's sample count at each segment's start, from the `rx_time` tags.

    A tag is whole seconds and a fraction, whose sum in a float would lose samples.
    """
    clock: dict[int, int] = {}
    with suppress(KeyError, TypeError, ValueError, OverflowError):  # angles need no times
        first_s = sum(map(Fraction, headers[0]["rx_time"]))
        rate = Fraction(rate_hz or 0)
        for at, header in headers.items() if rate else ():
            since_s = sum(map(Fraction, header["rx_time"])) - first_s
            clock[at] = round(first_s * rate) + round(since_s * rate)
    return clock


def _segments(file: BinaryIO, size: int, detached: bool) -> Iterator[tuple[dict, int, int]]:
    """Yield each segment's header, and where its samples are and how many bytes."""
    header_at = data_at = 0
    end = file.seek(0, 2)
    while header_at < end:
        file.seek(header_at)
        header = dict(_entries(file))
        length = whole_number("a header's length", header["strt"], file.tell() - header_at)
        header |= {
            key: value for key, value in _extras(file, header_at + length) if key == "rx_freq"
        }
        data_at = data_at if detached else header_at + length
        file.seek(header_at + length)
        # A flowgraph that is killed leaves its last header saying that nothing follows.
        last = not header["bytes"] and not is_meta(file.read(_HEADER_BYTES))
        count = max(min(size if last else header["bytes"], size - data_at), 0)
        yield header, data_at, count
        data_at += count
        header_at = header_at + length if detached else max(data_at, header_at + length)


def _extras(file: BinaryIO, end: int) -> list[tuple[str, Any]]:
    """Return the stream tags behind a header, up to the first of a type that is not read here."""
    found = []
    try:
        for entry in _entries(file) if file.tell() < end else ():
            found.append(entry)
    except (ValueError, struct.error):
        pass
    return found


def _entries(file: BinaryIO) -> Iterator[tuple[str, Any]]:
    """Yield the keys and values of a serialised PMT dictionary."""
    while (tag := _unpack(file, "B")) != _NIL:
        if tag not in (_DICT, _PAIR) or _unpack(file, "B") != _PAIR:
            raise ValueError(tag)
        yield _value(file), _value(file)


def _value(file: BinaryIO) -> Any:
    """Read one serialised PMT: a number, a symbol, a tuple or a boolean."""
    tag = _unpack(file, "B")
    if tag in _NUMBERS:
        return _unpack(file, _NUMBERS[tag])
    if tag == _SYMBOL:
        return file.read(_unpack(file, ">H")).decode()
    if tag == _TUPLE:
        return tuple(_value(file) for _ in range(_unpack(file, ">I")))
    if tag not in (_TRUE, _FALSE):
        raise ValueError(tag)
    return tag == _TRUE


def _unpack(file: BinaryIO, layout: str) -> Any:
    return struct.unpack(layout, file.read(struct.calcsize(layout)))[0]
