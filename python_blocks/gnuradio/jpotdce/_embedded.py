"""Blocks for use as Embedded Python Blocks."""

import inspect
from typing import Any

from jpotdce.checks import one_of


def embedded(block: type, **defaults: Any) -> type:
    """Return a subclass of `block` with other defaults, for use as an Embedded Python Block.

    Assign it to the block's own name, as in `recorder = embedded(jpotdce.recorder, antennas=8)`.
    Companion sizes an embedded block's ports by building it from its defaults, so they are where
    the number of antennas has to go. It shows no keyword-only argument: those are set here too.
    """
    signature = inspect.signature(block.__init__)  # type: ignore[misc]
    for name in defaults:
        one_of(f"argument of {block.__name__}", name, list(signature.parameters)[1:])
    signature = signature.replace(
        parameters=[
            each.replace(default=defaults.get(name, each.default))
            for name, each in signature.parameters.items()
        ]
    )

    def __init__(self: Any, *values: Any, **named: Any) -> None:
        given = signature.bind(self, *values, **named).arguments
        block.__init__(**(defaults | given))  # type: ignore[misc]

    __init__.__signature__ = signature  # type: ignore[attr-defined]
    return type(block.__name__, (block,), {"__init__": __init__, "__doc__": block.__doc__})
