"""The error raised for bad input, and the checks that raise it.

A check takes the name to blame and a value, and returns the value as a plain type. Bounds are
inclusive. A table of a file is a dataclass whose fields each state their check once:

    angle_deg: float = checked_field(0.0, real_number, -90, 90)
"""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import field, fields
from typing import Any, TypeVar, cast

import numpy as np

from jpotdce.powers import inner_product

# Up to this many values, a call costs more than looking at them does.
_SHORT_ARRAY_VALUES = 1024

Table = TypeVar("Table")


class InputError(ValueError):
    """An argument, file or message cannot be used. The text names the cause."""


def whole_number(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return an integer within the bounds. A bool is refused, and so is a float."""
    if type(value) is int and low <= value and (high is None or value <= high):
        return value  # several times a frame, and the abstract class below is slow to ask
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r:.60}")
    _require_range(name, value, low, math.inf if high is None else high)
    return int(value)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number within the bounds. A bool is refused."""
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
    """Return `value` if it is among the `choices`, or else suggest the nearest."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        nearest = difflib.get_close_matches(str(value)[:60].lower(), choices, 1, 0.5)
        hint = f" did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"unknown {name} {value!r:.60};{hint} (known: {', '.join(choices)})")
    return value


def all_finite(array: np.ndarray) -> bool:
    """Say whether an array is free of NaN and infinity."""
    long = array.size > _SHORT_ARRAY_VALUES
    if long and array.dtype.kind in "fc" and np.isfinite(inner_product(array, array)):
        return True  # one pass of BLAS, which only an overflow leaves undecided
    return 0 not in np.isfinite(array).tobytes()  # on short arrays, `all` is slower


def finite_array(name: str, values: Any, dtype: type = complex) -> np.ndarray:
    """Return finite numbers as a C-ordered copy, so that the caller may reuse its buffer."""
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


def checked_field(default: Any, check: Callable[..., Any], *bounds: float) -> Any:
    """Declare a dataclass field that `check_fields` tests by `check(name, value, *bounds)`.

    If its default is None, it may be left as None.
    """
    return field(default=default, metadata={"check": (check, bounds)})


def check_fields(table: Any, where: str = "") -> None:
    """Test each `checked_field` of a dataclass, frozen or not, and store it as a plain type.

    A message has `where` before the field's name.
    """
    for each in fields(table):
        value = getattr(table, each.name)
        if "check" in each.metadata and not (value is None and each.default is None):
            check, bounds = each.metadata["check"]
            plain = check(f"{where} {each.name}".lstrip(), value, *bounds)
            object.__setattr__(table, each.name, plain)


def keys_of(kind: Any) -> list[str]:
    """Return the keys of a table, which are its dataclass's fields."""
    return [each.name for each in fields(kind)]


def read_table(kind: type[Table], where: str, table: Any) -> Table:
    """Make a dataclass from a file's table, and refuse any key that is not one of its fields."""
    return kind(**known_keys(where, table, keys_of(kind)))


def _require_range(name: str, value: Any, low: float, high: float) -> None:
    if value < low and high == math.inf:
        raise InputError(f"{name} must be at least {low:g}, not {value}")
    if value > high and low == -math.inf:
        raise InputError(f"{name} must be at most {high:g}, not {value}")
    if not low <= value <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value}")
