"""A window's result, as it is printed and published."""

from dataclasses import asdict
from typing import Any

from jpotdce.passive.cleaning import Notes
from jpotdce.passive.covariance import Unusable, Window
from jpotdce.passive.finder import Finder, Source

HEADING = "angle (deg)  std (deg)  probability  power (dB)"


def sources_or_why_not(finder: Finder, window: Window) -> tuple[list[Source], Notes]:
    """For one window of many: if its samples are of no use, the rest must still go on."""
    try:
        finding = finder.find(window)
    except Unusable as error:
        return [], {"unusable": str(error)}
    return finding.sources, finding.notes


def record_of(
    sources: list[Source], notes: Notes, start: int, count: int, sample_rate_hz: float | None
) -> dict[str, Any]:
    """`time_s` is that of the window's middle."""
    record = {"sources": list(map(asdict, sources)), "start": start, "stop": start + count}
    time = {"time_s": (start + count / 2) / sample_rate_hz} if sample_rate_hz else {}
    return record | time | {"warnings": [{"kind": k, "text": text} for k, text in notes.items()]}


def source_lines(record: dict[str, Any]) -> list[str]:
    row = "{angle_deg:11.2f}  {std_deg:9.2f}  {probability:11.2f}  {power_db:10.1f}"
    return [row.format(**source) for source in record["sources"]] or ["No source found."]
