"""A window's result, as it is printed and published."""

from dataclasses import asdict
from typing import Any

from jpotdce.model.estimate import Caveat
from jpotdce.passive.covariance import Unusable, Window
from jpotdce.passive.finder import Finder, Finding, Source


def sources_or_why_not(
    finder: Finder, window: Window
) -> tuple[list[Source], list[Caveat], Finding | None]:
    """Return a window's sources, warnings and finding, or only a warning if it is unusable.

    One bad window must not stop the rest.
    """
    try:
        finding = finder.find(window)
    except Unusable as error:
        return [], [Caveat("unusable", str(error))], None
    return finding.sources, finding.warnings, finding


def record_of(
    sources: list[Source], warnings: list[Caveat], start: int, count: int, rate_hz: float | None
) -> dict[str, Any]:
    """Return the JSON record of a window of `count` samples. `time_s` is that of its middle."""
    record = {"sources": list(map(asdict, sources)), "start": start, "stop": start + count}
    time = {"time_s": (start + count / 2) / rate_hz} if rate_hz else {}
    return record | time | {"warnings": [each._asdict() for each in warnings]}
