"""The `jpotdce` command. A subcommand is imported only when it runs, so help is instant."""

import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from jpotdce_apps.arguments import build_parser
from jpotdce_apps.environment import remedy_for


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    prefix = f"jpotdce {arguments.command}"
    warnings.formatwarning = lambda message, *_, **__: f"{prefix}: warning: {message}\n"  # type: ignore[assignment]
    # The matrices are small, and BLAS threads would only compete with the scheduler's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Both end a command cleanly, even one that a script started with SIGINT ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        return (
            importlib.import_module(f"jpotdce_apps.commands.{arguments.command}").run(arguments)
            or 0
        )
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except ImportError as error:
        problem = remedy_for(error)
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        problem = "out of memory"
    except ValueError as error:
        from jpotdce import InputError

        if not isinstance(error, InputError):
            raise
        problem = str(error)
    print(f"{prefix}: {problem}", file=sys.stderr)
    return 1
