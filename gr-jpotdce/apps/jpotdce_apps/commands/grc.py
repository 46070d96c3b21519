"""`jpotdce grc`: Companion runs flowgraphs with its own interpreter, so start it with this one."""

import argparse
import importlib
import os
import shutil
import sys
from pathlib import Path

from jpotdce import InputError
from jpotdce_apps.environment import flowgraphs_folder, grc_environment, has_screen
from jpotdce_apps.output import note


def run(arguments: argparse.Namespace) -> None:
    importlib.import_module("gnuradio.gr")
    tool = "grcc" if arguments.compile else "gnuradio-companion"
    if (script := shutil.which(tool)) is None:
        raise InputError(f"{tool} is not on PATH; it comes with GNU Radio")
    names = arguments.flowgraphs or ["emulated_qt"]
    files = [str(_find(name)) for name in names]
    if arguments.compile:
        Path(arguments.compile).mkdir(parents=True, exist_ok=True)
        files = ["--output", arguments.compile, *files]
    elif not has_screen():
        raise InputError("Companion needs a screen; --compile FOLDER works without one")
    else:
        files = [name if Path(name).is_file() else _own_copy(_find(name)) for name in names]
    os.execve(sys.executable, [sys.executable, script, *files], grc_environment())


def _find(name: str) -> Path:
    examples = {file.stem: file for file in sorted(flowgraphs_folder().glob("*.grc"))}
    found = Path(name) if Path(name).is_file() else examples.get(name.removesuffix(".grc"))
    if found is None:
        raise InputError(f"{name} does not exist; the examples are {', '.join(examples)}")
    return found


def _own_copy(example: Path) -> str:
    """Copy an example to the current folder, since Companion writes over and beside its file."""
    copy = Path(example.name).resolve()
    if copy.exists():
        note(f"Opening your own {copy}. Move it away to start from the example again.")
        return str(copy)
    try:
        shutil.copyfile(example, copy)
    except OSError as error:
        raise InputError(
            f"cannot copy the example to {copy} ({error.strerror}): go to a folder of your own"
        ) from None
    note(f"Copied the example to {copy}.")
    return str(copy)
