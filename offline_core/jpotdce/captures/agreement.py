"""Whether several files can be one array's: one carrier, one rate and one clock."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from jpotdce.captures.stream import Stream
from jpotdce.checks import InputError
from jpotdce.model.estimate import Caveat

# Radios that are tuned alike state values that differ by less than this share.
_ROUNDING_SHARE = 1e-6
# Dates come from the hosts' clocks, and are read to the second.
_DATE_SLACK_S = 2.0


def require_one_rate(streams: Sequence[Stream]) -> None:
    """Refuse files that state different sample rates."""
    if listed := _unlike({stream.name: stream.sample_rate_hz for stream in streams}):
        raise InputError(f"the files have different sample rates: {listed}")


def require_one_array(streams: Sequence[Stream]) -> list[Caveat]:
    """Refuse files on different carriers, and return warnings of any that are out of step."""
    if listed := _unlike({stream.name: stream.carrier_at(0) for stream in streams}):
        raise InputError(
            f"the files have different carriers, so they are not one array's: {listed}"
        )
    return [*_retunings(streams), *_starts(streams), *_gaps(streams)]


def _unlike(stated_hz: dict[str, float | None]) -> str:
    """Return a text that lists the files' frequencies if they differ, or else ""."""
    names = {hz: name for name, hz in stated_hz.items() if hz}
    if not names or max(names) - min(names) <= _ROUNDING_SHARE * abs(max(names)):
        return ""
    return ", ".join(f"{name} has {hz:.9g} Hz" for hz, name in names.items())


def _retunings(streams: Sequence[Stream]) -> Iterator[Caveat]:
    """Yield a warning at the first retuning that leaves the files on different carriers."""
    for start in sorted({start for stream in streams for start in stream.carriers_hz}):
        if listed := _unlike({stream.name: stream.carrier_at(start) for stream in streams}):
            yield Caveat("carriers", f"at sample {start} the files' carriers differ: {listed}")
            return


def _starts(streams: Sequence[Stream]) -> Iterator[Caveat]:
    """Yield a warning if the files' time stamps say that they began at different times."""
    counts = {stream.clock[0]: stream.name for stream in streams if 0 in stream.clock}
    dates = {stream.date_s: stream.name for stream in streams if stream.date_s is not None}
    if len(counts) > 1:
        late, early = max(counts), min(counts)
        apart = f"{counts[late]} starts {late - early} samples after {counts[early]}"
    elif dates and max(dates) - min(dates) > _DATE_SLACK_S:
        apart = (
            f"{dates[max(dates)]} starts {max(dates) - min(dates):g} s after {dates[min(dates)]}"
        )
    else:
        return
    yield Caveat("start", f"by their time stamps, {apart}, so they may not be simultaneous")


def _gaps(streams: Sequence[Stream]) -> Iterator[Caveat]:
    """Yield a warning at the first gap that not all the files share. A shared one does no harm."""
    lost = [_lost(stream) for stream in streams]
    for at in sorted(set().union(*lost)):
        sizes = {each.get(at, 0): stream.name for each, stream in zip(lost, streams)}
        if len(sizes) > 1:
            size = max(sizes, key=abs)
            yield Caveat(
                "gap",
                f"{sizes[size]} has a gap of {size} samples at sample {at} that the others do not "
                f"share, so the files are out of step from there on: use --samples :{at}",
            )
            return


def _lost(stream: Stream) -> dict[int, int]:
    """Return how many samples are missing before each that follows a gap."""
    ahead = [(at, count - at) for at, count in sorted(stream.clock.items())]
    return {at: now - before for (_, before), (at, now) in pairwise(ahead) if now != before}
