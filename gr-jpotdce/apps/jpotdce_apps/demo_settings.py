"""From the options of `jpotdce demo`, and the defaults of its scene, to the loop's settings."""

from argparse import Namespace
from dataclasses import replace

from jpotdce import FrameLayout, InputError
from jpotdce.checks import real_number, whole_number
from jpotdce.emulator.scene_file import (
    CARRIER_RANGE_HZ,
    DEFAULT_CARRIER_HZ,
    demo_defaults,
    read_scene_file,
)
from jpotdce.files import blaming
from jpotdce.results.data_score import with_data_slot
from jpotdce.scheme import checked_designer
from jpotdce.tracking.limits import checked_limits
from jpotdce_apps.arguments import refuse_false_alarm_rate, refuse_tracker_limits, refuse_unused
from jpotdce_apps.loop import LoopSettings
from jpotdce_apps.output import note


def loop_settings(arguments: Namespace, endpoints: list[str], frames: int) -> LoopSettings:
    """Check the demo's options, and return the loop's settings.

    Options that were not typed take the values of the scene's [demo] table, in `arguments` itself.
    """
    a, document = arguments, read_scene_file(arguments.scene)
    with blaming(a.scene or ""):
        for name, value in demo_defaults(document).items():
            if f"--{name.replace('_', '-')}" not in a.typed:
                setattr(a, name, value)
    if not a.worker:
        checked_designer(a.designer)
    if a.subcarriers:
        refuse_unused(a, "--ofdm", "with subcarriers, which are always OFDM")
    if a.whole_stream and a.slots_only:
        raise InputError("--whole-stream has nothing more to record when only slots are streamed")
    recorder = {"path": a.record, "whole_stream": a.whole_stream, "overwrite": a.overwrite}
    link = {"server_key": a.server_key, "client_key": a.client_key, "designer": a.designer or ""}
    link |= checked_limits(a.largest_object_m, a.top_speed_m_per_s)
    refuse_tracker_limits(a, a.tracking, a.subcarriers > 0)
    if a.false_alarm_rate is not None:
        link["false_alarm_rate"] = a.false_alarm_rate
        refuse_false_alarm_rate(a, a.scheme)
    return LoopSettings(
        a.antennas,
        a.spacing_wavelengths,
        _with_data(_layout(a), a.data_symbols) if a.data else _layout(a),
        a.scheme,
        a.seed,
        a.lockstep,
        a.scene or "",
        a.snr_db,
        a.calibration or "",
        a.amplitude_limit,
        link={"endpoints": ",".join(endpoints), "start_worker": False, "tracking": a.tracking}
        | link,
        recorder=recorder | {"max_frames": frames} if a.record else None,
        slots_only=a.slots_only,
        views=bool(a.screenshot or a.record),
    )


def _layout(a: Namespace) -> FrameLayout:
    if a.carrier_hz is None:
        carrier_hz = DEFAULT_CARRIER_HZ if a.subcarriers else 0.0
    else:
        carrier_hz = real_number("--carrier-hz", a.carrier_hz, *CARRIER_RANGE_HZ)
    return FrameLayout(
        a.sample_rate_hz,
        a.frame_rate_hz,
        a.search_pilots,
        a.designed_pilots,
        a.users if a.uplink_pilots is None else a.uplink_pilots,
        a.users,
        carrier_hz=carrier_hz,
        subcarriers=a.subcarriers,
        pilot_interval_s=a.pilot_interval_s,
        stage_gap_s=a.stage_gap_s,
        ofdm=a.ofdm,
        burst_per_pilot=a.slots_only,
    )


def _with_data(layout: FrameLayout, symbols: int | None) -> FrameLayout:
    """Return the layout with data slots: as long in both directions as there is room for."""
    if symbols is None:
        uplink = with_data_slot(layout)
    else:
        uplink = replace(layout, data_symbols=whole_number("--data-symbols", symbols, 1))
    count = uplink.data_symbols
    while count:
        try:
            return replace(layout, data_symbols=symbols or count, downlink_symbols=count)
        except InputError:
            count //= 2
    note("The frame has no room for a downlink, so data go only from the users.")
    return uplink
