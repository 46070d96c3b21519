"""The `jpotdce` command. A subcommand is imported only when it runs, so help is instant."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from jpotdce_apps import interrupts
from jpotdce_apps.arguments import build_parser
from jpotdce_apps.environment import remedy_for

# As a shell reports a program that SIGPIPE ended: 128 plus the signal's number.
_BROKEN_PIPE_STATUS = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    interrupts.listen()
    try:
        return _run(build_parser().parse_args(argv))
    except KeyboardInterrupt:
        return interrupts.EXIT_STATUS


def _run(arguments: argparse.Namespace) -> int:
    """Run a subcommand. A fault of the input or the installation becomes one line on stderr."""
    prefix = f"jpotdce {arguments.command}"
    warnings.formatwarning = lambda message, *_, **__: f"{prefix}: warning: {message}\n"  # type: ignore[assignment]
    # The matrices are small, and BLAS threads would only compete with the scheduler's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        command = importlib.import_module(f"jpotdce_apps.commands.{arguments.command}")
        return command.run(arguments) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE_STATUS
    except Exception as error:
        if interrupts.interrupted():  # compiled modules turn a Ctrl-C into errors of their own
            return interrupts.EXIT_STATUS
        if (problem := _problem(error)) is None:
            raise
    print(f"{prefix}: {problem}", file=sys.stderr)
    return 1


def _problem(error: Exception) -> str | None:
    """Return what to tell the user, or None for a fault of ours, which keeps its traceback."""
    if isinstance(error, ImportError):
        return remedy_for(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    from jpotdce import InputError

    return str(error) if isinstance(error, InputError) else None
