"""`jpotdce bench`: runs the parts in `benchmarks/`, and prints their rows."""

import argparse
import importlib
from typing import Any

from threadpoolctl import threadpool_limits

from jpotdce import LinearArray
from jpotdce.checks import checked_seed, one_of, positive_number, whole_number
from jpotdce_apps.arguments import refuse_unused
from jpotdce_apps.environment import remedy_for
from jpotdce_apps.output import claim_stdout, note, print_json

# part: its module
_PARTS = {
    "steps": "core",
    "scenes": "scenes",
    "street": "scenes",
    "wideband": "scenes",
    "data": "scenes",
    "tracks": "tracks",
    "scaling": "core",
    "solvers": "core",
    "link": "link",
    "capture": "flowgraph",
    "rate": "flowgraph",
    "display": "display",
}
# option: the parts that it has no effect on
_IGNORED_BY = {
    "--antennas": {"scaling", "street", "wideband", "tracks"},
    "--frames": {"rate", "wideband"},
    "--seconds": set(_PARTS) - {"rate", "wideband"},
}


def run(arguments: argparse.Namespace) -> None:
    parts = [one_of("part", part, _PARTS) for part in arguments.parts or _PARTS]
    for option, ignoring in _IGNORED_BY.items():
        if ignoring.issuperset(parts):
            refuse_unused(arguments, option, f"on {' or '.join(parts)}")
    LinearArray(arguments.antennas)
    whole_number("--frames", arguments.frames, 1)
    positive_number("--seconds", arguments.seconds)
    checked_seed(arguments.seed)
    out = claim_stdout()
    for part in parts:
        try:
            measure = getattr(
                importlib.import_module(f"jpotdce_apps.benchmarks.{_PARTS[part]}"), part
            )
        except ImportError as error:
            if arguments.parts:
                raise
            note(f"Skipping {part}: {remedy_for(error)}")
            continue
        with threadpool_limits(1):
            for number, row in enumerate(measure(arguments)):
                if arguments.json:
                    print_json({"part": part} | row, out)
                    continue
                if number == 0:
                    print(f"\n{part}: {measure.__doc__}\n{_line(row, list(row))}", file=out)
                print(_line(row, list(row.values())), file=out, flush=True)


def _line(row: dict[str, Any], cells: list[Any]) -> str:
    texts = ("-" if c is None else f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells)
    widths = (14 if isinstance(value, str) else max(len(name), 8) for name, value in row.items())
    return "  ".join(map(str.rjust, texts, widths))
