"""Numbers as they are printed."""

from typing import Any

_DIGITS = 10


def repeatable(value: Any) -> Any:
    """Round every float in a record: vectorised sums differ in their last bits between runs."""
    if isinstance(value, dict):
        return {key: repeatable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [repeatable(each) for each in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
