"""The sizes and the leak that a frame may have on an array, checked as a run starts."""

import math

from jpotdce.checks import InputError
from jpotdce.model.band import check_wideband_size
from jpotdce.model.frame import FrameLayout
from jpotdce.powers import to_db

# Complex values in a frame's request to the worker, which must fit in one message of 16 MB.
MAX_FRAME_VALUES = 10**6
# Samples times antennas in one burst or window, which is held whole: 128 MB.
MAX_SLOT_VALUES = 2**24
# Drift and phase noise keep a leak from cancelling further than this, which is 0.2 degrees.
_MOST_CANCELLED_DB = 50.0


def check_size(layout: FrameLayout, antennas: int) -> None:
    """Refuse a frame that is too large for one message to the worker, or for memory."""
    pilots = layout.search_pilots + layout.designed_pilots
    if layout.subcarriers:
        check_wideband_size(pilots, layout.subcarriers, antennas)
    # Each downlink pilot travels twice beside its echo: as it was sent, and as it was radiated.
    values = antennas * ((pilots + layout.uplink_pilots) * max(layout.subcarriers, 1) + 2 * pilots)
    if values > MAX_FRAME_VALUES:
        band = f" on {layout.subcarriers} subcarriers" if layout.subcarriers else ""
        raise InputError(
            f"{pilots} downlink and {layout.uplink_pilots} uplink pilots{band} and {antennas} "
            f"antennas make {values:,} values a frame, and the limit is {MAX_FRAME_VALUES:,}"
        )
    windows = [sum(length for _, length in spans) for spans in layout.windows.values()]
    bursts = [] if layout.splits_bursts else [layout.search_samples, layout.designed_samples]
    longest = max(windows + bursts)
    if longest * antennas > MAX_SLOT_VALUES:
        hint = ": set burst_per_pilot" if longest > max(windows) else ""
        raise InputError(
            f"a slot of {longest:,} samples on {antennas} antennas is over the limit of "
            f"{MAX_SLOT_VALUES:,} values{hint}"
        )


def require_room(layout: FrameLayout, delay_samples: int) -> None:
    """Refuse a loop delay that would push echoes past the guard, or Stage 1 past its deadline."""
    room = min(layout.guard_samples, layout.due - layout.first_stage_samples)
    if delay_samples > room:
        raise InputError(
            f"a delay of {delay_samples} samples is more than the {room} that this "
            "frame has room for: lengthen the guard or the frame"
        )


def narrowband_warning(leak_over_noise: float, isolation_db: float | None = None) -> str:
    """Return a warning if the leak is too strong for a narrowband frame, or else "".

    `leak_over_noise` is a ratio of powers, in one correlated pilot.
    """
    short_db = math.ceil(to_db(leak_over_noise or 1) - _MOST_CANCELLED_DB)
    if short_db <= 0:
        return ""
    in_all = "" if isolation_db is None else f", {isolation_db + short_db:.0f} dB in all"
    return (
        "a narrowband frame cannot work with this leak: targets share its range, and what drift "
        f"and phase noise leave of it will pass for targets. It needs {short_db} dB more isolation "
        f"between transmitters and receivers{in_all}, or that much less power. Or give the frame "
        "subcarriers and spread pilots"
    )
