"""A record's `radio`, as lines for a terminal."""

from typing import Any

# Of more chains than this, only the extremes are shown.
_MOST_LISTED = 8
# A designed pilot can raise a chain's leak by about this much.
_TIGHT_HEADROOM_DB = 3.0


def bench_lines(radio: dict[str, Any]) -> list[str]:
    """Return the lines on a radio's levels, headroom, transmit leak, drift and reach."""
    levels, headrooms = radio["level_dbfs"], radio["headroom_db"]
    advice = "  Lower the gain." if min(headrooms) < _TIGHT_HEADROOM_DB else ""
    lines = [f"Level, dBFS  {_by_chain(levels)}", f"Headroom, dB {_by_chain(headrooms)}{advice}"]
    leak_db, drift_deg, range_m = map(radio.get, ("leak_db", "drift_deg", "person_range_m"))
    if leak_db is None:
        lines.append(
            "Leak: not known; that takes a whole frame, and a calibration that has a leak."
        )
    else:
        cancelled = f"of which {radio['cancelled_db']:.0f} dB are cancelled"
        lines.append(f"Leak: {leak_db:.0f} dB over the noise, {cancelled}.")
    if drift_deg is not None:
        lines.append(f"Drift since the calibration: {drift_deg:.1f} degrees.")
    if range_m is not None:
        lines.append(f"A person could be seen out to {range_m:.0f} m.")
    return lines


def _by_chain(values: list[float]) -> str:
    """Format a value for each receive chain, or the two extremes if there are many."""
    if len(values) <= _MOST_LISTED:
        return "".join(f"{value:7.1f}" for value in values)
    low, high = (f"{each:.1f} (chain {values.index(each)})" for each in (min(values), max(values)))
    return f"  {low} to {high}"
