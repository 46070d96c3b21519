"""Numbers as people type them: 916M, 2.4GHz, 1e3, 15cm, and ranges such as -1000: or 90k:110k."""

import math
import re
from decimal import Decimal

_NUMBER = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)")
# What may follow the digits, and its power of ten. A bare "m" is left out: SI makes it a
# thousandth, but those who type 916m mean millions.
_MULTIPLES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "g": 9}
_RATES = {
    prefix + unit: power
    for prefix, power in (("", 0), ("k", 3), ("m", 6), ("g", 9))
    for unit in ("hz", "sps", "s/s")
}
_TIMES = {"s": 0, "ms": -3, "us": -6, "µs": -6, "μs": -6, "ns": -9}
# By the last word of an option's name. These may be typed in either case.
_UNITS = {
    "hz": _RATES,
    "m": {"m": 0, "cm": -2, "mm": -3, "km": 3},
    "s": _TIMES,
    "seconds": _TIMES,
    "db": {"db": 0},
    "deg": {"deg": 0, "°": 0},
}
# Far more than any array has, so a larger index is a typing error.
_MOST_CHANNELS = 2**16


def _exactly(text: str, unit: str) -> Decimal:
    """Read a number with any prefix or unit, as a Decimal, so that 2.4G has no rounding error."""
    parts = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not parts:
        raise ValueError(text)
    power = _UNITS.get(unit, {}).get(parts[2].lower(), _MULTIPLES.get(parts[2]))
    if power is None:
        raise ValueError(text)
    sign, digits, exponent = Decimal(parts[1].replace("_", "")).as_tuple()
    return Decimal((sign, digits, int(exponent) + power))


def real(text: str, unit: str = "") -> float:
    """Read a float. `unit` is the last word of its option's name, such as "hz"."""
    try:
        return float(text)
    except ValueError:
        return float(_exactly(text, unit))


def whole(text: str) -> int:
    """Read an integer, such as 4096 or 2k."""
    value = _exactly(text, "")
    if value != int(value):
        raise ValueError(text)
    return int(value)


def span(text: str) -> slice:
    """Read "250:750", ":1k" or "-1000:" as Python would."""
    start, stop = (whole(bound) if bound.strip() else None for bound in text.split(":"))
    return slice(start, stop)


def band(text: str) -> tuple[float, float]:
    """Read two frequencies. One that is left out stands for the edge of what was sampled."""
    low, high = text.split(":")
    return real(low, "hz") if low else -math.inf, real(high, "hz") if high else math.inf


def channel_list(text: str) -> list[int | slice]:
    """Read "3,2,1,0", "0:10" or "::-1". What a slice holds depends on the files."""
    channels: list[int | slice] = []
    for item in text.split(","):
        bounds = [whole(bound) if bound.strip() else None for bound in item.split(":")]
        if bounds == [None] or len(bounds) > 3 or bounds[2:] == [0]:
            raise ValueError(item)
        if any(abs(bound or 0) > _MOST_CHANNELS for bound in bounds):
            raise ValueError(item)
        if bounds[1:2] == [-1] and (bounds[-1] or 0) < 0 and len(bounds) == 3:
            bounds[1] = None  # 3:-1:-1 counts down to 0, as a range does
        channels.append(whole(item) if len(bounds) == 1 else slice(*bounds))
    return channels
