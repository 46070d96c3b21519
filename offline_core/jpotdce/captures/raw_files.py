"""Bare samples, as a File Sink or a radio's own recorder writes them."""

import warnings
from pathlib import Path

from jpotdce.captures.datatypes import component_type, plainly_other, sigmf_name
from jpotdce.captures.sample_file import SampleFile
from jpotdce.captures.stream import Hints, Stream
from jpotdce.checks import InputError, whole_number
from jpotdce.model.array import MAX_ANTENNAS

# This much of a file's middle is checked against its sample type.
_PROBED_BYTES = 2**15


def read_raw(path: Path, hints: Hints) -> list[Stream]:
    """Open a file of interleaved I and Q, and check that it looks like the assumed type."""
    asked, antennas, size = hints.take("datatype"), hints.take("antennas"), path.stat().st_size
    datatype = (sigmf_name(str(asked)) or asked) if asked else sigmf_name(path.suffix[1:])
    channels = 1 if antennas is None else whole_number("antennas", antennas, 1, MAX_ANTENNAS)
    component = component_type(datatype or "cf32_le")
    with path.open("rb") as file:
        file.seek(max(size - _PROBED_BYTES, 0) // 32 * 16)  # the start may hold a radio's settling
        other = plainly_other(file.read(_PROBED_BYTES), component)
    if other:
        doubt = f"{path} does not look like {datatype or 'cf32_le'}: try --datatype {other}"
        # Clipped integers can pass for other integers, so there the user has the last word.
        if not asked or "f" in (component.kind, component_type(other).kind):
            raise InputError(doubt)
        warnings.warn(doubt, stacklevel=2)
    samples = SampleFile.of(path, 0, size, component, channels, False)
    if not samples.shape[0]:
        raise InputError(f"{path} is empty")
    if left_over := size % (2 * component.itemsize * channels):
        warnings.warn(
            f"{path} ends {left_over} bytes into a sample of {channels} channel(s): it is "
            "truncated, or --antennas or --datatype is wrong",
            stacklevel=2,
        )
    return [Stream(str(path), samples)]
