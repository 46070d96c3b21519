"""Standard output, kept for results alone."""

import json
import os
import sys
from pathlib import Path
from typing import Any, TextIO

from jpotdce import InputError
from jpotdce.digits import repeatable


def claim_stdout() -> TextIO:
    """Return standard output, and send all else that writes there, such as GNU Radio, to stderr."""
    sys.stdout.flush()
    results = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return results


def print_json(record: dict[str, Any], stream: TextIO | None = None) -> None:
    print(json.dumps(repeatable(record)), file=stream, flush=True)


def note(text: str) -> None:
    """Print a remark on standard error, where it does not mix with the results."""
    print(text, file=sys.stderr, flush=True)


def check_output(path: str | None, endings: tuple[str, ...] = ()) -> None:
    """Refuse a file that cannot be written now, and not after the work is done."""
    if path is None:
        return
    if Path(path).is_dir() or not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: give a file name in a folder that exists")
    if endings and Path(path).suffix.lower() not in endings:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(endings)}")
