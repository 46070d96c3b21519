"""Other people's array recordings, behind one interface."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce.captures.array_files import ARRAY_ENDINGS, read_array
from jpotdce.captures.sample_file import SampleFile
from jpotdce.captures.sigmf_files import SigmfFile, is_sigmf, json_items, open_sigmf, stem_of
from jpotdce.checks import InputError, all_finite, positive_number, real_number, whole_number
from jpotdce.files import PathLike, blaming, existing_file
from jpotdce.model.array import LIGHT_M_PER_S, MAX_ANTENNAS

_PIECE_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Capture:
    """Samples on disk. Slicing reads them: `capture[a:b]` is (b - a, antennas) complex.

    Attributes:
        spacing_wavelengths: if the file states the array's geometry, else None.
        carrier_hz: if the file states it, else None.
    """

    _stores: Sequence[SampleFile | np.ndarray] = field(repr=False)
    _channels: Sequence[int] = field(repr=False)
    _phases: np.ndarray = field(repr=False)
    spacing_wavelengths: float | None = None
    carrier_hz: float | None = None

    @property
    def antennas(self) -> int:
        return len(self._channels)

    def __len__(self) -> int:
        return self._stores[0].shape[0]

    def __getitem__(self, span: slice) -> np.ndarray:
        if not isinstance(span, slice) or span.step not in (None, 1):
            raise InputError("index a capture with a plain slice, such as [0:1000]")
        samples = (np.hstack([store[span] for store in self._stores]) * self._phases)[
            :, self._channels
        ]
        if not all_finite(samples):
            row, column = np.argwhere(~np.isfinite(samples))[0]
            row += span.indices(len(self))[0]
            raise InputError(
                f"channel {self._channels[column]} has NaN or infinite values, "
                f"first at sample {row}"
            )
        return samples

    def _pieces(self, start: int, stop: int) -> Iterator[np.ndarray]:
        rows = max(_PIECE_VALUES // self._phases.size, 1)
        return (self[at : min(at + rows, stop)] for at in range(start, stop, rows))


def read_capture(
    paths: PathLike | Sequence[PathLike],
    antennas: int | None = None,
    antenna_axis: int | None = None,
    variable: str | None = None,
    channels: Sequence[int | slice] | None = None,
    checksum: bool = True,
) -> Capture:
    """Open SigMF, raw complex64, .npy, .npz or .mat files as one array's samples.

    Args:
        paths: one file, or one for each antenna. Those are sorted by name, rx2 before rx10.
        antennas: how many channels a single raw file interleaves.
        antenna_axis: 0 or 1 for a saved matrix. None takes the shorter axis, if that is clear.
        variable: which array of an .npz or .mat, if several are complex.
        channels: the channels to use, in the array's order, counted from 0.
        checksum: whether to verify SigMF's SHA-512.
    """
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = sorted(
        (Path(path).expanduser() for path in listed), key=lambda path: _natural(str(path))
    )
    whole_number("the number of files", len(files), 1, 2 * MAX_ANTENNAS)
    if all(map(is_sigmf, files)):
        capture, names = _from_sigmf(
            list({stem_of(file): file for file in files}.values()), checksum
        )
    else:
        stores = [
            _store(existing_file(file), len(files) > 1, antennas, antenna_axis, variable)
            for file in files
        ]
        total, names = sum(store.shape[1] for store in stores), [str(file) for file in files]
        capture = Capture(stores, range(total), np.ones(total))
    lengths = [store.shape[0] for store in capture._stores]
    if min(lengths) != max(lengths):
        raise InputError(
            f"the files have unequal lengths: {names[np.argmin(lengths)]} has {min(lengths)} "
            f"samples and {names[np.argmax(lengths)]} has {max(lengths)}"
        )
    if channels is not None:
        capture = _picked(capture, channels)
    if not 2 <= capture.antennas <= MAX_ANTENNAS:
        hint = "; give a file for each antenna, or --antennas N for an interleaved one"
        raise InputError(
            f"angles need 2 to {MAX_ANTENNAS} antennas, not {capture.antennas}"
            f"{hint * (capture.antennas < 2)}"
        )
    return capture


def _natural(name: str) -> list:
    return [int(part) if part.isdecimal() else part.lower() for part in re.split(r"(\d+)", name)]


def _picked(capture: Capture, channels: Sequence[int | slice]) -> Capture:
    """Stated geometry still holds for an evenly spaced choice; for any other it is dropped."""
    picked: list[int] = []
    for item in channels:
        if isinstance(item, slice):
            whole_number(
                "a channel", max(item.start or 0, (item.stop or 1) - 1), 0, capture.antennas - 1
            )
            picked += range(capture.antennas)[item]
        else:
            picked.append(whole_number("a channel", item, 0, capture.antennas - 1))
    if len(set(picked)) < len(picked):
        raise InputError("a channel is picked twice")
    strides, spacing = set(np.diff(picked).tolist()), capture.spacing_wavelengths
    spacing = spacing * abs(strides.pop()) if spacing and len(strides) == 1 else None
    return replace(
        capture, _channels=[capture._channels[k] for k in picked], spacing_wavelengths=spacing
    )


def _store(
    path: Path, several: bool, antennas: int | None, axis: int | None, variable: str | None
) -> SampleFile | np.ndarray:
    if path.suffix.lower() not in ARRAY_ENDINGS:
        channels = (
            1
            if several or antennas is None
            else whole_number("antennas", antennas, 2, MAX_ANTENNAS)
        )
        return SampleFile.of(path, 0, path.stat().st_size, np.dtype("<f4"), channels, True)
    matrix = read_array(path, variable)
    short, long = sorted(matrix.shape)
    if short == 1:  # one antenna's samples, or one snapshot
        axis = int((matrix.shape[1] == 1) == several)
    elif axis is None and antennas in matrix.shape and short != long:
        axis = matrix.shape.index(antennas)
    elif axis is None and long < 2 * short:
        raise InputError(
            f"{path} has the shape {matrix.shape}: "
            "say which axis holds the antennas with --antenna-axis"
        )
    elif axis is None:
        axis = matrix.shape.index(short)
    return matrix if whole_number("antenna_axis", axis, 0, 1) == 1 else matrix.T


def _from_sigmf(paths: list[Path], checksum: bool) -> tuple[Capture, list[str]]:
    opened = [open_sigmf(path) for path in paths]
    files, collection = [file for group, _ in opened for file in group], opened[0][1]
    if not collection:
        files.sort(key=lambda file: _natural(f"{file.meta.path}/{file.name}"))
    if all(type(file.header.get("spatial:channel_index")) is int for file in files):
        files.sort(key=lambda file: file.header["spatial:channel_index"])
    stores, phases, points = [], [], []
    for file in files:
        with blaming(file.meta.path):
            stores.append(file.samples())
            _require_annotated_samples(file, stores[-1])
            first = next(json_items(file.meta, "captures.item"), {})
            offset = real_number("spatial:phase_offset", first.get("spatial:phase_offset", 0))
            phases += [np.exp(-1j * np.radians(offset))] * stores[-1].shape[1]
            points.append(first.get("spatial:element_geometry"))
        if checksum:
            file.verify()
    carrier = first.get("core:frequency")
    carrier = real_number("core:frequency", carrier) if carrier else None
    spacing, order = files[0].header.get("jpotdce:spacing_wavelengths"), range(len(phases))
    if spacing is not None:
        spacing = positive_number("jpotdce:spacing_wavelengths", spacing)
    elif pitch_m := _pitch_m(points, collection.get("spatial:element_geometry"), len(phases)):
        spacing = abs(pitch_m) * carrier / LIGHT_M_PER_S if carrier else None
    return Capture(stores, order, np.array(phases), spacing, carrier), [file.name for file in files]


def _require_annotated_samples(file: SigmfFile, store: SampleFile) -> None:
    first = whole_number("core:offset", file.header.get("core:offset", 0))
    for segment in ("captures.item", "annotations.item"):
        for item in json_items(file.meta, segment):
            start = whole_number("core:sample_start", item.get("core:sample_start", 0))
            end = start + whole_number("core:sample_count", item.get("core:sample_count", 0))
            if end - first > store.shape[0]:
                raise InputError(
                    f"the data is truncated: it has {store.shape[0]} samples, "
                    f"but the metadata reaches {end}"
                )


def _pitch_m(per_file: list[Any], shared: Any, antennas: int) -> float | None:
    """Return the distance between neighbours, if the `spatial` extension gives it."""
    listed = [geometry for geometry in per_file if isinstance(geometry, list)]
    for geometry in (*listed[:1], [point for own in listed for point in own], shared):
        try:
            points = np.array([p["point"] if isinstance(p, dict) else p for p in geometry], float)
        except (KeyError, TypeError, ValueError):
            continue
        if points.shape == (antennas, 3) and antennas > 1:
            steps = np.diff(points, axis=0)
            pitch = float(np.linalg.norm(steps.mean(axis=0)))
            if not np.abs(steps - steps.mean(axis=0)).max() <= 0.05 * pitch:
                raise InputError("spatial:element_geometry is not a uniform linear array")
            return pitch
    return None
