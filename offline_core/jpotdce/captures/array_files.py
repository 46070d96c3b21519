"""Samples saved from NumPy or MATLAB. Nothing is ever unpickled."""

import zipfile
import zlib
from collections.abc import Callable
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from jpotdce.checks import InputError, one_of

ARRAY_ENDINGS = (".npy", ".npz", ".mat")

# These two formats cannot be read a piece at a time.
_MAX_VALUES = 2**26
_DAMAGE = (ValueError, EOFError, OSError, IndexError, TypeError, zipfile.BadZipFile, zlib.error)


def read_array(path: Path, variable: str | None) -> np.ndarray:
    """Return a complex matrix, with its axes as they were saved."""
    reader = {".npy": _npy, ".npz": _npz, ".mat": _mat}[path.suffix.lower()]
    try:
        values = reader(path, variable)
    except InputError:
        raise
    except (*_DAMAGE, scipy.io.matlab.MatReadError) as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(f"{path} holds pickled objects, which are never loaded") from None
        raise InputError(f"{path} is truncated or damaged: {error}") from None
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc":
        raise InputError(f"{path} does not hold an array of numbers")
    if values.dtype.kind != "c":
        raise InputError(f"{path}: the samples are real-valued; angles need complex IQ samples")
    matrix = np.atleast_2d(np.squeeze(values))
    if matrix.ndim > 2 or not matrix.size:
        raise InputError(f"{path}: expected antennas by snapshots, not the shape {values.shape}")
    return matrix


def _npy(path: Path, variable: str | None) -> Any:
    with path.open("rb") as file:
        if file.read(6) != b"\x93NUMPY":
            raise InputError(
                f"{path} is not a .npy file; if it is a pickle, those are never loaded"
            )
    return np.load(path, mmap_mode="r", allow_pickle=False)


def _npz(path: Path, variable: str | None) -> Any:
    with zipfile.ZipFile(path) as archive:
        sizes = {
            item.filename.removesuffix(".npy"): item.file_size // 16 for item in archive.infolist()
        }
    with np.load(path, allow_pickle=False) as arrays:
        return _choose(path, variable, sizes, arrays.__getitem__)


def _mat(path: Path, variable: str | None) -> Any:
    if scipy.io.matlab.matfile_version(str(path))[0] == 2:
        return _hdf5_mat(path, variable)
    sizes = {name: prod(shape) for name, shape, _ in scipy.io.whosmat(str(path))}
    return _choose(
        path, variable, sizes, lambda name: scipy.io.loadmat(str(path), variable_names=[name])[name]
    )


def _hdf5_mat(path: Path, variable: str | None) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is MATLAB v7.3: `pip install h5py`, or save it with -v7"
        ) from None

    with h5py.File(path, "r") as file:

        def load(name: str) -> np.ndarray:
            values = file[name][()].T  # HDF5 has MATLAB's axes reversed
            return values["real"] + 1j * values["imag"] if values.dtype.names else values

        sizes = {name: item.size for name, item in file.items() if isinstance(item, h5py.Dataset)}
        return _choose(path, variable, sizes, load)


def _choose(
    path: Path, variable: str | None, sizes: dict[str, int], load: Callable[[str], Any]
) -> Any:
    """Load the named variable, or else the only one that is a complex array."""
    names = [one_of("variable", variable, sizes)] if variable else list(sizes)
    if sum(sizes[name] for name in names) > _MAX_VALUES:
        raise InputError(
            f"{path} is over the limit of {_MAX_VALUES} values; save it as .npy or SigMF"
        )
    if len(names) == 1:
        return load(names[0])
    arrays = {name: load(name) for name in names}
    fitting = [
        name for name, values in arrays.items() if np.iscomplexobj(values) and np.size(values) > 1
    ]
    if not fitting:
        raise InputError(f"{path} has no complex array; real-valued samples cannot give angles")
    if len(fitting) > 1:
        raise InputError(
            f"{path} has several complex arrays: pick one of {', '.join(fitting)} with --variable"
        )
    return arrays[fitting[0]]
