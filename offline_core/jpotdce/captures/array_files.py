"""Samples saved from NumPy or MATLAB. Nothing is ever unpickled."""

import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from jpotdce.captures.order import differ_in_a_number, in_order
from jpotdce.captures.radar_file import how_to_replay
from jpotdce.captures.stream import Hints, LazySamples, Stacked, Stream
from jpotdce.checks import InputError, one_of, whole_number

ARRAY_ENDINGS = (".npy", ".npz", ".mat")

# .npz and .mat files cannot be read a piece at a time. As complex128, this many take 1 GB.
_MAX_VALUES = 2**26
_DAMAGE = (ValueError, EOFError, OSError, IndexError, TypeError, zipfile.BadZipFile, zlib.error)
# MATLAB's classes that hold no samples.
_NOT_NUMERIC = ("char", "logical", "function", "opaque", "object")

# Frames, chirps, receivers and samples. An array with so many axes is likely a radar's.
_CUBE_AXES = 4

Arrays = dict[str, Any]
# Takes the sizes of a file's numeric arrays and a way to load each, and returns those it wants.
Chooser = Callable[[dict[str, int], Callable[[str], Any]], Arrays]


def load_arrays(path: Path, choose: Chooser) -> Arrays:
    """Return the chosen arrays by name. A .npy file has one, which is read only as it is used."""
    reader = {".npy": _npy, ".npz": _npz, ".mat": _mat}[path.suffix.lower()]
    try:
        return reader(path, choose)
    except InputError:
        raise
    except (*_DAMAGE, scipy.io.matlab.MatReadError) as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(f"{path} holds pickled objects, which are never loaded") from None
        raise InputError(f"{path} is truncated or damaged: {error}") from None


def require_loadable(path: Path, values: int) -> None:
    if values > _MAX_VALUES:
        raise InputError(
            f"{path} is over the limit of {_MAX_VALUES} values; save it as .npy or SigMF"
        )


def read_arrays(path: Path, hints: Hints) -> list[Stream]:
    """Return a stream for each chosen array of a .npy, .npz or .mat file."""
    arrays = load_arrays(path, partial(_chosen, path, hints))
    for values in arrays.values():
        _point_out_cube(values, path, hints)
    hints = replace(hints, several=hints.several or len(arrays) > 1)
    names = [f"{path}:{name}" if len(arrays) > 1 else str(path) for name in arrays]
    return [Stream(n, by_antenna(values, n, hints)) for n, values in zip(names, arrays.values())]


def _point_out_cube(values: Any, path: Path, hints: Hints) -> None:
    """Refuse what looks like an FMCW radar's cube, or warn if the antennas' axis was given."""
    if not isinstance(values, np.ndarray):
        return
    paired = values.dtype.kind != "c" and _has_pairs(values, hints.several)
    if sum(length > 1 for length in values.shape) - paired < _CUBE_AXES:
        return
    what = f"{path} has the shape {values.shape}"
    if hints.given["antenna_axis"] is None and hints.given["antennas"] is None:
        raise InputError(
            f"{what}. For the directions of unknown signals, say which axis holds the antennas "
            f"with --antenna-axis. {how_to_replay(path)}"
        )
    warnings.warn(
        f"{what}, and all axes but the antennas' are taken for time. {how_to_replay(path)}",
        stacklevel=2,
    )


def by_antenna(values: Any, name: str, hints: Hints) -> LazySamples:
    """Return an array as (samples, antennas). All axes but the antennas' are joined as time."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc" or not values.size:
        raise InputError(f"{name} does not hold an array of numbers")
    paired = values.dtype.kind != "c"
    if paired and not _has_pairs(values, hints.several):
        raise InputError(f"{name}: the samples are real-valued; angles need complex IQ samples")
    shape = values.shape[: values.ndim - paired]
    told = hints.given["antenna_axis"] is not None and len(shape) > 1
    if told or sum(length > 1 for length in shape) > 1:
        values = np.moveaxis(values, _antenna_axis(shape, name, hints), len(shape) - 1)
        return Stacked(values, paired)
    flat = (-1, 1) if hints.several else (1, -1)  # one antenna's samples, or one snapshot
    return Stacked(values.reshape(flat + (2,) * paired), paired)


def _has_pairs(values: np.ndarray, several: bool) -> bool:
    """Say whether an array's last axis may hold I and Q."""
    return values.ndim >= 3 - several and values.shape[-1] == 2


def _antenna_axis(shape: tuple[int, ...], name: str, hints: Hints) -> int:
    """Return the antennas' axis: the one given, or of the length given, or a matrix's shorter."""
    long = [axis for axis, length in enumerate(shape) if length > 1]
    if (axis := hints.take("antenna_axis")) is not None:
        axis = whole_number("antenna_axis", axis, -len(shape), len(shape) - 1) % len(shape)
        # Of a matrix, 0 and 1 are its rows and columns, whatever axes of one surround them.
        return long[axis] if len(long) == 2 and axis < 2 else axis
    if shape.count(antennas := hints.given["antennas"]) == 1:
        return shape.index(hints.take("antennas"))
    shortest, second = sorted(shape[axis] for axis in long)[:2]
    if len(long) > 2 or second < 2 * shortest or antennas:
        raise InputError(
            f"{name} has the shape {shape}: say which axis holds the antennas with --antenna-axis"
        )
    return shape.index(shortest)


def _npy(path: Path, choose: Chooser) -> Arrays:
    with path.open("rb") as file:
        if file.read(6) != b"\x93NUMPY":
            raise InputError(
                f"{path} is not a .npy file; if it is a pickle, those are never loaded"
            )
    return {"": np.load(path, mmap_mode="r", allow_pickle=False)}


def _npz(path: Path, choose: Chooser) -> Arrays:
    """Load the chosen arrays of an .npz file, whose sizes are first read from their headers."""
    sizes, pickled = {}, False
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, kind = header(file)
            pickled |= kind.hasobject
            if kind.kind in "iufc":
                sizes[member.removesuffix(".npy")] = prod(shape)
    if pickled and not sizes:
        raise ValueError("pickle")
    with np.load(path, allow_pickle=False) as arrays:
        return choose(sizes, arrays.__getitem__)


def _mat(path: Path, choose: Chooser) -> Arrays:
    """Load the chosen arrays of a MATLAB file, including those in structs and cells."""
    if scipy.io.matlab.matfile_version(str(path))[0] == 2:
        return _hdf5_mat(path, choose)

    def load(name: str) -> Any:
        return (
            nested[name]
            if name in nested
            else scipy.io.loadmat(str(path), variable_names=[name])[name]
        )

    nested: Arrays = {}
    sizes = {}
    for name, shape, kind in _mat_contents(path):
        if kind in ("struct", "cell"):
            nested |= _inside(name, load(name))
        elif kind not in _NOT_NUMERIC:
            sizes[name] = prod(shape)
    return choose(sizes | {name: each.size for name, each in nested.items()}, load)


def _mat_contents(path: Path) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """Yield the name, shape and MATLAB class of each variable."""
    try:
        listed = scipy.io.whosmat(str(path))
    except TypeError:  # SciPy cannot list a file with one of MATLAB's strings, dates or tables
        loaded = scipy.io.loadmat(str(path))
        kinds = {"V": "struct", "O": "cell", "U": "char"}
        listed = [
            (name, each.shape, kinds.get(each.dtype.kind, "double"))
            for name, each in loaded.items()
            if type(each) is np.ndarray
        ]
    return (each for each in listed if not each[0].startswith("__"))


def _inside(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the numeric arrays in a struct or cell array, named as in `run.rx` and `run.2`."""
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind in "iufc":
        yield name, value
    for number, item in enumerate(value.flat if value.dtype.kind in "VO" else (), 1):
        prefix = f"{name}.{number}" if value.size > 1 else name
        for field in value.dtype.names or ():
            yield from _inside(f"{prefix}.{field}", item[field])
        yield from _inside(prefix, item)


def _hdf5_mat(path: Path, choose: Chooser) -> Arrays:
    """Load the chosen arrays of a MATLAB v7.3 file, which is HDF5."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is MATLAB v7.3: `pip install h5py`, or save it with -v7"
        ) from None

    with h5py.File(path, "r") as file:
        sizes = {}

        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and not name.startswith("#"):
                sizes[name.replace("/", ".")] = item.size

        def load(name: str) -> np.ndarray:
            values = np.asarray(file[name.replace(".", "/")][()]).T  # MATLAB's axes, reversed
            paired = values.dtype.names == ("real", "imag")
            return values["real"] + 1j * values["imag"] if paired else values

        file.visititems(note)
        return choose(sizes, load)


def _chosen(path: Path, hints: Hints, sizes: dict[str, int], load: Callable[[str], Any]) -> Arrays:
    """Load the named variables; or else the only complex one, or one for each antenna."""
    asked = hints.take("variable")
    listed = asked.split(",") if isinstance(asked, str) and asked not in sizes else [asked]
    names = [one_of("variable", str(n).strip(), sizes) for n in listed] if asked else list(sizes)
    if len(set(names)) < len(names):
        raise InputError("a variable is named twice")
    require_loadable(path, sum(sizes[name] for name in names))
    arrays = {name: load(name) for name in names}
    if asked or len(names) == 1:
        return arrays
    fitting = {n: each for n, each in arrays.items() if np.iscomplexobj(each) and each.size > 1}
    if not fitting:
        raise InputError(f"{path} has no complex array; real-valued samples cannot give angles")
    vectors = all(each.size == max(each.shape) for each in fitting.values())
    if len(fitting) > 1 and not (vectors and differ_in_a_number(list(fitting))):
        raise InputError(
            f"{path} has several complex arrays: pick one of {', '.join(fitting)} with "
            "--variable, or one for each antenna with commas between"
        )
    return {name: fitting[name] for name in in_order(list(fitting))}
