"""A window's result, as it is printed and published."""

from dataclasses import asdict
from typing import Any

from jpotdce.passive.cleaning import Notes, Unusable
from jpotdce.passive.covariance import Window
from jpotdce.passive.finder import Finder, Source

HEADING = "angle (deg)  std (deg)  probability  power (dB)"


def record_of(
    sources: list[Source], notes: Notes, start: int, count: int, sample_rate_hz: float | None
) -> dict[str, Any]:
    """`time_s` is that of the window's middle."""
    record = {"sources": list(map(asdict, sources)), "start": start, "stop": start + count}
    time = {"time_s": (start + count / 2) / sample_rate_hz} if sample_rate_hz else {}
    return record | time | {"warnings": notes}


def window_record(
    finder: Finder, window: Window, start: int, sample_rate_hz: float | None
) -> dict[str, Any]:
    """For one window of many. If its samples are of no use, it says so and the rest go on."""
    try:
        finding = finder.find(window)
    except Unusable as error:
        return record_of([], {"unusable": str(error)}, start, len(window), sample_rate_hz)
    return record_of(finding.sources, finding.notes, start, len(window), sample_rate_hz)


def source_lines(record: dict[str, Any]) -> list[str]:
    row = "{angle_deg:11.2f}  {std_deg:9.2f}  {probability:11.2f}  {power_db:10.1f}"
    return [row.format(**source) for source in record["sources"]] or ["No source found."]
