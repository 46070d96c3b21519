"""Checking a `FrameLayout`: that each setting is in range, and that all of them fit in a frame."""

from typing import TYPE_CHECKING, Any

from jpotdce.checks import InputError, flag, positive_number, real_number, whole_number
from jpotdce.model.band import MAX_SUBCARRIERS
from jpotdce.model.scene import MAX_USERS
from jpotdce.model.waveform import TIMING_MARGIN

if TYPE_CHECKING:
    from jpotdce.model.frame import FrameLayout

# The least and the most of each setting. They are far beyond any radio's, and catch wrong units.
_MAX_PILOTS = 1024
_MAX_DATA_SYMBOLS = 2**16
_LONGEST_S = 1e3
_RATES_HZ = {"sample_rate_hz": (1.0, 1e10), "frame_rate_hz": (1e-3, 1e10)}
_ZERO_IF_NONE = {"carrier_hz": (0, 1e12), "pilot_interval_s": (0, _LONGEST_S)}
_COUNTS = {
    "search_pilots": (1, _MAX_PILOTS),
    "designed_pilots": (1, _MAX_PILOTS),
    "uplink_pilots": (1, _MAX_PILOTS),
    "users": (1, MAX_USERS),
    "symbol_samples": (8, 1024),
    "guard_samples": (4 * TIMING_MARGIN, 65536),
    "subcarriers": (0, MAX_SUBCARRIERS),
    "data_symbols": (0, _MAX_DATA_SYMBOLS),
    "downlink_symbols": (0, _MAX_DATA_SYMBOLS),
}
# A message advises this share of a limit, so that the value still fits when it has been rounded.
_ADVISED_SHARE = 0.99


def checked_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Check each of a layout's settings on its own, and return them as Python's plain types."""
    checked: dict[str, Any] = {}
    for name, bounds in _RATES_HZ.items():
        checked[name] = real_number(name, given[name], *bounds)
    for name, bounds in _ZERO_IF_NONE.items():
        checked[name] = real_number(name, 0 if given[name] is None else given[name], *bounds)
    if given["stage_gap_s"] is not None:
        checked["stage_gap_s"] = positive_number("stage_gap_s", given["stage_gap_s"], _LONGEST_S)
    for name in ("ofdm", "burst_per_pilot"):
        checked[name] = flag(name, given[name])
    for name, (least, most) in _COUNTS.items():
        checked[name] = whole_number(name, given[name], least, most)
    return checked


def check_band(layout: "FrameLayout") -> None:
    """Refuse a lone subcarrier, and a carrier that would put part of the band below zero hertz."""
    if layout.subcarriers == 1:
        raise InputError("subcarriers must be at least 2, or 0 for a narrowband frame")
    if layout.subcarriers and 0 < layout.carrier_hz < layout.sample_rate_hz / 2:
        raise InputError(
            f"a carrier of {layout.carrier_hz:g} Hz is too low for {layout.sample_rate_hz:g} "
            "samples a second: give carrier_hz in hertz"
        )


def check_room(layout: "FrameLayout", gap: int | None, least_gap: int, needed: float) -> None:
    """Refuse a layout whose parts overlap or overrun the frame, and say what to change.

    Args:
        gap, least_gap: `stage_gap_s` in samples, if it was given, and the least that would do.
        needed: the shortest frame, in samples, that holds all the parts.
    """
    rate = layout.sample_rate_hz
    if layout.pilot_interval < layout.waveform.length:
        raise InputError(
            f"pilot_interval_s must be at least a pilot's length, "
            f"{layout.waveform.length / rate:.3g} s, or 0 for pilots back to back"
        )
    carries = bool(layout.data_symbols or layout.downlink_symbols)
    if gap is not None and gap < least_gap:
        holds = " to hold the data slot" if carries else ""
        raise InputError(f"stage_gap_s must be at least {least_gap / rate:.3g} s{holds}")
    if layout.frame_samples < needed:
        raise InputError(
            f"these pilots{' and data' * carries} do not fit in a frame of "
            f"{1e3 / layout.frame_rate_hz:.3g} ms, or {layout.frame_samples} samples: "
            f"{_way_to_room(layout, gap or 0, least_gap, needed)}, or "
            f"lower the frame rate to {rate / needed * _ADVISED_SHARE:.3g} Hz"
        )


def _way_to_room(layout: "FrameLayout", gap: int, least_gap: int, needed: float) -> str:
    """Return advice on the setting that takes most of an overfull frame.

    A higher sample rate shortens only what is not given in seconds.
    """
    intervals = (layout.search_pilots + layout.designed_pilots - 2) * bool(layout.pilot_interval_s)
    spread = intervals * layout.pilot_interval
    left = gap - (needed - layout.frame_samples)
    if left >= least_gap:
        advised_s = left / layout.sample_rate_hz * _ADVISED_SHARE
        return f"shorten stage_gap_s from {layout.stage_gap_s:g} to {advised_s:.3g} s"
    if gap + spread < min(needed / 2, layout.frame_samples):
        return "raise the sample rate"
    names = ["stage_gap_s"] * bool(gap) + ["pilot_interval_s"] * bool(spread)
    return f"shorten {' and '.join(names)}" + " and raise the sample rate" * (not spread)
