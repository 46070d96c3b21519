"""Other people's array recordings, behind one interface."""

import os
import re
import warnings
from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from jpotdce.captures.agreement import require_one_array, require_one_rate
from jpotdce.captures.array_files import ARRAY_ENDINGS, read_arrays
from jpotdce.captures.capture import Capture
from jpotdce.captures.csv_files import CSV_ENDINGS, read_csv
from jpotdce.captures.meta_files import detached_header, is_meta, read_meta
from jpotdce.captures.order import in_order, natural
from jpotdce.captures.raw_files import read_raw
from jpotdce.captures.settings import CaptureSetting, settings_of, stream_of
from jpotdce.captures.sigmf_files import SigmfFile, is_sigmf, open_sigmf, stem_of
from jpotdce.captures.stream import Hints, Stream
from jpotdce.captures.wav_files import is_wav, read_wav
from jpotdce.checks import InputError, positive_number, whole_number
from jpotdce.files import PathLike, existing_file
from jpotdce.model.array import MAX_ANTENNAS
from jpotdce.model.estimate import CaveatWarning

__all__ = ["Capture", "read_capture"]

# Matches the first 256 bytes of a text table: all printable, with a digit before a delimiter.
_TEXT = re.compile(rb"(?=.*\d[,;\t ].*\n)[\t\r\n -~]{256}", re.DOTALL)


def read_capture(
    paths: PathLike | Sequence[PathLike],
    antennas: int | None = None,
    antenna_axis: int | None = None,
    variable: str | None = None,
    channels: Sequence[int | slice] | None = None,
    checksum: bool = True,
    datatype: str | None = None,
) -> Capture:
    """Open files of IQ samples as one antenna array's `Capture`, for `find_sources`.

    It reads SigMF, raw IQ, File Meta Sink, WAV, CSV, .npy, .npz and .mat. Files that cannot be
    read, or cannot be one array's, raise `InputError`.

    Args:
        paths: one file, or several in the antennas' order. Names that differ only in a number are
            sorted by it.
        antennas: how many channels each raw file interleaves; None is one.
        antenna_axis: the antennas' axis in a saved array. None takes a matrix's shorter axis.
        variable: the array to read from an .npz or .mat; or one for each antenna, as "rx0,rx1".
        channels: the channels to use, in the array's order, counted from 0; None is all.
        checksum: whether to verify SigMF's SHA-512.
        datatype: of raw files, such as "ci16_le". None goes by their ending, or else is cf32_le.
    """
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [Path(path).expanduser() for path in listed]
    whole_number("the number of files", len(files), 1, 2 * MAX_ANTENNAS)
    given = {"antennas": antennas, "antenna_axis": antenna_axis, "variable": variable}
    hints = Hints(given | {"checksum": checksum, "datatype": datatype}, False)
    recordings, collection = _sigmf(files) if all(map(is_sigmf, files)) else ([], {})
    streams = [stream_of(file) for file in recordings] or _from_others(files, hints)
    for file in recordings if recordings and hints.take("checksum") else ():
        file.verify()
    require_one_rate(streams)
    _require_samples(streams)
    counts = [stream.samples.shape[1] for stream in streams]
    picked = _picked(channels, sum(counts))
    owners = set(np.repeat(range(len(counts)), counts)[picked].tolist())
    used = [number in owners for number in range(len(streams))]
    for caveat in (caveats := require_one_array(list(compress(streams, used)))):
        warnings.warn(caveat.text, CaveatWarning, stacklevel=2)
    if recordings:
        settings = settings_of(recordings, counts, collection, used)
    else:
        carriers = (stream.carrier_at(0) for stream in compress(streams, used))
        settings = [CaptureSetting(0, next(filter(None, carriers), None))]
    spacing = recordings[0].header.get("jpotdce:spacing_wavelengths") if recordings else None
    if spacing is not None:
        spacing = positive_number("jpotdce:spacing_wavelengths", spacing)
    return Capture(streams, picked, settings, spacing, hints.heeded, caveats)


def _from_others(files: list[Path], hints: Hints) -> list[Stream]:
    """Open files that are not SigMF, in the antennas' order."""
    if any(map(is_sigmf, files)):
        raise InputError("give either SigMF files or others, not both")
    data = [file.with_suffix("") if file.suffix == ".hdr" else file for file in files]
    data = [each for file, each in zip(files, data) if file == each or each not in files]
    if len({file.resolve() for file in data}) < len(data):
        raise InputError("a file is given twice")
    hints.several = len(data) > 1
    return [stream for file in in_order(data) for stream in _read(existing_file(file), hints)]


def _read(path: Path, hints: Hints) -> list[Stream]:
    """Open one file, by the reader that its ending or its first bytes call for."""
    with path.open("rb") as file:
        head, ending = file.read(256), path.suffix.lower()
    if ending in ARRAY_ENDINGS:
        return read_arrays(path, hints)
    if ending == ".wav" or is_wav(head):
        return read_wav(path, hints)
    if is_meta(head) or detached_header(path).is_file():
        return read_meta(path, hints)
    if (ending in CSV_ENDINGS or _TEXT.fullmatch(head)) and not hints.given["datatype"]:
        return read_csv(path, hints)
    return read_raw(path, hints)


def _sigmf(paths: list[Path]) -> tuple[list[SigmfFile], dict]:
    """Return the recordings in their channels' order, and any collection object."""
    by_stem = {stem_of(path): path for path in paths}
    files: list[SigmfFile] = []
    collection: dict = {}
    for stem in in_order(list(by_stem)):
        group, own = open_sigmf(by_stem[stem])
        files += group if own else sorted(group, key=lambda file: natural(file.name))
        collection = collection or own
    if all(type(file.header.get("spatial:channel_index")) is int for file in files):
        files.sort(key=lambda file: file.header["spatial:channel_index"])
    return files, collection


def _require_samples(streams: list[Stream]) -> None:
    """Refuse an empty file, and warn if the files' lengths differ."""
    lengths = {stream.samples.shape[0]: stream.name for stream in streams}
    least, most = min(lengths), max(lengths)
    if not least:
        raise InputError(f"{lengths[0]} is empty")
    if least < most:
        warnings.warn(
            f"the files have unequal lengths: {lengths[most]} has {most} samples and "
            f"{lengths[least]} has {least}, so only the first {least} of each are used",
            stacklevel=3,
        )


def _picked(channels: Sequence[int | slice] | None, total: int) -> list[int]:
    """Return the checked list of channel numbers that indices and slices pick from `total`."""
    picked: list[int] = []
    for item in [slice(None)] if channels is None else channels:
        if isinstance(item, slice):
            whole_number("a channel", max(item.start or 0, (item.stop or 1) - 1), 0, total - 1)
            picked += range(total)[item]
        else:
            picked.append(whole_number("a channel", item, 0, total - 1))
    if len(set(picked)) < len(picked):
        raise InputError("a channel is picked twice")
    if not 2 <= len(picked) <= MAX_ANTENNAS:
        hint = "; give a file for each antenna, or --antennas N for an interleaved one"
        raise InputError(
            f"angles need 2 to {MAX_ANTENNAS} antennas, not {len(picked)}{hint * (total < 2)}"
        )
    return picked
