"""The error raised for bad input, and the checks that raise it."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

# Up to this many values, a call costs more than looking at them does.
_SHORT = 1024


class InputError(ValueError):
    """An argument, file or message cannot be used. The text names the cause."""


def whole_number(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    if type(value) is int and low <= value and (high is None or value <= high):
        return value  # several times a frame, and the abstract class below is slow to ask
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r:.60}")
    _require_range(name, value, low, math.inf if high is None else high)
    return int(value)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if type(value) not in (int, float) and (  # as above, to spare the abstract class
        isinstance(value, bool) or not isinstance(value, numbers.Real)
    ):
        raise InputError(f"{name} must be a number, not {value!r:.60}")
    if not abs(cast(float, value)) < 1e308:  # also true of NaN and of huge integers
        raise InputError(f"{name} must be finite, not {value!r:.60}")
    _require_range(name, value, low, high)
    return float(value)


def checked_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)


def positive_number(name: str, value: Any, high: float = math.inf) -> float:
    if real_number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return real_number(name, value, high=high)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r:.60}")
    return bool(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        nearest = difflib.get_close_matches(str(value)[:60].lower(), choices, 1, 0.5)
        hint = f" did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"unknown {name} {value!r:.60};{hint} (known: {', '.join(choices)})")
    return value


def all_finite(array: np.ndarray) -> bool:
    if array.size > _SHORT and array.dtype.kind in "fc" and np.isfinite(np.vdot(array, array)):
        return True  # one pass of BLAS, which only an overflow leaves undecided
    return 0 not in np.isfinite(array).tobytes()  # on short arrays, `all` is slower


def finite_array(name: str, values: Any, dtype: type = complex) -> np.ndarray:
    """Return a C-ordered copy, so that the caller may reuse its buffer."""
    try:
        array: np.ndarray = np.array(values, dtype, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers") from None
    if not all_finite(array):
        raise InputError(f"{name} holds NaN or infinite values")
    return array


def known_keys(where: str, table: Any, keys: Iterable[str]) -> dict[str, Any]:
    """Return `table` if it is a mapping that has no key but these."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values, not {table!r:.60}")
    for key in table:
        one_of(f"{where} key", key, keys)
    return table


def _require_range(name: str, value: Any, low: float, high: float) -> None:
    if value < low and high == math.inf:
        raise InputError(f"{name} must be at least {low:g}, not {value}")
    if value > high and low == -math.inf:
        raise InputError(f"{name} must be at most {high:g}, not {value}")
    if not low <= value <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value}")
