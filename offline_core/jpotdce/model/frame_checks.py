"""Checking that a `FrameLayout`'s settings agree with each other, and fit in a frame."""

from typing import TYPE_CHECKING

from jpotdce.checks import InputError

if TYPE_CHECKING:
    from jpotdce.model.frame import FrameLayout


# A message advises this share of a limit, so that the value still fits when it has been rounded.
_ADVISED_SHARE = 0.99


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
